"""Routers that take turns in one process fail, and are told of, as if each had its own."""

import os
import resource
import signal
import sys
import time
from pathlib import Path

import pytest
from mininet.topo import LinearTopo

from disco_mn import InputError, RunError, inspect_router, measure_stretch, trace
from disco_mn.backends.running import converged
from disco_mn.backends.setup import prepare
from disco_mn.protocols.registry import find_protocol
from disco_mn.results.conditions import conditions
from disco_mn.router.calls import Router
from disco_mn.testbed.processes import workers
from disco_mn.testbed.processes.programs import running
from disco_mn.testbed.processes.routers import RouterProcess
from disco_mn.testbed.readiness.sharing import choose_processes
from tests.emulation import counters, is_alive, network, pings, until, witnesses

emulation = pytest.mark.emulation(patient=True)


@pytest.fixture(autouse=True)
def _one_core(monkeypatch):
    monkeypatch.setattr(workers, "cores", lambda: 1)
    monkeypatch.delenv("DISCO_MN_PROCESSES", raising=False)


def descriptors(pid):
    return len(list(Path(f"/proc/{pid}/fd").iterdir()))


@emulation
def test_paths_are_the_simulators_and_the_result_says_how_they_were_run(monkeypatch):
    monkeypatch.setattr(workers, "cores", lambda: 2)
    result = measure_stretch("gnm:40", pairs=300)
    assert result["pairs"] == measure_stretch("gnm:40", pairs=300, backend="simulate")["pairs"]
    assert result["processes"] == "shared"
    assert conditions(result) != conditions(result | {"processes": "each"})


@emulation
def test_the_limit_on_descriptors_calls_for_more_processes(monkeypatch):
    most = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    monkeypatch.setattr(workers, "FILES_IN_USE", 100 / most)
    with converged(prepare("ring:8", processes="shared")) as (fleet, _):
        pids = {switch.router.pid for switch in fleet.switches.values()}
        assert len(pids) == 3
        assert max(map(descriptors, pids)) <= 100
        assert len(fleet.megabytes()) == 8
    assert not any(map(is_alive, pids))


@emulation
def test_a_killed_router_says_no_goodbye_and_leaves_nothing_in_the_process():
    with network(LinearTopo(3), processes="shared", datapath="ebpf", hello=60) as net:
        s1, s2, s3 = net.switches
        [pid] = {switch.router.pid for switch in net.switches}
        until(lambda: pings(net["h1"], "10.0.0.3") and "in_kernel" in counters(s2))
        held = descriptors(pid)
        s2.kill()
        until(lambda: not pings(net["h1"], "10.0.0.3", "-W0.2"), timeout=5)
        assert "neighbours_lost" not in counters(s1) | counters(s3)
        s2.start()
        assert (s2.router.pid, counters(s2).get("forwarded", 0)) == (pid, 0)
        until(lambda: pings(net["h1"], "10.0.0.3") and descriptors(pid) == held)
        with witnesses([s3.pid]) as namespaces:
            net.delSwitch(s3)
            until(lambda: not namespaces())
        assert is_alive(pid)


@emulation
def test_an_exception_ends_one_router_alone(capfd):
    class Fatal(BaseException):
        pass

    def hook(node, frame):
        if node == "s3":
            raise Fatal("only here")

    with network(LinearTopo(3), processes="shared", hook=hook) as net:
        assert not pings(net["h1"], "10.0.0.3", "-W0.5")
        until(lambda: net["s3"].power() == "killed" or pings(net["h1"], "10.0.0.3", "-W0.5"))
        assert [switch.power() for switch in net.switches] == ["running", "running", "killed"]
        assert pings(net["h1"], "10.0.0.2")
    assert "Fatal: only here" in capfd.readouterr().err


