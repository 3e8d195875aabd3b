"""A topology, built and run in Mininet."""

from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager, suppress
from functools import partial
from typing import Any

import networkx as nx
from mininet.net import Mininet
from mininet.util import macColonHex

from disco_mn.errors import InputError, RunError
from disco_mn.privileges import is_rootless
from disco_mn.progress import Progress
from disco_mn.protocols.registry import find_routing, pin_in_force
from disco_mn.router.loop import set_wall_time
from disco_mn.testbed.daemons.switch import DaemonSwitch, prepare_node
from disco_mn.testbed.links.link import DiscoLink
from disco_mn.testbed.plugin.dynamics import change_link, set_link
from disco_mn.testbed.plugin.switch import DiscoSwitch
from disco_mn.testbed.processes.machine import HERE, machine_of
from disco_mn.testbed.processes.workers import cores
from disco_mn.testbed.readiness.capacity import (
    NEIGHBOURS_A_LINK,
    doubt_about_neighbours,
    make_room_for_neighbours,
    require_room,
)
from disco_mn.testbed.readiness.checks import rate_limiter, require, require_essentials
from disco_mn.testbed.runs.daemons import DaemonEmulation
from disco_mn.testbed.runs.emulation import Emulation
from disco_mn.topology.costs import Costs
from disco_mn.topology.model import Topology
from disco_mn.topology.naming import switch_names
from disco_mn.topology.placement import place
from disco_mn.topology.shaping import shaping_of


@contextmanager
def emulate(
    topology: Topology,
    costs: Costs,
    hosts: Mapping[str, str],
    options: Mapping[str, Any],
    progress: Progress,
    servers: Sequence[str] = (),
    slowdown: float = 1.0,
    absent: Mapping[tuple[str, str], str] | None = None,
    keep_fifos: bool = False,
) -> Iterator[Emulation]:
    """Boot a network, with each of ``hosts`` at its node. ``options`` go to every switch.

    ``absent`` links start in the state given. ``keep_fifos`` is as in :class:`Emulation`.
    """
    options = {"wait": False, **options}  # The caller does, with a progress bar.
    kind = DaemonSwitch if "daemon" in options else DiscoSwitch
    names = set(switch_names(topology).values())
    if taken := hosts.keys() & names:
        raise InputError(f"{min(taken)} names both a host and a switch; rename the host")
    require_essentials()
    if any(link.rate for link in topology.links):
        require(rate_limiter())
    set_wall_time()
    Mininet.inited |= is_rootless()  # It would only fail to raise the machine's limits.
    Mininet.init()  # It raises some limits, so it goes before we look at them.
    routes = find_routing(options["protocol"]).table_size(len(names))
    by_daemons = NEIGHBOURS_A_LINK * (len(topology.links) + len(hosts)) * (kind is DaemonSwitch)
    by_hosts = len(hosts) * (len(hosts) - 1) * options.get("flood", False)
    if doubt := doubt_about_neighbours(by_daemons + by_hosts):
        progress.notice(doubt)
    places: dict[str, dict[str, str]] = {}
    if servers:
        from disco_mn.testbed.servers.cluster import DiscoCluster

        net = DiscoCluster(servers=servers, build=False)
        graph = nx.empty_graph(topology.nodes)
        graph.add_edges_from((link.a, link.b) for link in topology.links)
        places = {node: {"server": server} for node, server in place(graph, servers).items()}
    else:
        shared = options.get("processes") == "shared"
        require_room(len(names), len(topology.links), len(hosts), routes, shared)
        net = Mininet(switch=kind, link=DiscoLink, controller=None, build=False)
    try:
        build(net, topology, costs, hosts, options, progress, places)
        switches = {switch.node: switch for switch in net.switches}
        for link in topology.links if keep_fifos else ():
            for state in ("silent", "up"):
                change_link(switches[link.a], switches[link.b], state, keep_fifo=True)
        for (a, b), state in (absent or {}).items():
            set_link(switches[a], switches[b], state)
        progress.stage("Starting routers")
        emulation: Emulation
        if kind is DaemonSwitch:
            make_room_for_neighbours(len(net.links))
            net.build()
            emulation = DaemonEmulation(net, options)
        else:
            net.start()
            emulation = Emulation(net, options, slowdown)
        with closing(emulation):
            emulation.keep_fifos = keep_fifos
            if kind is DaemonSwitch:
                net.start()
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
    names = switch_names(topology)

    numbers = {node: number for number, node in enumerate(names, 1)}

    def add_switch(node: str) -> Any:
        pin = pin_in_force(options.get("landmarks"), topology.nodes[node].landmark)
        own: dict[str, object] = (
            {"landmark": pin} if pin is not None and "landmark" in options else {}
        )
        own |= {"number": numbers[node]} if "daemon" in options else {}
        keywords = {**options, **own, **places.get(node, {})}
        return net.addSwitch(names[node], node=node, batch=True, **keywords)

    progress.stage("Making namespaces", len(names))
    first, *rest = names
    switches = [add_switch(first)]  # It sets up what all share.
    # Most of the time goes in waiting for each switch's shell.
    with ThreadPoolExecutor(1 if places else 2 * cores()) as pool:
        for switch in pool.map(add_switch, rest):
            switches.append(switch)
            progress.reach(len(switches))
    net.switches[-len(switches) :] = switches
    progress.stage("Making links", len(topology.links) + len(hosts))
    add_link = partial(net.addLink, cls=DiscoLink)
    for link, cost in zip(topology.links, costs.values, strict=True):
        there, back = ({"shaping": shaping_of(topology, link, n)} for n in (link.a, link.b))
        add_link(names[link.a], names[link.b], cost=cost, params1=there, params2=back)
        progress.reach(len(net.links))
    for host, node in hosts.items():
        # A MAC address is a name, and so can decide a path. These are the same in every run.
        mac = macColonHex(2 << 40 | len(net.hosts) + 1)
        added = net.addHost(host, **places.get(node, {}))
        if daemon := options.get("daemon"):
            prepare_node(added, ipv6=daemon.overlay, forwarding=False)
        add_link(added, names[node], addr1=mac)
        progress.reach(len(net.links))


def tear_down(net: Mininet) -> None:
    """End every node. The links go with the namespaces, far faster than one by one."""
    for kind in (DiscoSwitch, DaemonSwitch):
        with suppress(RunError):  # A server may have gone.
            kind.batchShutdown([s for s in net.switches if isinstance(s, kind) and s.shell])
    shells = []
    for node in (*net.switches, *net.hosts):
        if node.shell:
            if machine_of(node) is HERE:  # Each shell takes milliseconds to end, mostly asleep.
                shells.append(node.shell)
                node.waitExited = False
            node.terminate()
    for shell in shells:
        shell.wait()
