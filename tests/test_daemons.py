"""Real daemons, under the same commands, measured on the links."""

import os
import signal
import struct
from collections import defaultdict
from itertools import pairwise
from pathlib import Path

import networkx as nx
import pytest

from disco_mn import InputError, RunError, connect_lab, measure_mobility, measure_stretch
from disco_mn.experiments.setup import prepare, started
from disco_mn.protocols.daemons.babeld import Babeld
from disco_mn.protocols.daemons.ospf import Ospf
from disco_mn.testbed.daemons.probes import LARGE, PORT
from disco_mn.testbed.readiness import checks
from disco_mn.wire.pcap import CaptureFile
from tests.emulation import is_alive, pings, until

pytestmark = pytest.mark.emulation(patient=True)
QUICK = {"babeld": {"hello": 0.25, "smoothing": 0}, "ospf": {"hello": 1}, "yggdrasil": {}}


def captured(folder, after=0):
    """Each frame from so many seconds on, in time order, with the two routers of its link."""
    frames = sorted(frame for path in folder.iterdir() for frame in CaptureFile(path))
    for nanoseconds, link, data in frames:
        if nanoseconds >= frames[0].nanoseconds + 1e9 * after:
            yield frozenset(end[1:].partition("-")[0] for end in link.split("<->")), data


def links_of(paths):
    return [[frozenset(hop) for hop in pairwise(path)] for path in paths]


@pytest.mark.parametrize("daemon", ["babeld", "ospf"])
def test_shortest_paths_on_geant_as_captured(daemon, tmp_path):
    options = {"pairs": 500, "capture": tmp_path, "idle": 1, **QUICK[daemon]}
    result = measure_stretch("zoo:Geant2012", protocol=daemon, **options)
    summary = result["summary"]
    assert (summary["delivered"], summary["first"]["max"], summary["later"]["max"]) == (1, 1, 1)
    assert summary["state"] == {"mean": 36, "max": 36}
    assert summary["control_state"]["mean"] >= 36
    assert (result["datapath"], result["counters"]) == (None, {})
    assert result["daemon"].startswith(("babeld 1.", "bird 2."))
    assert min(summary["idle"][key] for key in ("control_bytes_s", "megabytes")) > 0
    probes, control = defaultdict(list), 0
    for link, frame in captured(tmp_path):
        if frame[23] == 17 and frame[36:38] == struct.pack("!H", PORT):
            probes[int.from_bytes(frame[42:], "big")].append(link)
        elif not probes:
            control += len(frame)
    reported = [pair[which] for which in ("first", "later") for pair in result["pairs"]]
    assert [probes[probe] for probe in sorted(probes)] == links_of(reported)
    assert 0.8 * control < result["convergence"]["link_bytes"] <= control


def test_yggdrasil_delivers_on_geant_by_the_paths_captured(tmp_path):
    """It encrypts, so a capture shows only how many bytes crossed each link."""
    result = measure_stretch("zoo:Geant2012", protocol="yggdrasil", pairs=60, capture=tmp_path)
    assert result["summary"]["delivered"] == 1
    assert "control_state" not in result["summary"]
    assert "unseen" not in result["summary"]
    carried, reported = defaultdict(int), defaultdict(int)
    for link, frame in captured(tmp_path, after=result["convergence"]["seconds"] + 2):
        carried[link] += len(frame) * (len(frame) > 1000)
    for path in links_of(pair[which] for pair in result["pairs"] for which in ("first", "later")):
        for link in path:
            reported[link] += LARGE
    # Headers add to that, and each probe's last short segment is left out.
    assert {link: size for link, size in carried.items() if size} == pytest.approx(
        dict(reported), rel=0.12
    )


@pytest.mark.parametrize("daemon", QUICK)
def test_hosts_costs_and_changes(daemon):
    graph = nx.cycle_graph("abcd")
    if daemon != "yggdrasil":
        graph.edges["a", "b"]["weight"] = 5
    setup = prepare(graph, protocol=daemon, **QUICK[daemon])
    with started(setup, {"h1": "a", "h2": "b"}) as network:
        one, other = network.net.get("h1", "h2")

        def reached(path):
            flows = [("a", network.name_of("h2"))]
            until(
                lambda: pings(one, other.IP(), "-W0.3") and network.trace(flows)[0].path == [*path],
                60,
            )

        reached("ab" if daemon == "yggdrasil" else "adcb")
        network.add_router("e")
        network.add_link("a", "e", 1)
        network.move_host("h2", "e")
        reached("ae")
        pids = [switch.router.pid for switch in network.switches.values()]
        network.set_router("e", "killed")
        assert not pings(one, other.IP(), "-W0.3")
    assert not any(map(is_alive, pids))


