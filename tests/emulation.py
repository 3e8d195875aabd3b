"""Helpers for tests that boot real namespaces."""

import json
import re
import socket
import subprocess
import sys
import time
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import pytest
from mininet.net import Mininet
from pyroute2 import IPRoute

from disco_mn import DiscoSwitch
from disco_mn.router.calls import Router
from disco_mn.router.linux import inside_namespace
from disco_mn.testbed.processes.programs import await_listener, running
from disco_mn.testbed.readiness.datapaths import why_not_p4
from disco_mn.testbed.runs.network import tear_down

# Mininet's own iperf() and mn kill by name. In here they can see only what the test started.
SANDBOX = ["unshare", "--pid", "--net", "--fork", "--mount-proc", "--kill-child"]


needs_p4 = pytest.mark.skipif(bool(why_not_p4()), reason=str(why_not_p4()))


def packet_socket(node, interface):
    with inside_namespace(node.pid):
        sock = socket.socket(socket.AF_PACKET, socket.SOCK_RAW | socket.SOCK_NONBLOCK, 0)
        sock.setsockopt(socket.SOL_SOCKET, 33, 1 << 24)  # SO_RCVBUFFORCE
        sock.bind((interface, 3))
    return sock


def until(condition, timeout=30, pause=0.02):
    deadline = time.monotonic() + timeout
    while not (value := condition()):
        assert time.monotonic() < deadline, "timed out"
        time.sleep(pause)
    return value


@contextmanager
def network(topo, mininet=None, **options):
    net = Mininet(topo, switch=partial(DiscoSwitch, **options), controller=None, **mininet or {})
    try:
        net.start()
        net.switches[0].router_set().converge(60)
        yield net
    finally:
        tear_down(net)


def run(host, *command):
    out, errors, status = host.pexec([str(word) for word in command])
    assert status == 0, out + errors
    return out


def python(host, code):
    return run(host, sys.executable, "-c", code)


def pings(host, address, *options):
    return host.pexec(["ping", "-c1", "-W3", *options, address])[2] == 0


def round_trips(host, address, count=5):
    output = run(host, "ping", "-c", count, "-i", "0.05", address)
    return [float(ms) for ms in re.findall(r"time=([\d.]+)", output)]


def iperf(client, server, *options):
    """The report of an unmodified iperf3."""
    with running(server, ["iperf3", "--server", "--one-off"]):
        assert await_listener(server, 5201, 30)
        return json.loads(run(client, "iperf3", "--json", "--client", server.IP(), *options))["end"]


def counters(switch):
    return switch.router_set().ask(switch.node, Router.counts)


@contextmanager
def web_server(host, folder):
    command = [sys.executable, "-m", "http.server", "8000", "--bind", "::", "-d", str(folder)]
    with running(host, command, stderr=subprocess.DEVNULL):
        assert await_listener(host, 8000, 30)
        yield


def is_alive(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    except (FileNotFoundError, ProcessLookupError):
        return False


@contextmanager
def witnesses(nodes):
    """A veth into each namespace, which the kernel removes only when the namespace goes."""
    command = ["unshare", "--net", "sh", "-c", "echo; read x"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
        holder.stdout.readline()
        with IPRoute() as netlink:
            for pid in nodes:
                far = {"ifname": "witness", "net_ns_pid": pid}
                netlink.link(
                    "add", kind="veth", ifname=f"seen{pid}", net_ns_pid=holder.pid, peer=far
                )
        yield lambda: Path(f"/proc/{holder.pid}/net/dev").read_text().count("seen")
