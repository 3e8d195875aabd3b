"""A protocol from outside the package gets all that ours have."""

import json
import os
import subprocess
import sys
from typing import NamedTuple

import pytest
from mininet.topo import LinearTopo

from disco_mn import InputError, Protocol, Rules, RunError, inspect_router, measure_stretch
from disco_mn.protocols import registry
from disco_mn.protocols.disco.protocol import Disco
from disco_mn.protocols.shortest import PathVector
from disco_mn.wire import layers, records, scapy_records
from disco_mn.wire.records import U8, U32, Name, encode_record, record
from tests.conftest import ROOT
from tests.emulation import SANDBOX, counters, needs_p4, network, pings, until
from tests.testbed.test_captures import tshark

EXAMPLE = ROOT / "examples/link_state.py"
PLUGIN = ("--plugin", EXAMPLE)
FAULTS = """
measure: faults
topologies: [ring:6]
protocols: [{protocol: link-state, hello: 0.1}]
parameters:
  backend: %s
  flows: [[0, 2]]
  events:
    - {at: 0.5 s, link-silent: [0, 1]}
    - {at: 2 s, link-up: [0, 1]}
    - {at: 3 s, kill: 1}
    - {at: 4.5 s, start: 1}
"""


@pytest.fixture(autouse=True)
def forgotten_afterwards(monkeypatch):
    for module, names in (
        (registry, ["_registered"]),
        (records, ["_by_code", "_by_class"]),
        (scapy_records, ["RECORD_LAYERS", "_made_from"]),
    ):
        for name in names:
            monkeypatch.setattr(module, name, dict(getattr(module, name)))


def test_the_example_finds_shortest_paths():
    registry.load_plugin(EXAMPLE)
    result = measure_stretch("geometric:30", protocol="link-state", backend="simulate")
    assert (result["summary"]["delivered"], result["summary"]["first"]["max"]) == (1, 1)


def test_the_default_hop_limit_cuts_no_long_path():
    registry.load_plugin(EXAMPLE)
    result = measure_stretch("line:80", protocol="link-state", backend="simulate", pairs=300)
    assert result["summary"]["delivered"] == 1
    assert max(len(pair["later"]) for pair in result["pairs"]) > 66


def test_a_hop_limit_that_cuts_paths_is_reported():
    class Short(PathVector):
        def routes_changed(self):
            self.hop_limit = 2

    registry.register_protocol("short", Short)
    with pytest.warns(UserWarning, match="4 probes ran out of hops.*hop_limit is too low"):
        result = measure_stretch("line:4", protocol="short", backend="simulate", pairs="all")
    assert result["summary"]["delivered"] == 20 / 24


@pytest.mark.parametrize(
    "backend", ["simulate", pytest.param("emulate", marks=pytest.mark.emulation)]
)
def test_the_example_survives_faults(cli, tmp_path, backend):
    (tmp_path / "faults.yaml").write_text(FAULTS % backend)
    cli(*PLUGIN, "run", tmp_path / "faults.yaml", "--out", tmp_path)
    [result] = [json.loads(path.read_text()) for path in tmp_path.glob("runs/*.json")]
    assert result["datapath"] == {"simulate": None, "emulate": "ebpf"}[backend]
    assert result["audit"]["failures"] == []
    assert [fault["outage_seconds"] < 1 for fault in result["faults"]] == [True] * 4
    assert result["faults"][0]["lost"] > 0


@pytest.mark.emulation
@pytest.mark.parametrize(
    ("datapath", "share"), [("ebpf", "in_kernel"), pytest.param("p4", "in_switch", marks=needs_p4)]
)
def test_the_example_is_offloaded_inspected_and_dissected(cli, tmp_path, datapath, share):
    registry.load_plugin(EXAMPLE)
    with network(LinearTopo(3), protocol="link-state", datapath=datapath, capture=tmp_path) as net:
        until(lambda: pings(net["h1"], net["h3"].IP()) and counters(net["s2"]).get(share))
        assert inspect_router(net["s1"])["heard_from"] == ["s1", "s2", "s3"]
    capture = tmp_path / "s1-eth2_s2-eth2.pcapng"
    listing = cli(*PLUGIN, "decode", "--verbose", capture).stdout
    assert "Advert(origin=s3 stamp=" in listing
    assert "neighbours=[s2] costs=<1>" in listing
    done = cli("decode", capture)
    assert "Undeclared(type=201" in done.stdout
    assert "--plugin" in done.stderr
    frames = tshark(cli, capture, ["disco.advert.origin", "disco.malformed"], *PLUGIN)
    assert len({name for frame in frames for name in frame.get("disco.advert.origin", ())}) == 3
    assert not any("disco.malformed" in frame for frame in frames)


