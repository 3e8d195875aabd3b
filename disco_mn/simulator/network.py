"""A simulated network. Routers exchange the same bytes as they would on veth links."""

import gc
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import lru_cache, partial
from itertools import count
from random import Random
from typing import Any

from disco_mn.protocols.base import Protocol, Settings
from disco_mn.protocols.clock import Clock
from disco_mn.router.fleet import FIRST_PORT, Datagrams, Fleet
from disco_mn.simulator.host import SimulatedHost
from disco_mn.simulator.wire import Wire
from disco_mn.topology.costs import Costs
from disco_mn.topology.model import Topology
from disco_mn.topology.shaping import Shaping, shaping_of
from disco_mn.wire.codec import Codec
from disco_mn.wire.frames import Kind, Packet
from disco_mn.wire.names import router_name
from disco_mn.wire.records import Record, decode_record, split_records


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


@dataclass
class SimulatedRouter:
    """The shell round one protocol object."""

    protocol: Protocol = field(init=False)
    ports: dict[int, _Port] = field(default_factory=dict)
    hosts: dict[int, Callable[[Packet], None]] = field(default_factory=dict)

    def transmit(self, port: int, frame: bytes, control: bool) -> None:
        self.ports[port].wire.send(frame, control, self.protocol.counters)

    def deliver(self, packet: Packet) -> None:
        if host := self.hosts.get(packet.dst):
            host(packet)
        else:
            self.protocol.counters["drop.not-a-host"] += 1


class Simulation(Fleet):
    def __init__(
        self, topology: Topology, costs: Costs, protocol: type[Protocol], settings: Settings
    ) -> None:
        self.clock = Clock(1.0)
        self.routers: dict[str, SimulatedRouter] = {}
        self.hosts: dict[str, SimulatedHost] = {}
        self._ports = count(FIRST_PORT)
        self._protocol = protocol
        self._settings = settings
        self._random = Random(settings.seed)
        self._decode = lru_cache(maxsize=1 << 18)(decode_record)
        for node in topology.nodes:
            self.add_router(node)
        for link, cost in zip(topology.links, costs.values, strict=True):
            there, back = (shaping_of(topology, link, end) for end in (link.a, link.b))
            self._connect(link.a, link.b, cost, there, back)

    def add_router(self, name: str) -> None:
        router = self.routers[name] = SimulatedRouter()
        codec = _SharingCodec(router_name(name), self._decode)
        router.protocol = self._protocol(name, self._settings, self.clock, router, codec)

    def attach(self, name: int, router: str, receive: Callable[[Packet], None]) -> None:
        """Make a host's name resident at a router."""
        home = self.routers[router]
        home.hosts[name] = receive
        home.protocol.set_hosts(home.hosts)

    def add_host(self, name: str, router: str) -> None:
        host = self.hosts[name] = SimulatedHost(len(self.hosts) + 1, router)
        self.attach(host.name, router, host.receive)

    def connect(
        self, a: str, b: str, at_a: Datagrams, at_b: Datagrams
    ) -> tuple[Datagrams, Datagrams]:
        port, one, other = next(self._ports), self.hosts[a], self.hosts[b]
        one.ports[port], other.ports[port] = at_a, at_b
        return partial(self._send, one, other, port), partial(self._send, other, one, port)

    def bytes_sent(self) -> dict[tuple[str, str], int]:
        sent: Counter[tuple[str, str]] = Counter()
        for name, router in self.routers.items():
            for port in router.ports.values():
                sent[name, port.peer] += port.wire.sent
        return sent

    def expected_ports(self) -> dict[str, dict[int, str]]:
        return {
            name: {n: port.peer for n, port in router.ports.items() if port.wire.shaping.loss < 1}
            for name, router in self.routers.items()
        }

    def call(self, method: str, arguments: Mapping[str, tuple[Any, ...]]) -> dict[str, Any]:
        return {
            name: getattr(self.routers[name].protocol, method)(*args)
            for name, args in arguments.items()
        }

    def now(self) -> float:
        return self.clock.now

    def wait(self, seconds: float) -> None:
        # Routers make millions of tuples and next to no cycles; looking for those costs a third.
        collecting = gc.isenabled()
        gc.disable()
        try:
            self.clock.run_until(self.clock.now + seconds)
        finally:
            if collecting:
                gc.enable()

    def _send(self, host: SimulatedHost, peer: SimulatedHost, port: int, data: bytes) -> None:
        packet = host.packet_to(peer, port, data)
        self.routers[host.router].protocol.send(peer.name, Kind.IPV4, packet)

    def _connect(self, a: str, b: str, cost: int, there: Shaping, back: Shaping) -> None:
        at_a, at_b = (len(self.routers[end].ports) + 1 for end in (a, b))
        for name, port, peer, peer_port, shaping in (
            (a, at_a, b, at_b, there),
            (b, at_b, a, at_a, back),
        ):
            router, wire = self.routers[name], Wire(self.clock, self._random, shaping)
            wire.receiver = partial(self.routers[peer].protocol.receive, peer_port)
            router.ports[port] = _Port(peer, peer_port, cost, wire)
            router.protocol.links.add(port, cost, shaping.rate, shaping.queue)
            router.protocol.links.set_carrier(port, True)
