"""What a first ARP exchange costs on gnm:256, beside one broadcast. Each router has a host.

Frames are counted by the kernel, on every link and of every kind, so routing's own are included.
"""

import socket
import time
from random import Random
from statistics import fmean

from common import finish, table, target
from scapy.layers.l2 import ARP, Ether

from disco_mn.experiments.setup import converged, prepare
from disco_mn.router.linux import inside_namespace
from disco_mn.testbed.links.link import is_router, other_end
from disco_mn.testbed.links.meters import meters

SAMPLES = 30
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


def cost(net, host, frame, answerer=None):
    with inside_namespace(host.pid):
        sock = socket.socket(socket.AF_PACKET, socket.SOCK_RAW, 0)
    with sock:
        sock.bind((host.intf().name, 0x0806))
        sock.settimeout(5)
        before = frames(net)
        sock.send(bytes(Ether(src=host.MAC(), dst=BROADCAST) / frame))
        assert not answerer or Ether(sock.recv(99))[ARP].hwsrc == answerer.MAC()
        time.sleep(AFTERMATH)
    return [after - earlier for after, earlier in zip(frames(net), before, strict=True)]


def main():
    setup, random = prepare("gnm:256", hello=3600), Random(0)
    hosts = {f"h{node}": node for node in setup.topology.nodes}
    with converged(setup, hosts, flood=True) as (emulation, _):
        net, questions, floods = emulation.net, [], []
        for host in net.hosts:  # IPv6 has broadcasts of its own.
            host.cmd("sysctl net.ipv6.conf.all.disable_ipv6=1")
        emulation.converge()
        for _ in range(SAMPLES):
            asker, owner = random.sample(net.hosts, 2)
            question = ARP(hwsrc=asker.MAC(), psrc=asker.IP(), pdst=owner.IP())
            questions.append(cost(net, asker, question, owner))
            floods.append(cost(net, asker, b"to everyone"))
    arp, flood = (
        [fmean(column) for column in zip(*rows, strict=True)] for rows in (questions, floods)
    )
    rows = [("ARP, question and answer", *arp), ("One broadcast", *flood)]
    shown = [(name, *(f"{value:.1f}" for value in values)) for name, *values in rows]
    table(f"gnm:256, means of {SAMPLES}", ("Frames", "Between routers", "On all links"), shown)
    target("ARP ÷ flood, between routers", arp[0] / flood[0], most=0.1)
    target("ARP ÷ flood, on all links", arp[1] / flood[1], most=0.1)
    finish()


if __name__ == "__main__":
    main()
