"""TCP over four routers in a row: each datapath, beside kernel IP forwarding on the same chain."""

from contextlib import ExitStack, contextmanager
from itertools import pairwise
from statistics import median

from common import finish, table, target
from mininet.net import Mininet

from disco_mn.experiments.setup import converged, prepare
from disco_mn.progress import Progress
from disco_mn.router.linux import disable_offloads
from disco_mn.testbed.iperf import iperf
from disco_mn.testbed.link import DiscoLink, socket_in
from disco_mn.testbed.network import tear_down

RUNS, SECONDS = 5, 3


@contextmanager
def kernel():
    net = Mininet(controller=None, link=DiscoLink)
    try:
        chain = [net.addHost(f"k{at}", ip=None) for at in range(6)]
        for at, ends in enumerate(pairwise(chain)):
            link = net.addLink(*ends)
            for side, intf in enumerate((link.intf1, link.intf2), 1):
                intf.setIP(f"10.0.{at}.{side}/24")
                with socket_in(intf.node) as sock:
                    disable_offloads(sock, intf.name)
        for at, node in enumerate(chain):
            node.cmd("sysctl -w net.ipv4.ip_forward=1")
            node.cmd(f"ip route add 10.0.4.0/24 via 10.0.{at}.2")
            node.cmd(f"ip route add 10.0.0.0/24 via 10.0.{at - 1}.1")
        yield chain[0], chain[-1]
    finally:
        tear_down(net)


@contextmanager
def disco(datapath):
    with converged(prepare("line:4", datapath=datapath), {"h1": "0", "h2": "3"}) as (emulation, _):
        yield emulation.net.get("h1", "h2")


def main():
    with ExitStack() as stack:
        chains = {"kernel": stack.enter_context(kernel())}
        chains |= {name: stack.enter_context(disco(name)) for name in ("python", "scapy")}
        rates = {name: [] for name in chains}
        for _ in range(RUNS):
            for name, hosts in chains.items():
                rates[name].append(iperf([hosts], SECONDS, None, Progress())[0].mbit_s)
    share = {name: median(runs) / median(rates["kernel"]) for name, runs in rates.items()}
    rows = [(name, f"{median(rates[name]):,.0f}", f"{share[name]:.3f}") for name in rates]
    table(f"line:4, medians of {RUNS} interleaved runs", ("", "TCP Mbit/s", "of kernel"), rows)
    target("python TCP, as a share of the kernel's", share["python"], least=0.12)
    finish()


if __name__ == "__main__":
    main()
