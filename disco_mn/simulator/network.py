"""A simulated network. Routers exchange the same bytes as they would on veth links."""

from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import lru_cache, partial
from itertools import count
from random import Random
from typing import Any, TypeVar

from disco_mn.collector import collector_paused
from disco_mn.errors import InputError, printable
from disco_mn.protocols.base import Protocol, Settings
from disco_mn.protocols.registry import pinned
from disco_mn.protocols.shared.clock import Clock
from disco_mn.protocols.shared.vector import MAX_RESIDENTS
from disco_mn.router.calls import Call, Router
from disco_mn.router.network import (
    FIRST_PORT,
    Condition,
    Datagrams,
    Hosts,
    Network,
    PacketCounts,
    Reading,
    Tap,
)
from disco_mn.router.router_set import LinkEnd, LinkTo, carries_frames
from disco_mn.simulator.host import SimulatedHost
from disco_mn.simulator.wire import Wire, WireTap
from disco_mn.topology.costs import Costs
from disco_mn.topology.model import Topology
from disco_mn.topology.shaping import Shaping, shaping_of
from disco_mn.wire.codec import Codec
from disco_mn.wire.frames import Kind, Packet
from disco_mn.wire.names import router_name
from disco_mn.wire.records import Record, decode_record, split_records

START = 1.0
"""What the clock reads at first."""

_T = TypeVar("_T")


class _SharingCodec(Codec):
    """A record goes to all of a router's neighbours. They parse it once and share the result."""

    def __init__(self, router: int, decode: Callable[[bytes], Record]) -> None:
        super().__init__(router)
        self._decode = decode

    def records(self, payload: bytes) -> list[Record]:
        return list(map(self._decode, split_records(payload)))


@dataclass
class _Port:
    peer: str
    peer_port: int
    cost: int
    wire: Wire
    state: str = "up"


@dataclass
class SimulatedRouter(Router):
    """One router of a simulation: its protocol object, its ports and its hosts."""

    protocol: Protocol = field(init=False)
    power: str = "stopped"
    ports: dict[int, _Port] = field(default_factory=dict)
    heard: dict[int, str] = field(default_factory=dict)
    """The ports that carry frames both ways, and where they lead."""
    hosts: dict[int, Callable[[Packet], None]] = field(default_factory=dict)

    def transmit(self, port: int, frame: bytes, control: bool) -> None:
        self.ports[port].wire.send(frame, control, self.protocol.counters)

    def deliver(self, packet: Packet) -> None:
        if host := self.hosts.get(packet.dst):
            host(packet)
        else:
            self.protocol.counters["drop.not-a-host"] += 1

    def open(self, number: int) -> None:
        if self.power == "running":
            cost, shaping = self.ports[number].cost, self.ports[number].wire.shaping
            self.protocol.links.add(number, cost, shaping.rate, shaping.queue)

    def end(self, number: int) -> LinkEnd:
        port = self.ports[number]
        plugged = port.state != "down" and self.power != "stopped"
        mute = port.state == "silent" or port.wire.shaping.loss >= 1
        return LinkEnd(self.power == "running", plugged, mute)

    def announce_hosts(self) -> None:
        if self.power == "running":
            self.protocol.set_hosts(self.hosts)