@pytest.mark.emulation
@pytest.mark.parametrize("datapath", ["python", "ebpf"])
def test_a_table_changed_in_secret_is_refused(tmp_path, capfd, datapath):
    (tmp_path / "p.py").write_text(EXAMPLE.read_text().replace("self.tables_changed()", "pass"))
    registry.load_plugin(tmp_path / "p.py")

    def change_a_route():
        with network(LinearTopo(2), protocol="link-state", datapath=datapath) as net:
            net["h1"].setIP("10.0.0.9")
            net["s1"].router_set().converge(10)

    with pytest.raises(RunError, match="has died"):
        change_a_route()
    assert "did not call tables_changed()" in capfd.readouterr().err


def test_a_subclass_keeps_only_the_promises_that_still_hold():
    class Detours:
        def route(self, packet):
            return 1, "always"

    class Same(Disco):
        pass

    class Mixed(Detours, PathVector):
        pass

    class Renewed(Mixed):
        rule_family = Rules.SHORTEST

    kept = [not p.why_not_repeatable(None) for p in (Protocol, Same, Mixed, Renewed)]
    assert kept == [False, True, False, True]
    registry.register_protocol("same", Same)
    with pytest.raises(InputError, match="same has no static model"):
        measure_stretch("ring:4", protocol="same", backend="static")


def test_a_record_may_use_names_that_scapy_or_we_have_taken():
    @record(250)
    class Announce(NamedTuple):
        name: Name
        time: U32
        payload: U8

    found = layers.DiscoRecord(encode_record(Announce(1, 2, 3)))[layers.DiscoAnnounce250]
    assert (found.flat_name, found.time_, found.payload_) == (1, 2, 3)
    assert bytes(
        layers.DiscoRecord() / layers.DiscoAnnounce250(flat_name=1, time_=2, payload_=3)
    ) == (encode_record(Announce(1, 2, 3)))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (None, "there is no file"),
        ("x = 1", "registered no protocol"),
        ("x = 1\ny = z", "p.py, line 2: NameError"),
        (EXAMPLE.read_text().replace("stamp: U64", "stamp: int"), "give stamp a type with a size"),
        (EXAMPLE.read_text().replace("(201)", "(256)"), "from 128 to 255"),
    ],
    ids=range(5),
)
def test_a_bad_plugin_is_refused(tmp_path, text, message):
    if text:
        (tmp_path / "p.py").write_text(text)
    with pytest.raises(InputError, match=message):
        registry.load_plugin(tmp_path / "p.py")


def test_installed_protocols_are_dissected_and_a_broken_one_is_named(cli, tmp_path):
    (tmp_path / "mine.py").write_text(EXAMPLE.read_text())
    (info := tmp_path / "mine-1.dist-info").mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: mine\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[disco_mn.protocols]\na = gone:A\nb = mine:LinkState\n")
    done = cli("dissector", "--folder", tmp_path, cwd=tmp_path)
    assert "the installed protocol a does not load" in done.stderr
    assert '"disco.advert"' in (tmp_path / "disco.lua").read_text()


@pytest.mark.emulation(patient=True)
def test_the_api_works_inside_an_asyncio_loop():
    script = """
import asyncio
from mininet.net import Mininet
from mininet.topo import LinearTopo
import disco_mn as d

async def cell():
    net = Mininet(LinearTopo(3), d.DiscoSwitch, link=d.DiscoLink, controller=None)
    net.start()
    d.set_link(net["s1"], net["s2"], "silent")
    d.move_host(net["h1"], net["s2"])
    net.waitConnected()
    print(d.trace(net["h1"], net["h3"]).path)
    net.stop()
    print(d.measure_stretch("ring:4", rate="1 Mbit/s")["summary"]["delivered"])

asyncio.run(cell())
"""
    done = subprocess.run([*SANDBOX, sys.executable, "-c", script], capture_output=True, text=True)
    assert done.stdout == "['s2', 's3']\n1.0\n", done.stderr


