"""The P4 programs, on the real compiler and switch. test_datapaths.py has the differential test."""

import os
import re
import signal
import subprocess
from importlib.resources import files
from itertools import pairwise
from pathlib import Path

import pytest
from mininet.topo import LinearTopo
from scapy.layers.inet import IP, TCP
from scapy.layers.l2 import Ether

from disco_mn import InputError, RunError, measure_stretch, measure_throughput, trace
from disco_mn.backends.counters import growth, total
from disco_mn.backends.running import converged
from disco_mn.backends.setup import prepare
from disco_mn.router.calls import Router
from disco_mn.router.offload import Cause
from disco_mn.testbed.readiness import datapaths
from disco_mn.wire.frames import ETHERTYPE, Kind, Mode
from disco_mn.wire.layers import Disco
from tests.emulation import (
    counters,
    iperf,
    is_alive,
    needs_p4,
    network,
    packet_socket,
    pings,
    run,
    until,
)
from tests.oracle import all_pairs, as_graph, stretches

SOURCES = Path(str(files("disco_mn.p4")))


def test_the_p4_header_is_the_scapy_layers():
    source = (SOURCES / "headers.p4").read_text()
    widths = {name: int(bits) for bits, name in re.findall(r"typedef bit<(\d+)> +(\w+);", source)}
    body = re.search(r"header disco_h \{(.*?)\}", source, re.S)[1]
    declared = [
        (name, int(bits) if bits else widths[alias])
        for bits, alias, name in re.findall(r"^ +(?:bit<(\d+)>|(\w+)) +(\w+);", body, re.M)
    ]
    assert declared == [(field.name, round(8 * field.sz)) for field in Disco.fields_desc[:-1]]
    constants = {k: int(v, 0) for k, v in re.findall(r"const \S+ +(\w+) += (\w+);", source)}
    expected = {f"KIND_{k.name}": k for k in Kind} | {f"MODE_{m.name}": m for m in Mode}
    expected |= {"CAUSE_TABLE": Cause.BY_TABLE, "CAUSE_SHORTCUT": Cause.BY_SHORTCUT}
    assert constants.items() >= {*expected.items(), ("ETHERTYPE_DISCO", ETHERTYPE)}


@pytest.mark.emulation
def test_a_missing_tool_says_how_to_install_it(monkeypatch):
    monkeypatch.setattr(datapaths.shutil, "which", lambda name: None if "p4c" in name else name)
    with pytest.raises(InputError, match=r"no p4c-bm2-ss on PATH; 'sudo scripts/setup --p4'"):
        measure_stretch("line:2", datapath="p4")


