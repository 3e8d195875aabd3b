"""RDVRP, after Bak and Cobb, *Randomized Distance-Vector Routing Protocol*, §5.

Each packet goes by a shortest path to a random intermediate router e, and from there to its
destination d. In our header, d is ``dst`` and e is ``landmark``; the paper's bit b is 0 while the
mode is DETOUR, and 1 once it is DIRECT.

The adaptive option answers the paper's closing question with trunk reservation, as telephone
networks use it. A packet is detoured only where its own queue is full, and a detoured packet may
join only queues that are nearly empty. Detours then live on capacity that nobody else wants.
"""

from typing import Annotated, Any, ClassVar
from zlib import crc32

import msgspec

from disco_mn.protocols.base import Drop
from disco_mn.protocols.forwarding import Forwarding, Rules
from disco_mn.protocols.shortest import PathVector, VectorSettings
from disco_mn.wire.ethernet import BARE_TYPES, IPV4, IPV6, contents
from disco_mn.wire.frames import ETHERNET_SIZE, HEADER_SIZE, Kind, Mode, Packet
from disco_mn.wire.names import marked

DETOUR_SHIFT = 2
MAX_DETOURS = 3
"""The two high flag bits count a packet's adaptive detours."""

RESERVED_ABOVE = 0.25
"""The share of a queue beyond which it is closed to detoured packets."""

_DIRECT, _DETOUR = int(Mode.DIRECT), int(Mode.DETOUR)
_TCP, _UDP = 6, 17


class DistanceVector(PathVector):
    """Distance vector: shortest paths, with a route and its cost to every router.

    It is RDVRP with k = 0. It stands in for the paper's SEGAL, and like it never forms a loop.
    """

    carries_paths = False


class RdvrpSettings(VectorSettings, frozen=True, kw_only=True):
    """The options of RDVRP."""

    k: Annotated[int, msgspec.Meta(ge=0)] | None = None
    """The most hops to an intermediate router. By default, the mean distance."""
    adaptive: bool = False
    per_flow: bool = False
    """Choose by a hash of addresses and ports, so that a flow's packets stay in order."""


class Rdvrp(DistanceVector):
    """Randomized distance vector, which spreads load by sending packets via random routers."""

    settings_type = RdvrpSettings
    rule_family = Rules.RANDOMIZED
    waypoints: ClassVar = {**DistanceVector.waypoints, Mode.DIRECT: "unused"}

    def build(self) -> None:
        super().build()
        self.k = 0
        self.intermediates = [self.me]
        self._random = self.context.random("intermediates")

    def routes_changed(self) -> None:
        super().routes_changed()
        hops = {self.me: 0} | {r: entry.announce.hops for r, entry in self.vector.table.items()}
        # As in the paper's program, the mean takes in our own distance of 0.
        self.k = sum(hops.values()) // len(hops) if self.settings.k is None else self.settings.k
        self.intermediates = sorted(router for router in hops if hops[router] <= self.k)

    def launch(self, packet: Packet) -> None:
        if not self.settings.adaptive:
            packet.mode, packet.landmark = _DETOUR, self._choose(packet, self.intermediates)

    def route(self, packet: Packet) -> tuple[int, str]:
        if packet.mode == _DETOUR and packet.landmark == self.me:
            packet.mode = _DIRECT
        port = self.port_to(packet.landmark if packet.mode == _DETOUR else packet.dst)
        if self.settings.adaptive:
            port = self._adapt(packet, port)
        return port, "toward intermediate" if packet.mode == _DETOUR else "shortest path"

    def forwarding_tables(self) -> Forwarding:
        return Forwarding(self.vector.ports, intermediates=self.intermediates)

    @classmethod
    def why_not_repeatable(cls, settings: Any) -> str | None:
        if settings.adaptive or settings.per_flow:
            return "adaptive and per-flow RDVRP choose their way in Python"
        return super().why_not_repeatable(settings)

    @classmethod
    def why_paths_vary(cls, settings: Any) -> str | None:
        if settings.k == 0:
            return None
        if settings.adaptive:
            return "a packet that meets a full queue goes by a random intermediate"
        return f"each {'flow' if settings.per_flow else 'packet'} goes by a random intermediate"

    def tables(self) -> dict[str, object]:
        return super().tables() | {"k": self.k, "intermediates": marked(self.intermediates)}

    def _choose(self, packet: Packet, routers: list[int]) -> int:
        if self.settings.per_flow:
            return routers[crc32(flow_key(packet), self.settings.seed & 0xFFFF_FFFF) % len(routers)]
        return self._random.choice(routers)

    def _adapt(self, packet: Packet, port: int) -> int:
        now, size = self.context.clock.now, ETHERNET_SIZE + HEADER_SIZE + len(packet.payload)
        queues = {number: link.queue for number, link in self.links.by_port.items() if link.queue}
        reserved = {p for p, q in queues.items() if q.backlog(now) > RESERVED_ABOVE * q.limit}
        detours = packet.flags >> DETOUR_SHIFT
        if port in reserved and (detours or not queues[port].fits(size, now)):
            ports = self.vector.ports
            choices = [r for r in self.intermediates if r in ports and ports[r] not in reserved]
            if choices and detours < MAX_DETOURS:
                self.counters["detours"] += 1
                packet.flags += 1 << DETOUR_SHIFT
                packet.mode, packet.landmark = _DETOUR, self._choose(packet, choices)
                port = ports[packet.landmark]
            elif detours:
                raise Drop("congestion")
        if port in queues:
            queues[port].add(size, now)
        return port


def flow_key(packet: Packet) -> bytes:
    """Addresses, protocol and, unless the packet is a fragment, ports."""
    ethertype, start = contents(packet.payload)
    if packet.kind != Kind.ETHERNET:
        ethertype, start = BARE_TYPES.get(packet.kind, b""), 0
    data = packet.payload[start:]
    if ethertype == IPV4 and len(data) >= 20:
        whole = not (data[6] & 0x3F or data[7])
        key, protocol, ports = data[12:20], data[9], data[(data[0] & 15) * 4 :][: 4 * whole]
    elif ethertype == IPV6 and len(data) >= 40:
        key, protocol, ports = data[8:40], data[6], data[40:44]
    else:
        return packet.dst.to_bytes(8, "big")
    return key + bytes([protocol]) + (ports if protocol in (_TCP, _UDP) else b"")
