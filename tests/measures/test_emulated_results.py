"""The measuring commands, on real packets."""

import json
import signal
import struct
from contextlib import ExitStack, contextmanager
from itertools import pairwise

import pytest
from scapy.layers.l2 import Ether
from scapy.utils import rdpcap

from disco_mn import measure_stretch
from disco_mn.backends import running as running_backends
from disco_mn.backends.running import converged
from disco_mn.backends.setup import prepare
from disco_mn.router.calls import Router
from disco_mn.testbed.processes.programs import running
from disco_mn.wire.codec import source_mac
from disco_mn.wire.frames import Mode
from disco_mn.wire.layers import Disco, DiscoProbe
from disco_mn.wire.names import router_name
from tests.emulation import until
from tests.oracle import as_graph, check_greedy, check_ring

pytestmark = pytest.mark.emulation


def check_bounds(result):
    summary = result["summary"]
    assert (result["backend"], summary["delivered"]) == ("emulate", 1)
    assert 1 < summary["first"]["max"] <= 7
    assert 1 < summary["later"]["max"] <= 3


def test_geant_keeps_the_bounds_and_agrees_with_the_simulator(cli):
    result = json.loads(cli("stretch", "zoo:Geant2012", "--pairs", "all", "--json").stdout)
    check_bounds(result)
    simulated = measure_stretch("zoo:Geant2012", backend="simulate", pairs="all")
    assert result["pairs"] == simulated["pairs"]
    # Timing decides which announcements arrive before a router has told its radius.
    ours, theirs = ([r.pop("control_state") for r in x["routers"]] for x in (result, simulated))
    assert sum(ours) == pytest.approx(sum(theirs), rel=0.15)
    assert result["routers"] == simulated["routers"]


@pytest.mark.filterwarnings("ignore:using the python datapath")
@pytest.mark.parametrize("options", [{"protocol": "rofl", "cache": 0}, {"protocol": "mtree"}])
def test_rivals_whose_tables_are_unique_take_the_simulators_paths(options):
    emulated, simulated = (
        measure_stretch("zoo:Geant2012", backend=backend, pairs="all", **options)
        for backend in ("emulate", "simulate")
    )
    assert emulated["summary"]["delivered"] == 1
    assert emulated["pairs"] == simulated["pairs"]


@pytest.mark.filterwarnings("ignore:using the python datapath")
@pytest.mark.parametrize("protocol", ["rofl", "vrr"])
def test_the_ring_rivals_form_the_ring_and_route_greedily(protocol):
    setup, graph = prepare("zoo:Geant2012", protocol=protocol), as_graph("zoo:Geant2012")
    with converged(setup) as (fleet, _):
        check_ring(fleet, graph, setup.settings)
        check_greedy(fleet, graph, protocol)


def test_tcpdump_sees_the_paths_that_stretch_reports(tmp_path, monkeypatch):
    tables, real_converged = {}, running_backends.converged

    @contextmanager
    def under_tcpdump(setup):
        with real_converged(setup) as (fleet, seconds), ExitStack() as stack:
            dumps = []
            for intf in (link.intf1 for link in fleet.net.links):
                command = [
                    "tcpdump",
                    "-U",
                    "--immediate-mode",
                    "-Z",
                    "root",
                    "-s",
                    "200",
                    "-i",
                    intf.name,
                ]
                command += ["-w", str(tmp_path / f"{intf.link}.pcap"), "ether[14] = 0x24"]
                dumps.append(stack.enter_context(running(intf.node, command)))
            for dump in dumps:
                assert "listening on" in dump.stderr.readline()
            yield fleet, seconds
            tables.update(fleet.ask_all(Router.tables))
            sent = sum(c.get("forwarded", 0) for c in fleet.ask_all(Router.counts).values())
            until(lambda: sum(map(frames_in, tmp_path.iterdir())) == sent)
            for dump in dumps:
                dump.send_signal(signal.SIGINT)
                dump.wait()

    monkeypatch.setattr(running_backends, "converged", under_tcpdump)
    result = measure_stretch("ring:40", pairs=30)

    node_of = {source_mac(router_name(node)).hex(":"): node for node in tables}
    crossings = {}
    for file in tmp_path.iterdir():
        ends = {intf.split("-")[0][1:] for intf in file.stem.split("<->")}
        for frame in rdpcap(str(file)):
            sender = node_of[frame[Ether].src]
            hop = (sender, *ends - {sender})
            crossings.setdefault(frame[DiscoProbe].id, []).append((frame.time, hop, frame[Disco]))
    seen, addressed = {}, 0
    for _, frames in sorted(crossings.items()):
        frames.sort(key=lambda frame: frame[0])
        header = frames[0][2]
        seen.setdefault((header.src, header.dst), []).append([hop for _, hop, _ in frames])
        address = tables[frames[-1][1][1]]["address"]
        for _, _, header in frames:
            if header.mode == Mode.LANDMARK:
                assert (header.landmark, header.labels) == (address["landmark"], address["route"])
                addressed += 1
    assert addressed > 0
    assert seen == {
        (router_name(p["src"]), router_name(p["dst"])): [
            list(pairwise(p[k])) for k in ("first", "later")
        ]
        for p in result["pairs"]
    }


def frames_in(pcap):
    data, at, frames = pcap.read_bytes(), 24, 0
    while at + 16 <= len(data):
        at, frames = at + 16 + struct.unpack_from("I", data, at + 8)[0], frames + 1
    return frames


def test_throughput_of_several_udp_flows(cli):
    flows = ["--flow", "0", "2", "--flow", "1", "2"]
    done = cli("throughput", "line:3", *flows, "--udp", "2Mbit/s", "--seconds", "2", "--json")
    result = json.loads(done.stdout)
    assert [(flow["src"], flow["dst"]) for flow in result["flows"]] == [("0", "2"), ("1", "2")]
    assert result["summary"] == {
        "mbit_s": pytest.approx(4, rel=0.2),
        "loss": 0,
        "lost": 0,
        "packet_loss": 0,
    }


def test_up_gives_a_prompt_with_the_files_hosts(cli, tmp_path):
    file = tmp_path / "net.yaml"
    file.write_text("links: [['$(touch x) é', b], [b, c]]\nhosts: {alice: '$(touch x) é', bob: c}")
    done = cli("up", file, input="pingall\nexit\n", cwd=tmp_path, env={"HOME": str(tmp_path)})
    assert "alice -> bob" in done.stderr
    assert "Results: 0% dropped" in done.stderr
    assert not (tmp_path / "x").exists()


def test_demo(cli, tmp_path):
    table = cli("demo", "ring:6", "--out", tmp_path).stdout
    assert "Shortest path" in table
    assert table.count("100.0%") == 2
    assert "audit failed" not in table
    assert len(list(tmp_path.glob("*.json"))) == 8
    assert str(tmp_path / "report.html") in table
    page = (tmp_path / "report.html").read_text()
    for part in (
        "Stretch on ring:6",
        "path-vector",
        "Throughput on nsfnet",
        "rdvrp, connections 14",
    ):
        assert part in page
