"""Results are read whole, keep every parameter, and are averaged only with their like."""

import csv
import json
import shutil
import sys
from copy import deepcopy
from dataclasses import replace
from functools import cache, reduce
from operator import getitem

import pytest
from hypothesis import given, settings, strategies as st

import disco_mn
from disco_mn import Experiment, InputError, measure_throughput, run_experiment, write_report
from disco_mn.backends.setup import SHARED_OPTIONS
from disco_mn.experiments.folder import Contents, load_folder, write_tables
from disco_mn.experiments.plan import plan
from disco_mn.experiments.sweep_file import plan_file
from disco_mn.measures import MEASURES
from disco_mn.measures.registry import find_measure
from disco_mn.measures.sections import sections
from disco_mn.papers import nsfnet
from disco_mn.presentation import fonts, plots
from disco_mn.presentation.charts import Distribution
from disco_mn.progress import Progress
from disco_mn.protocols.registry import option_names
from disco_mn.report import page
from disco_mn.report.build import build
from disco_mn.results import record
from disco_mn.results.conditions import conditions
from tests.conftest import ROOT

RELEASED = ROOT / "tests/released/1"
SIMULATE = {"backend": "simulate"}
SMALL = {
    "stretch": SIMULATE | {"pairs": 3},
    "throughput": SIMULATE | {"udp": "1 Mbit/s", "seconds": 1},
    "faults": SIMULATE | {"events": [{"at": "0 s", "link_down": [0, 1]}], "interval": "50 ms"},
    "mobility": SIMULATE | {"seconds": 1, "pairs": 2},
    "transfers": {"seconds": 1},
    "membership": {"hosts": 2, "pairs": 2, "samples": 1},
    "store": {"lookups": 2},
}


def rows(folder, table="runs.csv"):
    with (folder / table).open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def series_in(folder):
    """The name and the number of runs of each row in the report's first table."""
    [section] = sections(list(load_folder(folder, Progress()).results.values()))
    return {row[0]: int(row[1]) for row in section.tables[0].rows}


def small(measure):
    protocol = "mtree" if measure == "store" else "disco"
    return Experiment("e", ["ring:4"], [protocol], SMALL[measure], measure=measure)


@pytest.mark.parametrize(("backend", "columns"), [("simulate", 10), ("static", 9)])
def test_control_state_is_shown_where_routers_ran(tmp_path, backend, columns):
    trio = ["dv", "rofl" if backend == "simulate" else "s4", "disco"]
    results = run_experiment(Experiment("e", ["ring:8"], trio, {"backend": backend}), tmp_path)
    [section] = sections(results)
    assert {len(row) for row in section.tables[0].rows} == {columns}
    if backend == "simulate":  # Each ROFL router has a map of all eight.
        mean, its_map = (float(section.tables[0].rows[1][at]) for at in (7, 9))
        assert its_map == 8
        assert section.figures["state-against-stretch"][2].series["rofl"][0].value == pytest.approx(
            mean + 8, abs=0.1
        )


@pytest.mark.parametrize(
    "measure",
    [
        pytest.param(m, marks=[pytest.mark.emulation(patient=True)] * (m == "transfers"))
        for m in MEASURES
    ],
)
def test_every_parameter_has_a_column(tmp_path, measure):
    [result] = run_experiment(small(measure), tmp_path)
    # Only an emulation has a slowdown.
    wanted = {
        *find_measure(measure).parameters(),
        *SHARED_OPTIONS,
        *option_names(result["protocol"]),
    } - {"slowdown"}
    assert {f"param_{name}" for name in wanted} <= rows(tmp_path)[0].keys()


def test_a_figure_does_not_hide_the_parameter_of_its_name(tmp_path):
    parameters = SMALL["stretch"] | {"landmarks": ["random", "degree"]}
    results = run_experiment(Experiment("e", ["gnm:24"], parameters=parameters), tmp_path)
    assert {row["param_landmarks"]: int(row["landmarks"]) for row in rows(tmp_path)} == {
        result["settings"]["landmarks"]: result["summary"]["landmarks"] for result in results
    }
    lossy = SMALL["throughput"] | {"loss": ["0%", "25%"]}
    run_experiment(Experiment("e", ["line:2"], ["dv"], lossy, measure="throughput"), tmp_path / "b")
    found = sorted((float(row["param_loss"]), float(row["loss"])) for row in rows(tmp_path / "b"))
    assert found == [(0, 0), (0.25, pytest.approx(0.25, abs=0.15))]


def test_a_protocols_option_does_not_hide_one_of_ours(tmp_path):
    [result] = run_experiment(small("throughput"), tmp_path)
    result["settings"] |= {"seconds": 7, "label": "x", "version": 3}
    write_tables(tmp_path, Contents({"a": result}, {}))
    wanted = {"param_seconds": "1", "param_disco_seconds": "7", "label": "disco"}
    assert rows(tmp_path)[0].items() >= wanted.items()
    assert (conditions(result)["disco_version"], conditions(result)["version"]) == (
        3,
        disco_mn.__version__,
    )


