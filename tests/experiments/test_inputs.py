"""A result is for the inputs that were given, and says which of them it did not use."""

import csv
import json
import math
import sys

import networkx as nx
import pytest
from hypothesis import given, settings, strategies as st

from disco_mn import (
    Experiment,
    InputError,
    RunError,
    build_mtree,
    measure_stretch,
    measure_throughput,
    run_experiment,
)
from disco_mn.backends.setup import SHARED_OPTIONS
from disco_mn.experiments.plan import plan
from disco_mn.measures.registry import find_measure
from disco_mn.measures.sections import sections
from disco_mn.progress import Progress
from disco_mn.protocols import registry
from disco_mn.results.digest import protocol_digest

PLUGIN = """
import sizes
from disco_mn import Settings, register_protocol
from disco_mn.protocols.shortest import PathVector, VectorSettings

WEIGHTS, SEEN = {"a": 1, "b": {"x", "y"}}, []

def helper(by=2):
    return by * WEIGHTS["a"] + sizes.extra()

class Options(VectorSettings, frozen=True, kw_only=True):
    factor: int = 3

class Mine(PathVector):
    settings_type = Options
    def state(self):
        SEEN.append(self.me)
        return {"routes": 5 + helper() * self.settings.factor}

register_protocol("mine", Mine)
if __name__ == "__main__":
    print("a sweep of its own")
"""
ALL_BACKENDS = ["static", "simulate", pytest.param("emulate", marks=pytest.mark.emulation)]


@pytest.fixture
def load_plugin(tmp_path, monkeypatch):
    monkeypatch.setattr(registry, "_registered", {})
    monkeypatch.setattr("sys.path", [*sys.path])
    monkeypatch.setattr("sys.dont_write_bytecode", True)

    def load(text=PLUGIN, extra=0):
        sys.modules.pop("sizes", None)
        (tmp_path / "sizes.py").write_text(f"def extra(): return {extra}")
        (tmp_path / "mine.py").write_text(text)
        registry.load_plugin(tmp_path / "mine.py")
        return protocol_digest("mine", ())

    yield load
    sys.modules.pop("sizes", None)


def test_a_plugins_digest_follows_what_it_does_and_nothing_else(load_plugin):
    edits = [("5 +", "6 +"), ("by=2", "by=4"), ('"a": 1', '"a": 2'), ("int = 3", "int = 4")]
    digests = [load_plugin(PLUGIN.replace(*edit)) for edit in edits]
    digests += [load_plugin(extra=1), load_plugin()]
    assert len(set(digests)) == len(digests)
    assert load_plugin("# A comment.\n\n" + PLUGIN.replace("its own", "two seeds")) == digests[-1]
    assert protocol_digest("disco", ()) is None


def test_an_edited_plugin_runs_again_and_is_not_averaged_with_its_past(load_plugin, tmp_path):
    sweep = Experiment("e", ["line:2"], ["mine"], {"backend": "simulate"}, seeds=[1, 2])
    results = []
    for extra in (0, 1, 1):
        load_plugin(extra=extra)
        results += run_experiment(sweep, tmp_path / "out")
    assert [result["summary"]["state"]["max"] for result in results] == [11] * 2 + [14] * 4
    assert len(list(csv.DictReader((tmp_path / "out/runs.csv").read_text().splitlines()))) == 4
    assert len(sections(results[:4])[0].tables[0].rows) == 2


def test_another_process_gives_a_plugin_the_same_digest(load_plugin, cli, tmp_path):
    ours = load_plugin()
    command = ["stretch", "line:2", "--protocol", "mine", "--backend", "simulate", "--json"]
    done = cli("--plugin", tmp_path / "mine.py", *command)
    assert json.loads(done.stdout)["protocol_digest"] == ours


def test_a_file_that_an_option_names_is_an_input_too(tmp_path):
    store, names = tmp_path / "a.mtree", set()
    sweep = Experiment("e", ["ring:9"], ["mtree"], {"backend": "simulate", "store": str(store)})
    for trees in (1, 2, 2):
        build_mtree("ring:9", trees=trees).save(store)
        names |= {run.name for run in plan(sweep, Progress())}
    assert len(names) == 2


def test_a_point_that_cannot_run_is_refused_before_any_runs(tmp_path):
    (tmp_path / "d.csv").write_text("source,target,demand (Mbit/s)\n0,2,1\n")
    given = {"backend": "simulate", "demands": tmp_path / "d.csv", "scale": [1, 1e-9]}
    with pytest.raises(InputError, match="too small to fill one datagram"):
        run_experiment(Experiment("e", ["ring:4"], ["dv"], given, [0], "throughput"), tmp_path)
    assert not (tmp_path / "runs").exists()


def test_a_flow_that_may_send_nothing_runs_with_a_warning():
    with pytest.warns(UserWarning, match="may send no datagram in 1 s; change the udp"):
        measure_throughput("ring:4", backend="simulate", udp="10 kbit/s", seconds=1)