@emulation
def test_a_flooded_router_costs_no_other_a_neighbour():
    flood = """
import socket
sock = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
for _ in range(10**7):
    sock.sendto(bytes(18), ("10.0.0.2", 9))
"""
    with network(LinearTopo(4), processes="shared", datapath="scapy", hello=2) as net:
        assert pings(net["h1"], "10.0.0.2")
        hellos = counters(net["s4"])["control_frames"]
        with running(net["h1"], [sys.executable, "-c", flood]):
            # Two hellos' time is more than it takes to lose a neighbour.
            until(lambda: counters(net["s4"])["control_frames"] > hellos + 2, pause=0.5)
            assert counters(net["s1"])["drop.socket-full"] > 1000
            assert pings(net["h3"], "10.0.0.4")
        assert not any("neighbours_lost" in counters(switch) for switch in net.switches)


@emulation
def test_one_that_never_returns_is_named(monkeypatch):
    def hang(node, frame):
        return node != "s2" or time.sleep(600)

    monkeypatch.setattr(workers, "STOP_TIMEOUT", 0.2)
    monkeypatch.setattr("disco_mn.testbed.processes.routers.STOP_TIMEOUT", 0.2)
    with network(LinearTopo(3), processes="shared", hook=hang) as net:
        monkeypatch.setattr(RouterProcess, "patience", 1)
        pid, named = net["s1"].router.pid, "router s2 does not return from its turn"
        with pytest.raises(RunError, match=named):
            trace(net["s1"], net["s3"])
        with pytest.raises(RunError, match=f"router s1 has not answered .*{named}"):
            inspect_router(net["s1"])
        with pytest.raises(RunError, match=named):
            net["s1"].router_set().converge(0.1)
    assert not is_alive(pid)


@emulation
def test_a_process_that_dies_is_told_of_with_all_its_routers():
    with network(LinearTopo(3), processes="shared") as net:
        os.kill(pid := net["s1"].router.pid, signal.SIGKILL)
        for switch in net.switches[::2]:
            with pytest.raises(
                RunError, match=f"{pid} has died, and with it the routers s1, s2, s3"
            ):
                switch.router_set().ask(switch.node, Router.counts)
        until(lambda: not any(switch.router.running for switch in net.switches))
        for switch in net.switches:
            switch.start()
        until(lambda: pings(net["h1"], "10.0.0.3"))


@emulation
def test_a_switch_that_restarts_at_once_avoids_the_process_that_is_dying():
    with network(LinearTopo(12), processes="shared") as net:
        os.kill(pid := net["s1"].router.pid, signal.SIGKILL)
        until(lambda: not all(switch.router.running for switch in net.switches))
        for switch in sorted(net.switches, key=lambda switch: switch.router.running):
            until(lambda switch=switch: not switch.router.running)
            switch.start()
        assert pid not in {switch.router.pid for switch in net.switches}
        until(lambda: pings(net["h1"], "10.0.0.12"))


@pytest.mark.parametrize(
    ("changes", "chosen"),
    [
        ({}, "shared"),
        ({"routers": 39}, "each"),
        ({"routers": 2, "wanted": "shared"}, "shared"),
        ({"wanted": "each"}, "each"),
        ({"hook": True}, "each"),
        ({"datapath": "p4"}, "each"),
        ({"protocol": type("Mine", (find_protocol("dv"),), {"__module__": "__main__"})}, "each"),
    ],
)
def test_the_choice(changes, chosen):
    facts = {"wanted": "auto", "routers": 100, "protocol": find_protocol("disco")}
    facts |= {"datapath": "ebpf", "hook": False}
    assert choose_processes(**facts | changes) == chosen


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"processes": "share"}, "did you mean 'shared'"),
        ({"processes": "shared", "backend": "simulate"}, "the option processes needs"),
        ({"processes": "shared", "protocol": "babeld"}, "a process of its own"),
    ],
)
def test_refusals(options, words):
    with pytest.raises(InputError, match=words):
        prepare("line:2", **options)