def test_lone_runs_keep_their_rate_and_load(tmp_path):
    for rate in ("1 Mbps", "5 Mbps"):
        options = SIMULATE | {"udp": "10 Mbps", "seconds": 1}
        record.save(measure_throughput("ring:4", rate=rate, **options), tmp_path)
    write_report(tmp_path)
    found = sorted((float(row["param_rate"]), float(row["param_udp"])) for row in rows(tmp_path))
    assert found == [(1e6, 1e7), (5e6, 1e7)]
    assert series_in(tmp_path) == {"disco, rate 1 Mbit/s": 1, "disco, rate 5 Mbit/s": 1}


@pytest.mark.parametrize(
    "edited",
    [
        "[a, b], [b, c], [c, d], [d, e]",
        "[a, b], [a, c], [a, d]",
        "[a, b], [b, c], [c, d, {loss: 1%}]",
    ],
)
def test_an_edited_topology_is_another_graph(tmp_path, edited):
    experiment = Experiment("e", [tmp_path / "mine.yaml"], ["dv"], SIMULATE, [1, 2])
    for links in ("[a, b], [b, c], [c, d]", edited):
        (tmp_path / "mine.yaml").write_text(f"links: [{links}]")
        run_experiment(experiment, tmp_path / "out")
    assert list(series_in(tmp_path / "out").values()) == [2, 2]
    assert len({row["graph"] for row in rows(tmp_path / "out")}) == 2


def test_the_graphs_that_seeds_draw_are_one_series_but_a_chosen_one_is_not(tmp_path):
    run_experiment(Experiment("e", ["gnm:12"], ["dv"], SIMULATE, [1, 2, 3]), tmp_path)
    assert series_in(tmp_path) == {"dv": 3}
    chosen = [disco_mn.load_topology("gnm:12", seed) for seed in (8, 9)]
    run_experiment(Experiment("e", chosen, ["dv"], SIMULATE, [1, 2]), tmp_path)
    assert sorted(series_in(tmp_path).values()) == [2, 2, 3]


def test_an_edited_option_under_an_old_label_is_another_series(tmp_path):
    for k in (1, 2):
        variant = {"protocol": "rdvrp", "k": k, "label": "mine"}
        run_experiment(Experiment("e", ["ring:6"], [variant], SIMULATE, [1, 2]), tmp_path)
    assert series_in(tmp_path) == {"mine, k 1": 2, "mine, k 2": 2}


