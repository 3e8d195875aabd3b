"""The datapaths beside a release's, on four routers in a row.

Each network is held by a process of its own, which imports one tree or the other. Offloads are off.
"""

import os
import subprocess
import sys
from contextlib import ExitStack, contextmanager
from statistics import median
from types import SimpleNamespace

from common import ROOT, finish, released, table, target

RELEASE, RUNS, TURNS = "bfcc843", 5, 100
SERVER = "10.0.0.2"


def read_header(node, frame):
    from disco_mn.wire.layers import Disco

    return frame[Disco].hop_limit > 0


def read_ip(node, frame):
    from scapy.layers.inet import IP

    return frame[IP].ttl > 0


CHAINS = {
    "ebpf": {"datapath": "ebpf"},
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
    from forwarding import round_trip, small_frames, tcp_rate

    # The release's scapy would take a minute to work off each flood of small frames.
    measures = {
        **{(name, "TCP, Mbit/s"): tcp_rate for name in CHAINS},
        **{(name, "64-byte frames a second"): small_frames for name in ("ebpf", "python")},
    }
    with released(RELEASE) as release, ExitStack() as stack:
        ends = {n: [stack.enter_context(chain(n, t)) for t in (release, ROOT)] for n in CHAINS}
        # These differ by less than the machine's speed drifts, so they take many short turns.
        pings = [[round_trip(*each, 9, 0.01) for each in ends["python"]] for _ in range(TURNS)]
        runs = [
            {key: [measure(*each) for each in ends[key[0]]] for key, measure in measures.items()}
            for _ in range(RUNS)
        ]
    found = {key: [median(run[key][at] for run in runs) for at in range(2)] for key in measures}
    found["python", "Idle round trip, µs"] = [
        1000 * median(own) for own in zip(*pings, strict=True)
    ]
    rows = [
        (*key, f"{old:,.1f}", f"{new:,.1f}", f"{new / old:.2f}")
        for key, (old, new) in found.items()
    ]
    table(
        f"line:4, medians of {RUNS} interleaved runs", ("", "", RELEASE, "This tree", "Ratio"), rows
    )
    for key, goal in {
        ("ebpf", "TCP, Mbit/s"): {"least": 0.95},
        ("ebpf", "64-byte frames a second"): {"least": 0.95},
        ("scapy", "TCP, Mbit/s"): {"least": 5},
        ("scapy, a hook reads our header", "TCP, Mbit/s"): {"least": 5},
        ("python", "64-byte frames a second"): {"least": 1.5},
        ("python", "Idle round trip, µs"): {"most": 1},
    }.items():
        target(f"{': '.join(key)}, against {RELEASE}", found[key][1] / found[key][0], **goal)
    finish()


if __name__ == "__main__":
    hold(sys.argv[1]) if sys.argv[1:] else main()
