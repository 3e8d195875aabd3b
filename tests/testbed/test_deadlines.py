"""One stuck part does not stop the rest. Each wait ends, and names who did not answer."""

import os
import pickle
import signal
import socket
import threading
import time
from contextlib import contextmanager
from multiprocessing.connection import Connection
from pathlib import Path

import pytest
from mininet.topo import LinearTopo

from disco_mn import RunError, connect_lab, inspect_router, trace
from disco_mn.backends.running import started
from disco_mn.backends.setup import prepare
from disco_mn.lab import client
from disco_mn.lab.monitor import NetworkMonitor
from disco_mn.lab.places import Place
from disco_mn.router.calls import Router
from disco_mn.testbed.processes import ledger
from disco_mn.testbed.processes.control import Control
from disco_mn.testbed.processes.programs import run_briefly
from disco_mn.testbed.processes.routers import RouterProcess
from disco_mn.testbed.servers import server
from tests.emulation import network, pings, until
from tests.oracle import as_graph, simulate

waits = pytest.mark.emulation(patient=True)


@contextmanager
def suspended(pid):
    process = ledger.identify(pid, "")
    ledger.send(process, signal.SIGSTOP)
    try:
        yield
    finally:
        ledger.send(process, signal.SIGCONT)


def test_a_control_socket_never_blocks_and_resumes_in_the_middle_of_a_message():
    ours, theirs = socket.socketpair()
    control, router = Control(ours), Connection(theirs.dup().detach())
    control.send(request := os.urandom(1 << 20))
    assert not control.flushed
    received = []
    reader = threading.Thread(target=lambda: received.append(router.recv_bytes()))
    reader.start()
    while not control.flushed:
        control.exchange(1)
    reader.join()
    assert received == [request]
    reply = pickle.dumps((7, "answer"))
    for byte in len(reply).to_bytes(4, "big") + reply:
        assert not control.answers
        theirs.send(bytes([byte]))
        control.exchange(1)
    assert control.answers == {7: "answer"}


@waits
def test_a_lab_works_round_a_suspended_router(cli, labs):
    cli("up", "ring:4", "--detach", "--set", "hello=0.3", "--processes", "each")
    lab, owner = connect_lab(), Place("lab1").owner()
    [run] = [run for run in ledger.runs() if run.owner == owner]
    names = {Path(f"/proc/{p.pid}/comm").read_text(): p.pid for p in run.processes}
    with suspended(pid := names["disco:3\n"]):
        with pytest.raises(RunError, match="after 1 s: no answer came from router 3; resume"):
            lab.wait(1)
        assert "1" in lab.inspect_router("s0")["routes"]
        assert lab.trace("h0", "h1").delivered
        until(lambda: "router 3" in lab.ask("news", after=0)["trouble"])
        with pytest.raises(RunError, match=f"router 3 has not answered .* 'kill -CONT {pid}'"):
            lab.inspect_router("s3")
        lab.move_host("h0", "s3")
    lab.wait()
    assert lab.trace("h1", "h0").path[-1] == "3"  # It has caught up with what it missed.
    with suspended(pid):
        lab.set_router("s3", "killed")
    lab.wait()
    with suspended(owner.pid), pytest.MonkeyPatch.context() as patch:
        patch.setattr(client, "WAIT_MARGIN", 0.1)
        with pytest.raises(RunError, match="the lab lab1 has not answered"):
            lab.wait(0)
        lab.down()
    assert not list(labs.iterdir())


@waits
def test_routers_that_are_stuck_in_a_hook_are_all_named(monkeypatch):
    def hang(node, frame):
        return node != "s2" or time.sleep(600)

    with network(LinearTopo(3), hook=hang) as net:
        monkeypatch.setattr(RouterProcess, "patience", 2)
        fleet = net["s1"].router_set()
        with pytest.raises(RunError, match="way is unknown, as no answer came from router s2"):
            trace(net["s1"], net["s3"])
        with pytest.raises(RunError, match="no answer came from router s2"):
            fleet.converge(0.1)
        assert inspect_router(net["s1"])["name"] == "s1"
        both = r"router s2 has not answered .* is stuck.* Nor .* from router s3"
        with suspended(net["s3"].router.pid), pytest.raises(RunError, match=both):
            fleet.ask_all(Router.counts)


@waits
def test_a_suspended_daemon_is_named():
    with started(prepare("line:2", protocol="ospf"), {}) as net:
        silent = pytest.raises(RunError, match=r"after 0\.1 s: no answer came from router 1")
        with suspended(net.switches["1"].router.pid), silent:
            net.converge(0.1)


def test_a_call_whose_turn_does_not_come_is_not_made_later():
    watch, made = NetworkMonitor(simulate(as_graph("line:2")), str, 1), []
    with pytest.raises(RunError, match="busy with an earlier command"):
        watch.do(lambda: made.append("late"), 0.01)
    threading.Thread(target=watch.run, daemon=True).start()
    watch.do(lambda: made.append("in time"))
    assert made == ["in time"]


def test_a_program_or_a_login_that_hangs_is_given_up(monkeypatch):
    with pytest.raises(RunError, match="'sleep 600' did not finish"):
        run_briefly(["sleep", "600"], seconds=0.01)
    monkeypatch.setattr(server, "ANSWER_TIMEOUT", 0.05)
    output, theirs = socket.socketpair()
    with output, theirs:
        theirs.sendall(b"Welcome\ndisco-mn agent 1\nPassword: ")
        assert [server._await_greeting(output) for _ in "12"] == ["disco-mn agent 1", None]


class SteppedClock:
    """A hook that sets the clock of the router's process back an hour, once a file exists."""

    def __init__(self, sign):
        self.sign = sign

    def __setstate__(self, state):
        if state["sign"].exists():
            time.time = lambda real=time.time: real() - 3600

    def __call__(self, node, frame):
        return True


@waits
@pytest.mark.parametrize("protocol", ["rofl", "disco"])
def test_a_router_that_restarts_after_the_clock_has_stepped_back_rejoins(tmp_path, protocol):
    with network(LinearTopo(3), protocol=protocol, hook=SteppedClock(tmp_path / "step")) as net:
        fleet = net["s2"].router_set()
        [(booted, _), *_] = fleet.ask("s2", Router.log)
        (tmp_path / "step").touch()
        net["s2"].kill()
        net["s2"].start()
        fleet.converge(30)
        assert pings(net["h1"], net["h2"].IP())
        assert fleet.ask("s2", Router.log)[0][0] > booted
