"""Four routers in a row: each datapath beside kernel IP forwarding, bridges and Yggdrasil.

The MTU is 1,500 throughout. Offloads are off, except where a row says that they are on.
Yggdrasil also encrypts.
"""

import json
import re
import subprocess
import tempfile
import time
from contextlib import ExitStack, contextmanager
from itertools import pairwise
from pathlib import Path
from statistics import median

from common import finish, table, target
from mininet.net import Mininet

from disco_mn.backends.running import converged
from disco_mn.backends.setup import prepare
from disco_mn.protocols.daemons.yggdrasil import Yggdrasil
from disco_mn.router.ethtool import disable_offloads
from disco_mn.testbed.links.link import DiscoLink
from disco_mn.testbed.processes.machine import socket_in
from disco_mn.testbed.processes.programs import await_listener, running
from disco_mn.testbed.readiness.builds import find_build, usual_path
from disco_mn.testbed.readiness.datapaths import why_not_p4
from disco_mn.testbed.runs.network import tear_down

RUNS, SECONDS = 5, 2
SMALL_PAYLOAD = 64 - 4 - 14 - 20 - 8


@contextmanager
def chain(length):
    net = Mininet(controller=None, link=DiscoLink)
    try:
        nodes = [net.addHost(f"k{at}", ip=None) for at in range(length)]
        for at, ends in enumerate(pairwise(nodes)):
            link = net.addLink(*ends)
            for side, intf in enumerate((link.intf1, link.intf2), 1):
                intf.setIP(f"10.0.{at}.{side}/24")
                with socket_in(intf.node.pid) as sock:
                    disable_offloads(sock, intf.name)
        yield nodes
    finally:
        tear_down(net)


@contextmanager
def kernel():
    with chain(6) as nodes:
        for at, node in enumerate(nodes):
            node.cmd("sysctl -w net.ipv4.ip_forward=1")
            node.cmd(f"ip route add 10.0.4.0/24 via 10.0.{at}.2")
            node.cmd(f"ip route add 10.0.0.0/24 via 10.0.{at - 1}.1")
        yield nodes[0], nodes[-1], nodes[-1].IP()


@contextmanager
def bridges():
    net = Mininet(controller=None, link=DiscoLink)
    try:
        nodes = [net.addHost(f"b{at}", ip=None) for at in range(6)]
        for ends in pairwise(nodes):
            net.addLink(*ends)
        for node in nodes[1:-1]:
            node.cmd("ip link add br0 up type bridge")
            for name in node.intfNames():
                node.cmd(f"ip link set {name} master br0")
        for number, host in enumerate((nodes[0], nodes[-1]), 1):
            host.setIP(f"10.0.0.{number}/24")
        yield nodes[0], nodes[-1], nodes[-1].IP()
    finally:
        tear_down(net)


@contextmanager
def disco(datapath, offload=False):
    setup = prepare("line:4", datapath=datapath, offload=offload)
    with converged(setup, {"h1": "0", "h2": "3"}, flood=True) as (emulation, _):
        client, server = emulation.net.get("h1", "h2")
        yield client, server, server.IP()


@contextmanager
def yggdrasil(program):
    """Its first and last routers are the hosts too, so its path has two links fewer."""
    with chain(4) as nodes, tempfile.TemporaryDirectory() as folder, ExitStack() as stack:
        for at, node in enumerate(nodes):
            config = json.loads(subprocess.check_output([program, "-genconf", "-json"]))
            config |= {"AdminListen": "none", "MulticastInterfaces": [], "IfMTU": 1500}
            config["Listen"] = [f"tcp://10.0.{at}.1:9000"] * (node is not nodes[-1])
            config["Peers"] = [f"tcp://10.0.{at - 1}.1:9000"] * (at > 0)
            (path := Path(folder, node.name)).write_text(json.dumps(config))
            command = [program, "-useconffile", str(path)]
            stack.enter_context(running(node, command, stdout=subprocess.DEVNULL))
            assert node is nodes[-1] or await_listener(node, 9000, 10)
        address = subprocess.check_output([*command, "-address"], text=True).strip()
        deadline = time.monotonic() + 60
        while nodes[0].pexec(["ping", "-c1", "-W1", address])[2]:
            assert time.monotonic() < deadline, "Yggdrasil did not connect"
        yield nodes[0], nodes[-1], address


