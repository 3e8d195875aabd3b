"""What a page is told is what happened: costs, headers and frames, under every protocol."""

import subprocess
import time
from base64 import b64decode
from collections import defaultdict
from itertools import permutations
from types import SimpleNamespace

import pytest

from disco_mn.backends.running import converged
from disco_mn.backends.setup import prepare
from disco_mn.lab import chores, listening
from disco_mn.lab.paths import SAMPLES, PathFinder
from disco_mn.lab.survey import Survey
from disco_mn.progress import Progress
from disco_mn.protocols.registry import BUILT_IN, load_plugin
from disco_mn.router.calls import Router
from disco_mn.router.inspection import inspect
from disco_mn.view.sources import of_simulation
from disco_mn.view.tables import tables_of
from disco_mn.wire.codec import Codec
from disco_mn.wire.describe import Directory
from disco_mn.wire.frames import Kind, Mode, Packet
from disco_mn.wire.names import router_name
from disco_mn.wire.pcap import CaptureFile
from tests.conftest import ROOT
from tests.emulation import needs_p4, until


def playing(topology, **options):
    ask = of_simulation(topology, 100, Progress(), options).askers[0]
    until(lambda: ask("news", after=0)["converged"], timeout=100)
    return ask


@pytest.mark.parametrize("protocol", [*BUILT_IN, "link-state"])
def test_every_protocol_can_be_watched(protocol):
    if protocol not in BUILT_IN:
        load_plugin(ROOT / "examples/link_state.py")
    ask = playing("grid:3x3", protocol=protocol)
    shown = tables_of(ask("inspect", switch="s4"))
    assert ["name", "4"] in shown["facts"]
    assert "counters" in [table["title"] for table in shown["tables"]]
    ask("move_host", host="h0", switch="s8")
    assert until(lambda: ask("news", after=0)["change"]["cost"]["seconds"]) > 0
    found = ask("paths", source="s2", target="h0")
    assert found["shortest"]["path"] == ["2", "5", "8"]
    for way in (found["first"], found["later"]):
        assert (way["path"][-1], way["stretch"]) == ("8", (len(way["path"]) - 1) / 2)
    ask("play", speed=0)


def settle(network, survey):
    survey.take_pulses()
    while not survey.converged:
        network.wait(0.01)
        survey.take_pulses()
    return survey.picture()["change"]


def test_a_changes_cost_is_what_crossed_the_links_beside_hellos():
    with converged(prepare("barabasi:48,4", backend="simulate", hello=1000)) as (network, _):
        network.wait(20)
        survey = Survey(network)
        taps = [network.tap(*ends) for ends in survey.condition.links]
        before = network.ask_all(Router.tables)
        ends = next(iter(survey.condition.links))
        with survey.measuring():
            network.set_link(*ends, "down")
        cost = settle(network, survey)["cost"]
        network.wait(0.001)
        frames = [frame for tap in taps for _, frame in tap.read(10**6)[0]]
        assert (cost["frames"], cost["bytes"]) == (len(frames), sum(map(len, frames)))
        heard = {list(network.routers)[at] for at in cost["heard"]}
        changed = {
            node for node, now in network.ask_all(Router.tables).items() if now != before[node]
        }
        assert set(ends) <= changed <= heard < set(network.routers)


def test_idle_routers_hear_nothing_and_hellos_cost_nothing():
    with converged(prepare("gnm:32", backend="simulate")) as (network, _):
        network.wait(1)
        before = network.ask_all(Router.pulse)
        network.wait(20)
        assert network.ask_all(Router.pulse) == before
        network.wait(700)  # Past every renewal.
        assert [p.news for p in network.ask_all(Router.pulse).values()] == [
            p.news for p in before.values()
        ]


def test_an_unannounced_change_is_given_no_cost():
    with converged(prepare("ring:5", backend="simulate")) as (network, _):
        survey = Survey(network)
        network.set_router("2", "stopped")
        survey.read_condition()
        assert settle(network, survey) == {"what": [("router {} is stopped", ["2"])], "cost": None}


def test_a_capture_says_where_frames_are_missing(monkeypatch, tmp_path):
    monkeypatch.setattr(listening, "KEPT", 3)
    ask = playing("line:2")
    until(lambda: ask("frames", a="s0", b="s1", after=0)["last"] > 3)
    ask("play", speed=0)
    part = ask("capture", a="s1", b="s0", after=0)
    (tmp_path / "c.pcapng").write_bytes(b64decode(part["header"]) + b64decode(part["blocks"]))
    command = ["tshark", "-r", tmp_path / "c.pcapng", "-Tfields", "-eframe.comment"]
    comments = subprocess.run(command, capture_output=True, text=True).stdout.splitlines()
    assert comments == [f"up to {part['last'] - 3:,} frames are missing near this one", "", ""]


def headers_of(way):
    """Return the fields that are on the wire."""
    return [{k: v for k, v in hop["header"].items() if k != "role"} for hop in way["hops"][:-1]]