WITH_OPTIONS = """
from __future__ import annotations
import os, pathlib
from typing import ClassVar
import msgspec
from disco_mn import measure_stretch, register_protocol
from disco_mn.protocols.shortest import PathVector, VectorSettings

class Base(VectorSettings, frozen=True, kw_only=True):
    factor: int = 2

class Options(Base, frozen=True, kw_only=True):
    unit: ClassVar[int] = 100
    sizes: list[int] = msgspec.field(default_factory=lambda: [1, 2])
    hello: float = 0.5

    @property
    def total(self):
        return Options.unit * self.factor + sum(self.sizes)

class Entries(int):
    pass

class Mine(PathVector):
    settings_type = Options

    def state(self):
        import beside
        settings = msgspec.structs.replace(self.settings, factor=self.settings.factor + 1)
        found = int(pathlib.Path("data").read_text()) + int(os.environ["EXTRA"]) + beside.ONE
        return {"routes": Entries(settings.total + found)}

register_protocol("mine", Mine)
if __name__ == "__main__":
    for backend in ("simulate", "emulate"):
        result = measure_stretch("line:2", protocol="mine", backend=backend, factor=3)
        print(result["summary"]["state"]["max"])
"""


@pytest.mark.emulation
def test_a_protocol_finds_its_options_files_and_modules_in_a_router_too(cli, tmp_path):
    for name, text in {"mine.py": WITH_OPTIONS, "beside.py": "ONE = 1", "data": "10"}.items():
        (tmp_path / name).write_text(text)
    env = os.environ | {"EXTRA": "20"}
    script = subprocess.check_output([sys.executable, "mine.py"], cwd=tmp_path, env=env)
    assert script.split() == [b"434"] * 2
    command = ["stretch", "line:2", "--protocol", "mine", "--set", "factor=4", "--json"]
    done = cli("--plugin", "mine.py", *command, cwd=tmp_path, env=env)
    assert json.loads(done.stdout)["summary"]["state"]["max"] == 534


@pytest.mark.emulation
def test_an_error_in_a_protocols_answer_is_the_callers_and_the_router_lives():
    class Broken(PathVector):
        def tables(self):
            return 1 / 0

    registry.register_protocol("broken", Broken)
    with network(LinearTopo(2), protocol="broken") as net:
        with pytest.raises(RunError, match=r"(?s)router s1 raised.*in tables.*ZeroDivision"):
            inspect_router(net["s1"])
        assert pings(net["h1"], net["h2"].IP())


@pytest.mark.emulation
def test_whatever_a_hook_does_to_a_frame_costs_only_that_frame():
    mistakes = [
        lambda frame: setattr(frame[layers.Disco], "landmark", "s1"),
        lambda frame: setattr(frame[layers.Disco], "hop_limit", 1 << 20),
        lambda frame: setattr(frame[layers.Disco], "labels", "not bits"),
        lambda frame: setattr(frame[layers.Disco], "cursor", 999),
        lambda frame: frame.remove_payload(),
        lambda frame: sys.exit(),
    ]

    def hook(node, frame):
        return mistakes.pop()(frame) if node == "s2" and mistakes else None

    with network(LinearTopo(2), hook=hook) as net:
        until(lambda: pings(net["h1"], net["h2"].IP(), "-W0.2"))
        assert counters(net["s2"])["hook_errors"] == len(mistakes)
        log = inspect_router(net["s2"])["log"]
        assert sum("the hook raised" in line for line in log) == len(mistakes)


def test_the_smallest_example_is_a_plugin_and_then_runs_nothing_itself(cli):
    command = ["stretch", "ring:4", "--protocol", "first-heard", "--backend", "simulate", "--json"]
    done = cli("--plugin", ROOT / "examples/own_protocol.py", *command)
    assert json.loads(done.stdout)["summary"]["delivered"] == 1