def test_a_lab_of_daemons_is_sealed_off_and_ends_whole(cli, labs):
    cli("up", "line:3", "--detach", "--protocol=babeld", "--set=hello=0.25", "--set=smoothing=0")
    said = cli(
        "attach", input="link h0 s0 down\nlink h0 s0 up\nwait\npingall\ntrace h0 h2\n"
    ).stdout
    assert all(words in said for words in (" 0% dropped", "1            kernel route"))
    lab = connect_lab()
    assert lab.ask("paths", source="s0", target="s2")["later"]["stretch"] == 1
    assert lab.inspect_router("s0")["entries"] == {"routes": 2, "hosts": 3}
    shown = lab.run(
        "s1", ["sh", "-c", "ls /sys/class/net; ip route show default"], capture_output=True
    )
    assert shown.stdout.split() == [b"lo", b"s1-eth1", b"s1-eth2", b"s1-eth3"]
    assert not Path(Babeld.socket).exists()
    owner = lab._place.owner().pid
    children = Path(f"/proc/{owner}/task/{owner}/children").read_text().split()
    daemons = [pid for pid in children if Path(f"/proc/{pid}/comm").read_text() == "babeld\n"]
    assert len(daemons) == 3
    os.kill(owner, signal.SIGKILL)
    until(lambda: not any(map(is_alive, daemons)))


def test_throughput_and_movement_leave_empty_what_cannot_be_measured(cli):
    quick = ["--protocol=babeld", "--set=hello=0.25", "--set=smoothing=0"]
    said = cli("throughput", "line:3", *quick, "--rate=10Mbit/s", "--seconds=1").stdout
    assert all(words in said for words in ("babeld 1.", "Audit passed", "counts no drops"))
    # One pair, as two Yggdrasils that greet each other at once can lose a second of packets.
    result = measure_mobility("ring:4", protocol="yggdrasil", movement="still", seconds=2, pairs=1)
    found = result["summary"]
    assert result["timeline"][-1]["delivered"] == 1
    assert found["stretch"]["mean"] is found["control_bytes_s"] is None
    assert found["link_bytes_s"] > 0


def test_a_missing_or_dying_daemon_is_named(cli, monkeypatch):
    with started(prepare("line:2", protocol="ospf"), {}) as network:
        os.kill(network.switches["1"].router.pid, signal.SIGKILL)
        with pytest.raises(RunError, match="bird at 1 was ended by signal 9"):
            network.converge()
    monkeypatch.setattr(Ospf, "configuration", lambda _: "nonsense")
    with pytest.raises(RunError, match=r"bird at \d exited with 1, and last said: .*syntax error"):
        measure_stretch("line:2", protocol="ospf")
    monkeypatch.setattr(Babeld, "program", "no-such-babeld")
    with pytest.raises(InputError, match=r"needs the daemon no-such-babeld.*setup --daemons"):
        prepare("line:2", protocol="babeld")


@pytest.mark.parametrize(
    ("topology", "options", "message"),
    [
        ("line:2", {"backend": "simulate"}, "only by emulation"),
        ("line:2", {"backend": "static"}, "only by emulation"),
        ("line:2", {"datapath": "ebpf"}, "datapath of its own"),
        ("line:2", {"damping": 0}, "unknown option of ospf"),
        ("line:2", {"hello": 0.5}, "no value for hello"),
        ("geometric:20", {}, "counts to 65,534"),
        ("line:2", {"delay": "1 ms"}, "no netem"),
    ],
)
def test_what_a_daemon_cannot_do_is_refused(topology, options, message, monkeypatch):
    monkeypatch.setattr(checks, "has_qdisc", lambda _: False)
    with pytest.raises(InputError, match=message):
        measure_stretch(topology, protocol="ospf", **options)