def test_versions_are_kept_apart_and_resuming_says_so(tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(record, "__version__", "0.0.9")
        run_experiment(Experiment("e", ["ring:4"], ["dv"], SIMULATE, [1, 2]), tmp_path)
    with pytest.warns(UserWarning, match="2 of these runs were made by another version"):
        run_experiment(Experiment("e", ["ring:4"], ["dv"], SIMULATE, [1, 2, 3]), tmp_path)
    assert series_in(tmp_path) == {"dv, version 0.0.9": 2, f"dv, version {disco_mn.__version__}": 1}


def test_a_comparison_with_a_paper_keeps_unlike_runs_apart(tmp_path):
    sweep = nsfnet.experiments(False, "simulate")[0]
    for seconds in (1, 2):
        parameters = sweep.parameters | {"connections": 1, "seconds": seconds}
        run_experiment(replace(sweep, parameters=parameters, seeds=[seconds]), tmp_path)
    titles = [section.title for section in build(tmp_path, Progress())[1]]
    assert titles == [f"RDVRP beside its paper, simulated (seconds {n})" for n in (1, 2)]


@cache
def sample(measure):
    if measure in ("transfers", "function"):  # These need root, so one is stored.
        stored = json.loads((ROOT / "tests/results/transfers.json").read_text())
        own = {"summary": {"a": 1, "b": [1, 2], "c": "text"}, "parameters": {"function": "f"}}
        return stored | (own | {"kind": measure} if measure == "function" else {})
    [run] = plan(small(measure), Progress())
    return json.loads(record.to_json(run.perform(Progress())))


def places(value, path=()):
    """Of every field, and of the first item of every list."""
    if isinstance(value, dict | list):
        for key in value if isinstance(value, dict) else [0][: len(value)]:
            yield (*path, key)
            yield from places(value[key], (*path, key))


@pytest.mark.slow
@settings(max_examples=200)
@given(data=st.data(), measure=st.sampled_from([*MEASURES, "function"]))
def test_a_damaged_result_is_named_or_does_no_harm(tmp_path, data, measure):
    result = deepcopy(sample(measure))
    *path, key = data.draw(st.sampled_from(list(places(result))))
    holder = reduce(getitem, path, result)
    holder[key] = data.draw(st.sampled_from([..., None, "x", -1, [], {}]))
    if holder[key] is ...:
        del holder[key]
    (tmp_path / "a.json").write_text(json.dumps(result))
    try:
        stored = load_folder(tmp_path, Progress()).results
    except InputError as error:
        assert "a.json" in str(error)  # noqa: PT017
    else:
        write_tables(tmp_path, Contents(stored, {}))
        assert len(sections([*stored.values()])) == 1
        assert "<h1>" in page.render("", page.Parts(), [*stored.values()])


@pytest.mark.slow
def test_a_damaged_result_stops_a_sweep_before_it_runs(cli, tmp_path):
    (file := tmp_path / "e.yaml").write_text("topologies: ring:4\nparameters: {backend: simulate}")
    run_experiment(file, tmp_path)
    [path] = tmp_path.glob("runs/*.json")
    result = json.loads(path.read_text())
    del result["summary"]["first"]
    path.write_text(json.dumps(result))
    file.write_text(file.read_text() + "\nseeds: [5]")
    for command in (("run", file, "--out", tmp_path), ("report", tmp_path)):
        said = cli(*command, status=2).stderr
        assert f"{path} is damaged" in said
        assert "`first`" in said
    assert list(tmp_path.glob("runs/*.json")) == [path]


def test_other_json_in_the_folder_is_left_out_with_a_notice(cli, tmp_path):
    cli("topo", "convert", "ring:4", tmp_path / "net.json")
    with pytest.warns(UserWarning, match="net.json is not a result of disco-mn, so it is left out"):
        run_experiment(small("stretch"), tmp_path)
    assert len(rows(tmp_path)) == 1


def test_results_of_one_name_in_two_places_both_count(tmp_path):
    run_experiment(small("stretch"), tmp_path)
    shutil.copy(*tmp_path.glob("runs/*.json"), tmp_path)
    assert len(load_folder(tmp_path, Progress()).results) == 2


def test_a_large_sweep_gives_its_count_before_any_work():
    class Stop(Progress):
        def stage(self, what, total=None):
            sys.exit(what)

    with pytest.raises(SystemExit, match="90,000 runs"):
        plan(Experiment("e", ["gnm:1024"], ["disco"], {"backend": "static"}, range(90_000)), Stop())


def test_every_label_is_in_the_legend():
    [legend] = plots.draw([Distribution({"_base": [[1]], "b": [[2]]}, "x", "y")]).legends
    assert [text.get_text() for text in legend.get_texts()] == ["_base", "b"]


def test_letters_that_no_font_has_get_a_notice(tmp_path, monkeypatch):
    monkeypatch.setattr(fonts, "_WIDER_FONTS", ())
    run_experiment(
        Experiment("e", ["ring:4"], [{"protocol": "dv", "label": "東京"}], SIMULATE), tmp_path
    )
    with pytest.warns(UserWarning, match="no font here has the letters 東京"):
        assert "figures lack some letters" in write_report(tmp_path).read_text()


def check_released(stored, folder):
    """Every cell of the tables that a release wrote is still there, under the same name."""
    (folder / "runs").mkdir(parents=True)
    for path in stored.glob("runs/*.json"):
        shutil.copyfile(path, folder / "runs" / path.name)
    write_report(folder)
    for table in stored.glob("*.csv"):
        for then, now in zip(rows(stored, table.name), rows(folder, table.name), strict=True):
            assert now.items() >= then.items()


def test_results_of_the_first_release_open_whole(tmp_path):
    check_released(RELEASED / "results", tmp_path)
    by_kind = {row["kind"]: row for row in rows(tmp_path)}
    assert by_kind.keys() == MEASURES.keys() - {"mobility", "transfers"}
    wanted = {"param_rate": "1000000.0", "param_udp": "2000000.0", "audit": "", "version": "0.1.0"}
    assert by_kind["throughput"].items() >= wanted.items()
    with pytest.warns(UserWarning, match="another version"):
        [resumed] = run_experiment(RELEASED / "experiment.yaml", tmp_path)
    assert resumed["environment"]["disco-mn"] == "0.1.0"


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
def test_the_published_results_open_whole_and_their_sweeps_resume(shared, tmp_path):
    for release in shared.parent.glob("released/*"):
        assert load_folder(release / "single", Progress()).results
        for file in {*release.glob("*.yaml")} - {release / "topology.yaml"}:
            stored = release / file.stem.replace("experiment", "results")
            check_released(stored, tmp_path / release.name / file.stem)
            names = {path.name for path in stored.glob("runs/*.json")}
            assert {run.file_name for run in plan_file(file, Progress())} <= names