class Simulation(Network, Hosts):
    """A network of protocol objects, joined by simulated links on one virtual clock."""

    def __init__(
        self, topology: Topology, costs: Costs, protocol: type[Protocol], settings: Settings
    ) -> None:
        self.clock = Clock(START)
        self.hosts_here = self
        self.routers: dict[str, SimulatedRouter] = {}
        self.hosts: dict[str, SimulatedHost] = {}
        self._ports, self._addresses = count(FIRST_PORT), count(1)
        self._left_hosts = 0
        self._past_counts: Counter[str] = Counter()
        self._protocol = protocol
        self._settings = settings
        self._pins = {node.id: node.landmark for node in topology.nodes.values()}
        self._random = Random(settings.seed)
        self._decode = lru_cache(maxsize=min(256 * len(topology.nodes), 1 << 18))(decode_record)
        edges = [(link.a, link.b) for link in topology.links]
        self._briefing = protocol.overseer and protocol.overseer(
            settings, list(topology.nodes), edges
        )
        for node in topology.nodes:
            self.add_router(node)
        for link, cost in zip(topology.links, costs.values, strict=True):
            there, back = (shaping_of(topology, link, end) for end in (link.a, link.b))
            self._join(link.a, link.b, cost, there, back)

    # Building and breaking.

    def add_router(self, node: str) -> None:
        self.routers[node] = SimulatedRouter()
        self.set_router(node, "running")

    def add_link(self, a: str, b: str, cost: int) -> None:
        self._join(a, b, cost, Shaping(), Shaping())

    def set_router(self, node: str, state: str) -> None:
        router = self.routers[node]
        if state == router.power or (state, router.power) == ("killed", "stopped"):
            return
        if router.power == "running":
            self._past_counts.update(router.protocol.counters)
        router.power = state
        if state == "running":
            codec = _SharingCodec(router_name(node), self._decode)
            router.protocol = self._protocol(
                node, pinned(self._settings, self._pins.get(node)), self.clock, router, codec
            )
            router.protocol.brief(self._briefing)
            router.announce_hosts()
        else:
            router.protocol.context.stop()
        for number in router.ports:
            router.open(number)
        for number in router.ports:
            self._update(node, number)

    def set_link(self, a: str, b: str, state: str) -> None:
        for number, port in self.routers[a].ports.items():
            if port.peer == b:
                port.state = self._far_end(port).state = state
                self._update(a, number)

    def set_delay(self, a: str, b: str, seconds: float) -> None:
        for port in self.routers[a].ports.values():
            for wire in (port.wire, self._far_end(port).wire) if port.peer == b else ():
                wire.shaping = wire.shaping._replace(delay=seconds)

    def attach(self, name: int, router: str, receive: Callable[[Packet], None]) -> None:
        """Make a host's name resident at a router."""
        hosts = self.routers[router].hosts
        if name not in hosts and len(hosts) >= MAX_RESIDENTS:
            raise InputError(
                f"router {printable(router)} already has {MAX_RESIDENTS:,} hosts, its limit; "
                "use fewer hosts, or more routers",
                "hosts",
            )
        hosts[name] = receive
        self.routers[router].announce_hosts()

    def add_host(self, host: str, node: str) -> None:
        added = SimulatedHost(next(self._addresses), node)
        self.attach(added.name, node, added.receive)
        self.hosts[host] = added

    def remove_host(self, host: str) -> None:
        gone = self.hosts.pop(host)
        del self.routers[gone.router].hosts[gone.name]
        self.routers[gone.router].announce_hosts()

    def move_host(self, host: str, node: str) -> None:
        mover = self.hosts[host]
        if node != mover.router:
            self.attach(mover.name, node, mover.receive)
            self.remove_host(host)
            self.hosts[host], mover.router = mover, node

    # Running and watching.

    def connect(
        self, a: str, b: str, at_a: Datagrams, at_b: Datagrams
    ) -> tuple[Datagrams, Datagrams]:
        port, one, other = next(self._ports), self.hosts[a], self.hosts[b]
        one.ports[port], other.ports[port] = at_a, at_b
        return partial(self._send, one, other, port), partial(self._send, other, one, port)

    def carried(self) -> dict[tuple[str, str], Reading]:
        sent: Counter[tuple[str, str]] = Counter()
        for name, router in self.routers.items():
            for port in router.ports.values():
                sent[name, port.peer] += port.wire.sent
        return {ends: Reading(self.clock.now, size) for ends, size in sent.items()}

    def packet_counts(self) -> PacketCounts:
        counts = self._past_counts.copy()
        for router in self.routers.values():
            counts["drop.link-down"] += sum(port.wire.lost for port in router.ports.values())
            if router.power == "running":
                counts.update(router.protocol.counters)
        return PacketCounts(self._left_hosts, counts["delivered"], counts)

    def condition(self) -> Condition:
        links = {
            (name, port.peer): (port.state, port.cost)
            for name, router in self.routers.items()
            for port in router.ports.values()
            if name < port.peer
        }
        routers = {name: router.power for name, router in self.routers.items()}
        hosts = {name: host.router for name, host in self.hosts.items()}
        delays = {
            (name, port.peer): port.wire.shaping.delay
            for name, router in self.routers.items()
            for port in router.ports.values()
            if port.wire.shaping.delay
        }
        return Condition(routers, links, hosts, dict.fromkeys(hosts, "up"), delays)

    def tap(self, a: str, b: str) -> Tap:
        port = next(port for port in self.routers[a].ports.values() if port.peer == b)
        return WireTap(self.clock, [port.wire, self._far_end(port).wire])

    def name_of(self, host: str) -> int:
        return self.hosts[host].name

    def addresses(self) -> list[bytes]:
        return [host.address for host in self.hosts.values()]

    def tell_time(self, when: float) -> str:
        return f"{when - START:.6f}"

    def running(self) -> list[str]:
        return [name for name, router in self.routers.items() if router.power == "running"]

    def expected_ports(self) -> dict[str, dict[int, str]]:
        return {name: self.routers[name].heard.copy() for name in self.running()}

    def links_of(self, router: str) -> list[LinkTo]:
        return [
            LinkTo(
                port.peer,
                port.state == "silent",
                self.routers[port.peer].power == "killed",
                port.wire.shaping.loss,
            )
            for port in self.routers[router].ports.values()
        ]

    def call(self, calls: Mapping[str, Call[Router, _T]]) -> dict[str, _T]:
        return {name: asked.on(self.routers[name]) for name, asked in calls.items()}

    @collector_paused()
    def converge(self, *args: Any, **kwargs: Any) -> float:
        return super().converge(*args, **kwargs)

    def now(self) -> float:
        return self.clock.now

    def wait(self, seconds: float) -> None:
        with collector_paused():
            self.clock.run_until(self.clock.now + seconds)

    def _send(self, host: SimulatedHost, peer: SimulatedHost, port: int, data: bytes) -> None:
        router = self.routers[host.router]
        self._left_hosts += router.power != "stopped"
        if router.power == "running":
            router.protocol.send(peer.name, Kind.ETHERNET, host.frame_to(peer, port, data))
        elif router.power == "killed":
            self._past_counts["drop.link-down"] += 1

    def _join(self, a: str, b: str, cost: int, there: Shaping, back: Shaping) -> None:
        at_a, at_b = (len(self.routers[end].ports) + 1 for end in (a, b))
        for name, port, peer, peer_port, shaping in (
            (a, at_a, b, at_b, there),
            (b, at_b, a, at_a, back),
        ):
            wire = Wire(self.clock, self._random, shaping)
            self.routers[name].ports[port] = _Port(peer, peer_port, cost, wire)
            self.routers[name].open(port)
        self._update(a, at_a)

    def _far_end(self, port: _Port) -> _Port:
        return self.routers[port.peer].ports[port.peer_port]

    def _update(self, node: str, number: int) -> None:
        """Make both directions of a link do what its state and its routers' states imply."""
        port = self.routers[node].ports[number]
        ends = [(self.routers[node], number), (self.routers[port.peer], port.peer_port)]
        carrier = all(router.end(near).plugged for router, near in ends)
        for (router, near), (peer, far) in (ends, ends[::-1]):
            heard = carries_frames(router.end(near), peer.end(far))
            router.ports[near].wire.receiver = (
                partial(peer.protocol.receive, far) if heard else None
            )
            if router.power == "running":
                router.protocol.links.set_carrier(near, carrier)
        for router, near in ends:
            router.heard.pop(near, None)
            if port.wire.receiver and self._far_end(port).wire.receiver:
                router.heard[near] = router.ports[near].peer