def output(node, *command):
    with running(node, command) as process:
        return process.communicate(timeout=120)[0]


def iperf(client, server, address, *options):
    """The bytes a second that the server received."""
    with running(server, ["iperf3", "-s", "-1", "-J"]) as listener:
        assert await_listener(server, 5201, 10)
        output(client, "timeout", "30", "iperf3", "-c", address, "-t", str(SECONDS), *options)
        periods = [i["sum"] for i in json.loads(listener.communicate(timeout=30)[0])["intervals"]][
            :SECONDS
        ]
    # Until its queues are empty, a slow chain would take the cores from the next.
    assert "bytes from" in output(client, "ping", "-c1", "-w100", address)
    return sum(period["bytes"] for period in periods) / periods[-1]["end"]


def round_trip(client, _server, address, count=200, gap=0.002):
    pings = output(client, "ping", f"-c{count}", f"-i{gap}", address)
    return median(map(float, re.findall(r"time=([\d.]+)", pings)))


def tcp_rate(*ends):
    return iperf(*ends) * 8e-6


def small_frames(*ends):
    return iperf(*ends, "-u", "-b0", "-l", str(SMALL_PAYLOAD)) / SMALL_PAYLOAD


def main():
    chains = {"kernel": kernel(), **{name: disco(name) for name in ("ebpf", "python", "scapy")}}
    chains["bridges, offloads on"] = bridges()
    chains["ebpf, offloads on"] = disco("ebpf", offload=True)
    if obstacle := why_not_p4():
        print(f"Leaving out p4: {obstacle}")
    else:
        chains["p4"] = disco("p4")
    if usual_path(Yggdrasil.program):
        build = find_build(Yggdrasil, None)
        chains[str(build)] = yggdrasil(build.path)
    else:
        print("Leaving out Yggdrasil, which is not installed")
    with ExitStack() as stack:
        ends = {name: stack.enter_context(chain) for name, chain in chains.items()}
        idle = [{name: round_trip(*hosts) for name, hosts in ends.items()} for _ in range(RUNS)]
        loaded = [
            {n: (tcp_rate(*e), small_frames(*e)) for n, e in ends.items()} for _ in range(RUNS)
        ]
    runs = [{n: (*a[n], b[n]) for n in ends} for a, b in zip(loaded, idle, strict=True)]
    figures = {name: [median(run[name][at] for run in runs) for at in range(3)] for name in ends}
    ratios = {
        name: [a / b for a, b in zip(own, figures["kernel"], strict=True)]
        for name, own in figures.items()
    }
    rows = [
        (
            name,
            *(
                f"{v:{form}} ({r:.3f})"
                for v, r, form in zip(own, ratios[name], (",.0f", ",.0f", ".3f"), strict=True)
            ),
        )
        for name, own in figures.items()
    ]
    columns = ("", "TCP, Mbit/s", "64-byte frames a second", "Round trip, ms")
    table(f"line:4, medians of {RUNS} interleaved runs, with ratios to the kernel", columns, rows)
    ours, theirs = (figures[f"{name}, offloads on"][0] for name in ("ebpf", "bridges"))
    target("with offloads on, ebpf TCP ÷ the bridges'", ours / theirs, least=0.9)
    target("ebpf TCP", ratios["ebpf"][0], least=0.85)
    target("ebpf small frames", ratios["ebpf"][1], least=0.85)
    target("ebpf round trip", ratios["ebpf"][2], most=1.3)
    target("python TCP", ratios["python"][0], least=0.17)
    finish()


if __name__ == "__main__":
    main()
