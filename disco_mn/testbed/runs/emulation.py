"""A running Mininet network, as measurements see it."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from itertools import count
from typing import Any, TypeVar

from mininet.net import Mininet

from disco_mn.errors import InputError
from disco_mn.router.calls import Router, call
from disco_mn.router.linux import inside_namespace
from disco_mn.router.network import AsBuilt, Condition, Hosts, Network, PacketCounts, Reading, Tap
from disco_mn.router.tap import InterfaceTap
from disco_mn.testbed.links.link import is_router, other_end, requested
from disco_mn.testbed.links.meters import (
    host_offloads,
    kernels,
    megabytes,
    meters,
    processor_seconds,
    queues,
    tcp_segments,
)
from disco_mn.testbed.plugin import debug, dynamics
from disco_mn.testbed.plugin.ports import ends, link_cost
from disco_mn.testbed.plugin.router_set import LiveRouterSet
from disco_mn.testbed.processes.machine import HERE, Machine, machine_of
from disco_mn.testbed.processes.workers import Launcher
from disco_mn.testbed.runs.hosts import LiveHosts, Place, on_server

_HEALTH = ("down", "silent", "up")
_T = TypeVar("_T")


class Emulation(LiveRouterSet, Network):
    """A running Mininet network, which measures can load, change and question.

    With a ``slowdown``, each of its seconds takes that many real ones.
    """

    hosts_here: LiveHosts
    keep_fifos = False
    """Whether unshaped links keep the FIFO that silences them, so that they change quickly."""

    def __init__(self, net: Mininet, options: Mapping[str, Any], slowdown: float = 1.0) -> None:
        super().__init__(net.switches)
        self.net = net
        self.hosts_here = LiveHosts(self._places(HERE), slowdown)
        self._options = options
        self._slowdown = slowdown
        self._past_counts: Counter[str] = Counter()
        """What would otherwise be forgotten with a router or a queue."""
        self._audited = False
        """Whether packets are being counted. Only then must a change keep the counts."""

    def now(self) -> float:
        return self.hosts_here.loop.time()

    def wait(self, seconds: float) -> None:
        self.hosts_here.loop.run(seconds)

    def close(self) -> None:
        self.hosts_here.close()

    def on_machines(self, factory: Callable[[Hosts], _T]) -> list[_T]:
        return [
            factory(self.hosts_here)
            if machine is HERE
            else machine.make(on_server, factory, self._places(machine), self._slowdown)
            for machine in dict.fromkeys(map(machine_of, self.net.hosts))
        ]

    # Watching.

    def as_built(self) -> AsBuilt:
        return {
            "datapath": "+".join(sorted({switch.datapath for switch in self.switches.values()})),
            "offloads": host_offloads(self.net.hosts),
            "kernels": kernels(self.net.switches),
        }

    def processor_seconds(self) -> dict[int, float]:
        return {pid: processor_seconds(pid) for pid in set(self._pids())}

    def megabytes(self) -> list[float]:
        routers = Counter(self._pids())
        return [mb for pid, n in routers.items() for mb in [megabytes(pid) / n] * n]

    def carried(self) -> dict[tuple[str, str], Reading]:
        return {
            (node, far.node): Reading(meter.time / self._slowdown, meter.bytes_out)
            for node, switch in self.switches.items()
            for intf, meter in meters(switch).items()
            if is_router(far := other_end(intf).node)
        }

    def packet_counts(self) -> PacketCounts:
        counts, self._audited = self._past_counts.copy(), True
        for router_counts in self.ask_all(Router.counts).values():
            counts.update(_unseen_by_kernel(router_counts))
        counts.update(_kernel_drops(self.switches.values()))
        hosts = list(map(_sent_and_received, self.net.hosts))
        return PacketCounts(sum(sent for sent, _ in hosts), sum(got for _, got in hosts), counts)

    def condition(self) -> Condition:
        self.switches = {s.node: s for s in self.net.switches if is_router(s)}  # A prompt may add.
        now = Condition({node: s.power() for node, s in self.switches.items()}, {}, {}, {}, {})
        for node, switch in self.switches.items():
            for _, near, far in ends(switch):
                if not is_router(far.node):
                    now.hosts[far.node.name] = node
                    now.host_links[far.node.name] = switch.host_link_state(near)
                elif node < far.node.node:
                    self._add_link_to(now, near, far)
        return now

    def _add_link_to(self, condition: Condition, near: Any, far: Any) -> None:
        """A link is as bad as its worse end. Parallel ones are as good as the best."""
        link = near.node.node, far.node.node
        state = min(near.node.port_state(near), far.node.port_state(far), key=_HEALTH.index)
        found = state, link_cost(near, far)
        if link not in condition.links or _merit(*found) > _merit(*condition.links[link]):
            condition.links[link] = found
            for way, sender in ((link, near), (link[::-1], far)):
                condition.delays.pop(way, None)
                if delay := requested(sender).delay:
                    condition.delays[way] = delay / self._slowdown

    def stirred(self) -> bool:
        return bool(Launcher.current and Launcher.current.rang())

    def tap(self, a: str, b: str) -> Tap:
        (near, _), *parallel = self.switches[a].connectionsTo(self.switches[b])
        if parallel:
            raise InputError(f"several links join {a} and {b}; run tcpdump on one, with exec")
        with inside_namespace(near.node.pid):
            return InterfaceTap(near.name)

    def name_of(self, host: str) -> int:
        return debug.name_of(self.net[host])

    # Building and breaking.

    def set_link(self, a: str, b: str, state: str) -> None:
        near, far = self.switches[a], self.switches[b]
        if state != "up" and self._audited:
            self._write_off(end for link in near.connectionsTo(far) for end in link)
        with self._keeping_drops(near, far):
            dynamics.change_link(near, far, state, keep_fifo=self.keep_fifos)

    def set_delay(self, a: str, b: str, seconds: float) -> None:
        dynamics.set_delay(self.switches[a], self.switches[b], seconds)

    def set_router(self, node: str, state: str) -> None:
        switch = self.switches[node]
        if state != "running" and switch.router:
            for counts in self.poll({node: call(Router.counts)}).values():  # It may be stuck.
                self._past_counts.update(_unseen_by_kernel(counts))
        if state == "stopped":
            self._write_off(end for _, *link in ends(switch) for end in link)
        with self._keeping_drops(switch):
            dynamics.set_switch(switch, state)

    def add_router(self, node: str) -> None:
        name = next(f"n{number}" for number in count(1) if f"n{number}" not in self.net)
        self.switches[node] = self.net.addSwitch(name, node=node, **self._options)
        self.switches[node].start()

    def add_link(self, a: str, b: str, cost: int) -> None:
        self.net.addLink(self.switches[a], self.switches[b], cost=cost)

    def move_host(self, host: str, node: str) -> None:
        with self._keeping_drops(dynamics.switch_end(self.net[host]).node, self.switches[node]):
            dynamics.move_host(self.net[host], self.switches[node])

    @contextmanager
    def _keeping_drops(self, *switches: Any) -> Iterator[None]:
        """Carry the totals across a change that resets, moves or redefines the kernel's counts."""
        switches = switches if self._audited else ()
        before = _kernel_drops(set(switches))
        yield
        self._past_counts.update(before)
        self._past_counts.subtract(_kernel_drops(set(switches)))

    def _write_off(self, interfaces: Iterable[Any]) -> None:
        """The kernel empties the queue of a link that is cut, and counts none of it."""
        for intf in interfaces:
            if queue := queues(intf.node).get(intf):
                self._past_counts["drop.link-down"] += queue.waiting

    def _pids(self) -> list[int]:
        here = [s.router for s in self.switches.values() if machine_of(s) is HERE]
        return [router.pid for router in here if router and router.running]

    def _places(self, machine: Machine) -> dict[str, Place]:
        return {
            host.name: Place(
                host.IP(),
                host.pid if machine_of(host) is machine else None,
                host.intf().name,
                host.MAC(),
            )
            for host in self.net.hosts
        }


def _merit(state: str, cost: int) -> tuple[int, int]:
    return _HEALTH.index(state), -cost


def _sent_and_received(host: Any) -> tuple[int, int]:
    """Frames as a wire would count them. An interface counts a large frame of TCP as one."""
    if "tso" in host_offloads([host]) and (segments := tcp_segments(host))[0]:
        return segments
    found = meters(host).values()
    return sum(meter.frames_out for meter in found), sum(meter.frames_in for meter in found)


def _unseen_by_kernel(counts: Mapping[str, int]) -> dict[str, int]:
    """A router hears of only some of the frames that queues refuse. The kernel counts them all."""
    return {name: number for name, number in counts.items() if name != "drop.queue-full"}


def _kernel_drops(switches: Iterable[Any]) -> Counter[str]:
    counts: Counter[str] = Counter()
    for switch in switches:
        counts["drop.qdisc"] += sum(queue.dropped for queue in queues(switch).values())
        for meter in meters(switch).values():
            counts["drop.interface"] += meter.refused
            counts["drop.router-down"] += 0 if switch.router else meter.frames_in
    return counts