@pytest.mark.slow
@needs_p4
@pytest.mark.parametrize("name", ["disco", "rdvrp"])
def test_it_compiles_without_warnings(name, tmp_path):
    command = ["p4c-bm2-ss", "--std", "p4-16", SOURCES / f"{name}.p4", "-o", tmp_path / "out"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")


@needs_p4
@pytest.mark.emulation
@pytest.mark.parametrize("share", ["all", "half"])
def test_geant(share):
    graph, setup = as_graph("zoo:Geant2012"), prepare("zoo:Geant2012", datapath="p4")
    with converged(setup, {"h1": "13", "h2": "33"}) as (fleet, _):
        others = list(fleet.switches.values())[::2] if share == "half" else []
        for switch, datapath in zip(others, ["ebpf", "python"] * len(others), strict=False):
            switch.stop(deleteIntfs=False)
            switch.wanted_datapath = datapath
            switch.start()
        fleet.converge()
        in_p4 = {node for node, switch in fleet.switches.items() if switch.datapath == "p4"}
        assert len(in_p4) == (37 if share == "all" else 18)
        first, later, _ = zip(*stretches(fleet, graph, all_pairs(graph)), strict=True)
        assert 1 < max(first) <= 7
        assert max(later) <= 3

        client, server = fleet.net.get("h1", "h2")
        assert pings(client, server.IP(), "-M", "do", "-s", "1472")
        fleet.converge()
        before = total(fleet.ask_all(Router.counts))
        received = iperf(client, server, "-t2")["sum_received"]
        spent = growth(before, total(fleet.ask_all(Router.counts)))
        assert received["bits_per_second"] > 500_000
        assert spent.get("to_cpu", 0) < spent["in_switch"] / 100

        path = trace(client, server).path
        broken = next(hop for hop in pairwise(path[1:]) if in_p4 & set(hop))
        fleet.set_link(*broken, "down")
        fleet.converge()
        until(lambda: pings(client, server.IP()))
        assert trace(client, server).path != path
        fleet.set_link(*broken, "up")
        fleet.converge()
        assert trace(*(fleet.switches[node] for node in broken)).path == list(broken)


@needs_p4
@pytest.mark.emulation
def test_labels_are_written_and_popped_in_the_switch():
    """On a long ring, an explicit route takes more than one word."""
    setup = prepare("ring:90", datapath="python", shortcut="path-knowledge")
    with converged(setup, {"h1": "0", "h2": "40"}) as (fleet, _):
        chosen = [fleet.switches[node] for node in ("0", "1", "35", "40")]
        for switch in chosen:
            switch.stop(deleteIntfs=False)
            switch.wanted_datapath = "p4"
            switch.start()
        fleet.converge()
        client, server = fleet.net.get("h1", "h2")
        run(client, "ping", "-c1", "-W3", server.IP())
        fleet.converge()
        with packet_socket(chosen[1], "s1-eth1") as tap:
            assert " 0% packet loss" in run(client, "ping", "-c20", "-i0.02", server.IP())
            while Disco not in (frame := Ether(tap.recv(2000))) or IP not in frame:
                pass
        assert (frame[Disco].mode, frame[Disco].labels_len) == (Mode.EXPLICIT, 40)
        assert all(counters(switch)["in_switch"] >= 38 for switch in chosen)


@needs_p4
@pytest.mark.emulation
def test_rdvrp_beats_dv_for_one_saturating_flow():
    dv, rdvrp = (
        measure_throughput("nsfnet", protocol=name, datapath="p4", interval="1 ms", seconds=3)
        for name in ("dv", "rdvrp")
    )
    assert rdvrp["summary"]["mbit_s"] > 1.3 * dv["summary"]["mbit_s"] > 0
    assert rdvrp["counters"]["in_switch"] > 0.95 * rdvrp["counters"]["forwarded"]


@needs_p4
@pytest.mark.emulation
def test_a_switch_is_out_of_reach_dies_with_its_router_and_is_missed(capfd):
    def bmv2_of(switch):
        pid = switch.router.pid
        return int(Path(f"/proc/{pid}/task/{pid}/children").read_text())

    with network(LinearTopo(2), datapath="p4") as net:
        one, other = net.switches
        assert {*re.findall(r"inet6? (\S+)", run(one, "ip", "addr"))} <= {"127.0.0.1/8", "::1/128"}
        with packet_socket(net["h1"], "h1-eth0") as sock:
            for address in ("127.0.0.1", "0.0.0.0", "255.255.255.255"):
                ether = Ether(src=net["h1"].MAC(), dst=one.intf("s1-eth1").MAC())
                sock.send(bytes(ether / IP(src="10.0.0.1", dst=address) / TCP(dport=9090)))
            assert pings(net["h1"], "10.0.0.2")
        assert [line.split()[0] for line in run(one, "ss", "-Htan").splitlines()].count(
            "SYN-RECV"
        ) == 0

        process = bmv2_of(one)
        one.kill()
        until(lambda: not is_alive(process))
        os.kill(bmv2_of(other), signal.SIGKILL)
        until(lambda: not other.router.running)
        with pytest.raises(RunError, match="router s2 has died"):
            counters(other)
    assert "Router s2: its simple_switch has died with status -9" in capfd.readouterr().err
