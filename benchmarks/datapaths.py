"""The scapy and python datapaths beside a release's, on four routers in a row.

Each network is held by a process of its own, which imports one tree or the other. Offloads are off.
"""

import os
import subprocess
import sys
from contextlib import ExitStack, contextmanager
from statistics import median
from types import SimpleNamespace

from common import ROOT, finish, released, table, target

RELEASE, RUNS = "bfcc843", 5
SERVER = "10.0.0.2"
PINGS = 60, 0.03
"""So many, so many seconds apart: the slowest chain has answered each before the next."""


def read_header(node, frame):
    from disco_mn.wire.layers import Disco

    return frame[Disco].hop_limit > 0


def read_ip(node, frame):
    from scapy.layers.inet import IP

    return frame[IP].ttl > 0


CHAINS = {
    "python": {"datapath": "python"},
    "scapy": {"datapath": "scapy"},
    "scapy, a hook reads our header": {"hook": read_header},
    "scapy, a hook reads IP": {"hook": read_ip},
}


def hold(name):
    """Boot a chain, print its hosts' process ids, and keep it until the input ends."""
    from mininet.net import Mininet

    from disco_mn import DiscoSwitch

    net = Mininet(controller=None)
    row = [net.addSwitch(f"s{n}", DiscoSwitch, offload=False, **CHAINS[name]) for n in range(4)]
    row = [net.addHost("h1"), *row, net.addHost("h2")]
    for at in range(5):
        net.addLink(row[at], row[at + 1])
    try:
        net.start()
        net.waitConnected()
        print(*(host.pid for host in net.hosts), flush=True)
        sys.stdin.read()
    finally:
        net.stop()


@contextmanager
def chain(name, tree):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    environment = os.environ | {"PYTHONPATH": str(tree)}
    with subprocess.Popen([sys.executable, __file__, name], env=environment, **pipes) as holder:
        yield *(SimpleNamespace(pid=int(pid)) for pid in holder.stdout.readline().split()), SERVER


def main():
    from forwarding import rates, round_trip

    with released(RELEASE) as release, ExitStack() as stack:
        trees = {RELEASE: release, "this tree": ROOT}
        ends = {(n, t): stack.enter_context(chain(n, trees[t])) for n in CHAINS for t in trees}
        idle = [
            {key: round_trip(*hosts, *PINGS) for key, hosts in ends.items()} for _ in range(RUNS)
        ]
        loaded = [{key: rates(*hosts) for key, hosts in ends.items()} for _ in range(RUNS)]
    runs = [{key: (*a[key], b[key]) for key in ends} for a, b in zip(loaded, idle, strict=True)]
    found = {key: [median(run[key][at] for run in runs) for at in range(3)] for key in ends}
    rows = [(*key, *map(format, own, (",.1f", ",.0f", ".3f"))) for key, own in found.items()]
    columns = ("", "", "TCP, Mbit/s", "64-byte frames a second", "Round trip, ms")
    table(f"line:4, medians of {RUNS} interleaved runs", columns, rows)

    def ratio(name, figure):
        return found[name, "this tree"][figure] / found[name, RELEASE][figure]

    for name in ("scapy", "scapy, a hook reads our header"):
        target(f"{name}: TCP ÷ {RELEASE}'s", ratio(name, 0), least=5)
    target(f"python: small frames ÷ {RELEASE}'s", ratio("python", 1), least=1.5)
    target(f"python: idle round trip ÷ {RELEASE}'s", ratio("python", 2), most=1)
    finish()


if __name__ == "__main__":
    hold(sys.argv[1]) if sys.argv[1:] else main()