@pytest.mark.filterwarnings("ignore:failed")
@pytest.mark.parametrize("error", [InputError, RunError, ZeroDivisionError])
def test_a_point_that_fails_on_its_way_does_not_end_the_sweep(load_plugin, tmp_path, error):
    load_plugin()

    def state(router):
        if router.settings.factor == 2:
            raise error("not this one")
        return {}

    registry.find_protocol("mine").state = state
    sweep = Experiment("e", ["line:2"], ["mine"], {"backend": "simulate", "factor": [2, 3]})
    with pytest.raises(error, match="not this one"):
        run_experiment(sweep, tmp_path / "out")
    [saved] = (tmp_path / "out").glob("runs/*.json")
    assert json.loads(saved.read_text())["settings"]["factor"] == 3


@pytest.mark.parametrize("backend", ALL_BACKENDS)
def test_another_choice_of_landmarks_replaces_the_pinned_ones(backend):
    plain, pinned = nx.path_graph(6), nx.path_graph(6)
    nx.set_node_attributes(pinned, True, "landmark")
    stock = measure_stretch(plain, backend="static", landmarks="random")
    with pytest.warns(UserWarning, match="pinned landmarks are not used"):
        result = measure_stretch(pinned, backend=backend, landmarks="random")
    assert result["map"] == stock["map"]
    assert result["summary"]["landmarks"] < 6


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("protocol", "backend", "obeyed"),
    [("disco", "static", False), ("rofl", "simulate", False), ("rofl", "static", True)],
)
def test_a_result_says_if_relations_were_not_used(tmp_path, protocol, backend, obeyed):
    (tmp_path / "a.as-rel.txt").write_text("1|2|-1\n1|3|-1\n")
    result = measure_stretch(tmp_path / "a.as-rel.txt", protocol=protocol, backend=backend)
    assert any("relations" in notice for notice in result["topology"]["notices"]) != obeyed


def test_the_static_model_says_that_it_loses_nothing():
    with pytest.warns(UserWarning, match="loss is not used"):
        measure_stretch("line:3", backend="static", loss="5%")


def test_one_source_is_one_node_however_long_its_name():
    load = {"udp": "100 kbit/s", "seconds": 1, "connections": 3, "backend": "simulate"}
    result = measure_throughput("ring:13", protocol="dv", sources="12", **load)
    assert {flow["src"] for flow in result["flows"]} == {"12"}


@pytest.mark.emulation
def test_segments_that_tcp_sends_again_are_not_shown_as_lost(cli, tmp_path):
    """Spraying reorders, and these queues are too long to overflow."""
    links = ["--rate", "5Mbit/s", "--queue", "4MB", "--delay", "2ms", "--seconds", 1]
    done = cli("throughput", "nsfnet", "--protocol", "rdvrp", *links, "--out", tmp_path)
    [result] = [json.loads(path.read_text()) for path in tmp_path.glob("*.json")]
    again, lost = (result["summary"][key] for key in ("loss", "packet_loss"))
    assert again > 0.01 > lost
    assert all(text in done.stdout for text in ("Sent again", f"{again:.2%}", f"Lost: {lost:.2%}"))
    del result["summary"]["packet_loss"]  # As an earlier release stored it.
    table = sections([result])[0].tables[0]
    assert dict(zip(table.columns[-2:], table.rows[0][-2:], strict=True)) == {
        "Loss": f"{lost:.1%}",
        "Sent again": f"{again:.1%}",
    }


JUNK = [2.5, 5, -1, 0, ["silent"], [], [[1]], {"a": 1}, "", True, "1e308", math.nan, "1e-300"]
RUNS = [
    ("stretch", "line:3", {}),
    ("throughput", "line:3", {"udp": "1 Mbit/s", "connections": 1}),
    ("faults", "line:3", {"events": [{"at": "0 s", "kill": 1}]}),
    ("mobility", "line:3", {"seconds": 1}),
    ("mobility", "line:3", {"seconds": 1, "movement": "steps"}),
    ("mobility", "walker:4x4,20000,80", {"seconds": 1}),
    ("membership", "line:3", {}),
]


@pytest.mark.filterwarnings("ignore")
@settings(max_examples=600)
@given(st.sampled_from(RUNS), st.sampled_from(JUNK), st.data())
def test_any_value_of_any_parameter_is_taken_or_refused_in_words(run, value, data):
    measure, topology, options = run
    key = data.draw(
        st.sampled_from(sorted({*find_measure(measure).parameters(), *SHARED_OPTIONS, "protocol"}))
    )
    try:
        planned = find_measure(measure).plan(
            topology, **{"backend": "simulate", **options, key: value}
        )
    except InputError as error:
        planned = str(error)
    assert planned


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"side": "0.001 m", "speed": 1000}, "trips, and the limit is"),
        ({"movement": "far.movements"}, "line 1: 1e308 is out of range"),
    ],
)
def test_movement_beyond_any_machine_is_refused(tmp_path, monkeypatch, options, message):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "far.movements").write_text("0 0 0 1 1e308 0\n0 0 0\n0 200 0\n")
    with pytest.raises(InputError, match=message):
        find_measure("mobility").plan("line:3", backend="simulate", **options)


def test_a_table_that_only_some_routers_report_is_counted(load_plugin):
    load_plugin()
    registry.find_protocol("mine").state = lambda r: {"own": 7} if r.context.name == "1" else {}
    result = measure_stretch("line:3", protocol="mine", backend="simulate")
    assert [router["state"] for router in result["routers"]] == [0, 7, 0]