@pytest.mark.emulation
@pytest.mark.parametrize("datapath", ["python", "ebpf", pytest.param("p4", marks=needs_p4)])
def test_the_headers_shown_are_those_on_the_links(datapath, tmp_path):
    setup = prepare("ring:14", datapath=datapath, shortcut="none", capture=tmp_path)
    names, shown = Directory(setup.topology.nodes), []
    with converged(setup) as (network, _):
        for source, target in permutations(("0", "3", "7", "11"), 2):
            found = PathFinder(network, setup, network.condition(), names).find(source, target)
            first, later = (headers_of(found[kind]) for kind in ("first", "later"))
            shown += [first, *[later] * SAMPLES]
    probes = defaultdict(list)
    for frame in sorted(frame for path in tmp_path.iterdir() for frame in CaptureFile(path)):
        if isinstance(packet := Codec(0).decode(frame.data), Packet) and packet.kind == Kind.PROBE:
            bits = str(packet.route).strip("-")
            probes[packet.payload].append(
                {"mode": Mode(packet.mode).name, "waypoint": names(packet.landmark).strip("-")}
                | {"waypoint_id": f"{packet.landmark:016x}" if packet.landmark else ""}
                | {"used": bits[: packet.cursor], "left": bits[packet.cursor :]}
            )
    assert shown == list(probes.values())
    assert any(header["used"] and header["left"] for way in shown for header in way)


def test_each_waypoint_is_called_what_it_is():
    ask = playing("ring:24", shortcut="none")
    views = {str(at): ask("inspect", switch=f"s{at}") for at in range(24)}
    roles = defaultdict(set)
    for source, target in permutations(("0", "5", "11", "18"), 2):
        for hop in ask("paths", source=source, target=target)["first"]["hops"][:-1]:
            role, waypoint = hop["header"]["role"], hop["header"]["waypoint"]
            roles[role].add(waypoint)
            if role == "landmark":
                assert waypoint == views[target]["address"]["landmark"]
            elif role == "resolver":
                assert waypoint in views[source]["vicinity"]
                assert target in views[waypoint]["group"]
            else:
                assert hop["header"]["mode"] == "DIRECT"
    ask("play", speed=0)
    assert roles["landmark"]
    assert roles["resolver"] - set(views["0"]["landmarks"])


def test_a_load_is_old_if_the_network_changed_during_its_span():
    with converged(prepare("ring:5", backend="simulate")) as (network, _):
        survey, old = Survey(network), []
        for step in range(4):
            if step == 2:
                with survey.measuring():
                    network.set_link("0", "1", "down")
            network.wait(3)
            survey.read_load()
            old.append(survey.load_is_old)
        assert old == [True, False, True, False]
        assert survey.picture()["load"][0] == [0, 0]


def test_a_chore_that_was_held_up_is_not_put_off_for_longer(monkeypatch):
    """Heavy traffic holds up a reading of the load. The next one must still come on time."""
    clock = SimpleNamespace(now=0.0, monotonic=lambda: clock.now)
    monkeypatch.setattr(chores, "time", clock)
    durations, ran = iter([0.001, 0.25, 0.001, 0.001]), []

    def work():
        ran.append(clock.now)
        clock.now += next(durations)

    chore = chores.Chore(work, share=0.01)
    while len(ran) < 4 and clock.now < 60:
        chore.run_if_due()
        assert clock.now < chore.good_until < clock.now + 5
        clock.now += 0.05
    assert ran[-1] < 4


@pytest.mark.emulation(patient=True)
def test_a_daemons_control_traffic_is_what_crossed_the_links(tmp_path):
    """Probes cross too, and do not count."""
    setup = prepare("line:3", protocol="babeld", hello=0.25, smoothing=0, capture=tmp_path)
    with converged(setup) as (network, _):

        def counted():
            before, pulses = time.time_ns(), network.ask_all(Router.pulse).values()
            fields = ("control_frames", "control_bytes", "uncounted")
            sent = [sum(getattr(pulse, field) for pulse in pulses) for field in fields]
            return before, time.time_ns(), sent

        counted()
        first = counted()
        assert network.trace([("0", router_name("2"))] * 50, False)[0].delivered
        routes = inspect(network, "0", Directory(setup.topology.nodes))["routes"]
        assert routes == {"1": {"cost": 1, "via": "1"}, "2": {"cost": 2, "via": "1"}}
        until(lambda: counted()[2][0] > first[2][0] + 20)
        last = counted()
    frames = [frame for path in tmp_path.iterdir() for frame in CaptureFile(path)]
    babel = [(when, len(data)) for when, _, data in frames if data[12:14] == b"\x86\xdd"]
    least = [size for when, size in babel if first[1] < when < last[0]]
    most = [size for when, size in babel if first[0] < when < last[1]]
    count, size, missed = (b - a for a, b in zip(first[2], last[2], strict=True))
    assert len(least) <= count <= len(most)
    assert sum(least) <= size <= sum(most)
    assert missed == 0
