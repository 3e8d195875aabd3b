"""A topology, built and run in Mininet."""

import re
import socket
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, contextmanager, suppress
from functools import partial
from itertools import count
from typing import Any

import networkx as nx
from mininet.net import Mininet
from pyroute2 import IPRoute

from disco_mn.errors import InputError, RunError
from disco_mn.progress import Progress
from disco_mn.protocols.registry import find_protocol
from disco_mn.router.fleet import FIRST_PORT, Datagrams, Network
from disco_mn.router.loop import Loop
from disco_mn.router.ports import SOCKET_BUFFER, read_burst
from disco_mn.testbed import dynamics
from disco_mn.testbed.capacity import require_room
from disco_mn.testbed.checks import rate_limiter, require, require_essentials
from disco_mn.testbed.fleet import LiveFleet
from disco_mn.testbed.link import DiscoLink
from disco_mn.testbed.machine import socket_in
from disco_mn.testbed.switch import DiscoSwitch
from disco_mn.topology.costs import Costs
from disco_mn.topology.model import Topology
from disco_mn.topology.placement import place
from disco_mn.topology.shaping import shaping_of

_FITS_AN_INTERFACE_NAME = re.compile(r"[A-Za-z0-9]{1,6}")


class Emulation(LiveFleet, Network):
    def __init__(self, net: Mininet, options: Mapping[str, Any]) -> None:
        super().__init__(net.switches)
        self.net = net
        self._options = options
        self._loop = Loop()
        self.clock = self._loop.clock
        self._sockets: list[socket.socket] = []

    def now(self) -> float:
        return self._loop.time()

    def wait(self, seconds: float) -> None:
        self._loop.run(seconds)

    def connect(
        self, a: str, b: str, at_a: Datagrams, at_b: Datagrams
    ) -> tuple[Datagrams, Datagrams]:
        """The sockets live in the hosts' namespaces, and this one process serves them all."""
        hosts, port = self.net.get(a, b), FIRST_PORT + len(self._sockets) // 2
        senders = []
        for host, peer, receive in zip(hosts, hosts[::-1], (at_a, at_b), strict=True):
            self._sockets.append(sock := socket_in(host.pid))
            sock.setblocking(False)
            sock.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, SOCKET_BUFFER)
            sock.bind(("0.0.0.0", port))
            self._loop.watch(sock, partial(read_burst, sock.recv, receive))
            senders.append(partial(_send_datagram, sock, (peer.IP(), port)))
        return senders[0], senders[1]

    def set_link(self, a: str, b: str, state: str) -> None:
        dynamics.set_link(self.switches[a], self.switches[b], state)

    def set_router(self, node: str, state: str) -> None:
        dynamics.set_switch(self.switches[node], state)

    def add_router(self, node: str) -> None:
        name = next(f"n{number}" for number in count(1) if f"n{number}" not in self.net)
        self.switches[node] = self.net.addSwitch(name, node=node, **self._options)
        self.switches[node].start()

    def add_link(self, a: str, b: str, cost: int) -> None:
        link = self.net.addLink(self.switches[a], self.switches[b], cost=cost)
        for intf in (link.intf1, link.intf2):
            intf.node.attach(intf)

    def move_host(self, host: str, node: str) -> None:
        dynamics.move_host(self.net[host], self.switches[node])

    def close(self) -> None:
        for sock in self._sockets:
            sock.close()
        self._loop.close()


def _send_datagram(sock: socket.socket, address: tuple[str, int], data: bytes) -> None:
    with suppress(OSError):  # With its link down or its queue full, a host loses the datagram.
        sock.sendto(data, address)


def short_names(topology: Topology) -> dict[str, str]:
    """What follows the s of each node's switch: its id if all ids are plain, else its number.

    Users' text must not reach an interface name or a shell.
    """
    if all(_FITS_AN_INTERFACE_NAME.fullmatch(node) for node in topology.nodes):
        return {node: node for node in topology.nodes}
    return {node: str(number) for number, node in enumerate(topology.nodes, 1)}


@contextmanager
def emulate(
    topology: Topology,
    costs: Costs,
    hosts: Mapping[str, str],
    options: Mapping[str, Any],
    progress: Progress,
    servers: Sequence[str] = (),
) -> Iterator[Emulation]:
    """Boot a network, with each of ``hosts`` at its node. ``options`` go to every switch."""
    names = {f"s{short}" for short in short_names(topology).values()}
    if taken := hosts.keys() & names:
        raise InputError(f"{min(taken)} names both a host and a switch; rename the host")
    require_essentials()
    if any(link.rate for link in topology.links):
        require(rate_limiter())
    Mininet.init()  # It raises some limits, so it goes before we look at them.
    routes = find_protocol(options["protocol"]).table_size(len(names))
    places: dict[str, dict[str, str]] = {}
    if servers:
        from disco_mn.testbed.cluster import DiscoCluster

        net = DiscoCluster(servers=servers, build=False)
        graph = nx.empty_graph(topology.nodes)
        graph.add_edges_from((link.a, link.b) for link in topology.links)
        places = {node: {"server": server} for node, server in place(graph, servers).items()}
    else:
        require_room(len(names), len(topology.links), len(hosts), routes)
        net = Mininet(switch=DiscoSwitch, link=DiscoLink, controller=None, build=False)
    try:
        build(net, topology, costs, hosts, options, progress, places)
        progress.stage("Starting routers")
        net.start()
        with closing(Emulation(net, options)) as emulation:
            yield emulation
    finally:
        progress.stage("Cleaning up")
        tear_down(net)


def build(
    net: Mininet,
    topology: Topology,
    costs: Costs,
    hosts: Mapping[str, str],
    options: Mapping[str, Any],
    progress: Progress,
    places: Mapping[str, Mapping[str, str]] | None = None,
) -> None:
    """``places`` holds the keywords that put a node's switch and hosts on a server."""
    places = places or {}
    names = {node: f"s{short}" for node, short in short_names(topology).items()}
    progress.stage("Making namespaces", len(names))
    for node, name in names.items():
        pin = topology.nodes[node].landmark
        own = {"landmark": pin} if pin is not None and "landmark" in options else {}
        net.addSwitch(name, node=node, batch=True, **{**options, **own}, **places.get(node, {}))
        progress.reach(len(net.switches))
    progress.stage("Making links", len(topology.links) + len(hosts))
    with IPRoute() as netlink:
        add_link = partial(net.addLink, cls=DiscoLink, netlink=netlink)
        for link, cost in zip(topology.links, costs.values, strict=True):
            there, back = ({"shaping": shaping_of(topology, link, n)} for n in (link.a, link.b))
            add_link(names[link.a], names[link.b], cost=cost, params1=there, params2=back)
            progress.reach(len(net.links))
        for host, node in hosts.items():
            add_link(net.addHost(host, **places.get(node, {})), names[node])
            progress.reach(len(net.links))


def tear_down(net: Mininet) -> None:
    """End every node. The links go with the namespaces, far faster than one by one."""
    with suppress(RunError):  # A server may have gone.
        DiscoSwitch.batchShutdown(
            [s for s in net.switches if isinstance(s, DiscoSwitch) and s.shell]
        )
    for node in (*net.switches, *net.hosts):
        if node.shell:
            node.terminate()
