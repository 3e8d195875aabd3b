"""What a first ARP exchange costs on gnm:256, beside one broadcast. Each router has a host.

Frames are counted by the kernel, on every link and of every kind. Routers renew their leases all
the while, some hundreds of frames a second. The ARP figure includes its share of those, and the
broadcast's is the least of several tries, so both err against us.
"""

import socket
import time
from contextlib import ExitStack
from itertools import pairwise
from random import Random

from common import finish, table, target
from scapy.layers.l2 import ARP, Ether

from disco_mn.backends.running import converged
from disco_mn.backends.setup import prepare
from disco_mn.router.linux import inside_namespace
from disco_mn.testbed.links.link import is_router, other_end
from disco_mn.testbed.links.meters import meters

FLOODS = 10
AFTERMATH = 0.3
BROADCAST = "ff:ff:ff:ff:ff:ff"


def frames(net):
    """Between routers, and on all links."""
    between = on_host_links = 0
    for switch in net.switches:
        for intf, meter in meters(switch).items():
            if is_router(other_end(intf).node):
                between += meter.frames_out
            else:
                on_host_links += meter.frames_out + meter.frames_in
    return between, between + on_host_links


def send(host, frame, answerer=None):
    with inside_namespace(host.pid):
        sock = socket.socket(socket.AF_PACKET, socket.SOCK_RAW, 0)
    sock.bind((host.intf().name, 0x0806))
    sock.settimeout(5)
    sock.send(bytes(Ether(src=host.MAC(), dst=BROADCAST) / frame))
    assert not answerer or Ether(sock.recv(99))[ARP].hwsrc == answerer.MAC()
    return sock


def mean_cost(net, exchanges):
    with ExitStack() as sockets:  # Closing one is slow, so that waits until we have counted.
        before = frames(net)
        for exchange in exchanges:
            sockets.enter_context(send(*exchange))
        time.sleep(AFTERMATH)
        after = frames(net)
    return [(now - then) / len(exchanges) for now, then in zip(after, before, strict=True)]


def main():
    # Not the graph's own seed, whose pairs would be its links.
    setup, random = prepare("gnm:256", hello=3600), Random("pairs")
    hosts = {f"h{node}": node for node in setup.topology.nodes}
    with converged(setup, hosts, flood=True) as (emulation, _):
        net = emulation.net
        for host in net.hosts:  # IPv6 has broadcasts of its own.
            host.cmd("sysctl net.ipv6.conf.all.disable_ipv6=1")
        emulation.converge()
        order = random.sample(net.hosts, len(net.hosts))
        questions = [
            (asker, ARP(hwsrc=asker.MAC(), psrc=asker.IP(), pdst=owner.IP()), owner)
            for asker, owner in pairwise(order)
        ]
        arp = mean_cost(net, questions)
        flood = min(mean_cost(net, [(host, b"to everyone")]) for host in order[:FLOODS])
    rows = [(f"ARP and its answer, mean of {len(questions)}", *arp), ("One broadcast", *flood)]
    shown = [(name, *(f"{value:.1f}" for value in values)) for name, *values in rows]
    table("gnm:256", ("Frames", "Between routers", "On all links"), shown)
    target("ARP ÷ flood, between routers", arp[0] / flood[0], most=0.1)
    target("ARP ÷ flood, on all links", arp[1] / flood[1], most=0.1)
    finish()


if __name__ == "__main__":
    main()
