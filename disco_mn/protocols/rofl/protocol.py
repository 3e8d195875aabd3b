"""ROFL's forwarding rules, and the wiring of its parts.

On the wire a data packet's ``dst`` is an ID, and ``landmark`` is the ID that it is aimed at for
now: the closest so far that is not past ``dst``. ``route`` leads there from the router in ``src``.
"""

from collections.abc import Iterable
from hashlib import sha256
from typing import Annotated, ClassVar

import msgspec

from disco_mn.protocols.base import Drop, Protocol, Settings, shown_route
from disco_mn.protocols.rofl.cache import Cache
from disco_mn.protocols.rofl.keys import Proof, id_of_name, is_proven, prove
from disco_mn.protocols.rofl.linkstate import Map
from disco_mn.protocols.rofl.pointers import Pointers, Resident
from disco_mn.protocols.rofl.records import Join, Teardown
from disco_mn.protocols.shared.address import Address
from disco_mn.protocols.shared.courier import Courier, Stale
from disco_mn.protocols.shared.links import Link
from disco_mn.protocols.shared.ring import gap
from disco_mn.wire.frames import FALLBACK, Kind, Mode, Packet
from disco_mn.wire.labels import MAX_ROUTE_BITS
from disco_mn.wire.names import NOBODY, FlatName, marked

DATA_HOP_LIMIT = 0xFFFF
"""A packet may walk half the ring. It cannot loop, as each aim is closer than the last."""


class RoflSettings(Settings, frozen=True, kw_only=True):
    """The options of ROFL."""

    cache: Annotated[int, msgspec.Meta(ge=0)] = 256
    """The most pointers that a router keeps from joins passing through."""
    successors: Annotated[int, msgspec.Meta(ge=1, le=8)] = 2
    """The size of a successor group. As many predecessors are kept."""
    max_ids: Annotated[int, msgspec.Meta(ge=1)] = 1024
    ephemeral: bool = False
    """Whether this router's hosts stay off the ring, known only to their predecessors."""
    secret: str = ""
    """With the seed, what the domain's keys are derived from."""
    finger_bits: Annotated[int, msgspec.Meta(ge=0, le=8)] = 4
    """Between domains: the size of a digit in the proximity tables; 0 for none."""
    scoped: bool = True
    """Between domains: whether a packet keeps to the lowest level that holds both its ends."""

    @property
    def domain_secret(self) -> str:
        return f"{self.seed}/{self.secret}"


class Rofl(Protocol):
    """Routing on Flat Labels, which forwards round a ring of IDs over a link-state map."""

    settings_type = RoflSettings
    waypoints: ClassVar = {Mode.LABELS: "ring ID"}

    @classmethod
    def options_to_match(cls, settings: RoflSettings) -> dict[str, object]:
        digest = sha256(settings.secret.encode()).hexdigest()[:8]
        return super().options_to_match(settings) | {"secret": f"one with the hash {digest}"}

    def build(self) -> None:
        context, settings = self.context, self.settings
        self._secret = settings.domain_secret
        self.member = id_of_name(self._secret, self.me)
        self.map = Map(context, self.links, self.member, self._map_changed)
        self.courier = Courier(context, self.links, self._message)
        self.pointers = Pointers(
            context, self.courier, self.map, settings.successors, settings.max_ids
        )
        self.cache = Cache(settings.cache)
        self.courier.handle(Stale, lambda router, stale: self.cache.discard(stale.name, router))
        self.set_hosts(())

    def set_hosts(self, names: Iterable[int]) -> None:
        """Over the cap, the IDs that have joined already keep their place."""
        super().set_hosts(names)
        old = {own.name: own for own in self.pointers.residents.values()}
        order = sorted(self.residents, key=lambda name: (name != self.me, name not in old, name))
        admitted, cap = {}, self.settings.max_ids
        for name in order[:cap]:
            ephemeral = self.settings.ephemeral and name != self.me
            admitted[id_of_name(self._secret, name)] = old.get(name) or Resident(
                name, ephemeral, prove(self._secret, name, self.me, ephemeral)
            )
        if refused := order[cap:]:
            self.counters["drop.id-cap"] += len(refused)
            self.context.log(f"{len(refused)} host addresses are over max_ids, and cannot join")
        self.pointers.set_residents(admitted)

    # Forwarding.

    def launch(self, packet: Packet) -> None:
        packet.dst, packet.hop_limit = id_of_name(self._secret, packet.dst), DATA_HOP_LIMIT

    def forward(self, packet: Packet) -> None:
        if own := self.pointers.residents.get(packet.dst):
            packet.dst = own.name
        super().forward(packet)

    def route(self, packet: Packet) -> tuple[int, str]:
        if packet.kind == Kind.MESSAGE:
            if packet.dst not in self.map.ways:
                raise Drop("no-route")
            return self.map.ways[packet.dst].port, "map"
        member, routers, cause = self._closest(packet.dst, not packet.flags & FALLBACK)
        aim = packet.landmark
        if aim == NOBODY or gap(member, packet.dst) < gap(aim, packet.dst):
            self._aim(packet, member, routers)
        elif aim in self.pointers.residents:
            raise Drop("unknown-name")
        else:
            cause = "label"
        try:
            return self.follow_label(packet), cause
        except Drop as drop:
            if packet.flags & FALLBACK:
                raise
            if str(drop) == "stale-address" and packet.src in self.map.ways:
                self.courier.post(packet.src, aim, Stale(aim), routine=True)
        # The ring's own pointers are kept true, so they are the way round a bad cached one.
        self.counters["fallbacks"] += 1
        packet.flags, packet.landmark = packet.flags | FALLBACK, NOBODY
        return self.route(packet)

    def _closest(self, dst: int, cached: bool) -> tuple[int, set[int], str]:
        """The closest known ID that is not past ``dst``, its routers, and where we know it from."""
        stable, guests, cache = self.pointers.stable, self.pointers.ephemeral, self.cache
        if dst in guests.holders:
            return dst, guests.holders[dst], "ephemeral pointer"
        if not stable.ring:
            raise Drop("no-route")
        member = stable.ring.at_or_before(dst)
        if (
            cached
            and cache.ring
            and gap(hit := cache.ring.at_or_before(dst), dst) < gap(member, dst)
        ):
            return hit, {cache.routers[hit]}, "cached pointer"
        return member, stable.holders[member], "ring pointer"

    def _aim(self, packet: Packet, member: int, routers: set[int]) -> None:
        if self.me in routers:
            raise Drop("unknown-name")  # It would be this ID's successor, which we know.
        way = min((self.map.ways[r] for r in routers if r in self.map.ways), default=None)
        if way is None or way.route.length > MAX_ROUTE_BITS:
            raise Drop("route-too-long" if way else "no-route")
        packet.mode, packet.landmark, packet.src = Mode.LABELS, member, self.me
        packet.route, packet.cursor = way.route, 0

    # Routed control messages.

    def _message(self, dst: int, _address: Address, payload: bytes, relayed: bool) -> None:
        self.forward(Packet(Kind.MESSAGE, dst, self.me, payload, self.hop_limit, relayed=relayed))

    def transit(self, packet: Packet, ingress: Link) -> None:
        if packet.dst == self.me or packet.src == self.me or not self.settings.cache:
            return
        for item in self.codec.records(packet.payload):
            if isinstance(item, Teardown) and not item.near:
                self.cache.discard(item.member, packet.src)
            elif (
                isinstance(item, Join)
                and not item.ephemeral
                and packet.src in self.map.ways
                and is_proven(item.member, packet.src, False, Proof(item.key, item.signature))
            ):
                self.cache.add(item.member, packet.src)

    def consume(self, packet: Packet) -> None:
        if not self.courier.take(packet, self.codec.records(packet.payload)):
            super().consume(packet)

    def _map_changed(self) -> None:
        self.links.farthest = max(way.hops for way in self.map.ways.values())
        self.hop_limit = min(64 + 2 * self.links.farthest, DATA_HOP_LIMIT)
        self.cache.keep_only(self.map.ways)
        self.pointers.changed()

    # Observation.

    def pending(self) -> list[str]:
        parts = (self.map, self.pointers, self.courier)
        return super().pending() + [wait for part in parts for wait in part.pending()]

    def state(self) -> dict[str, int]:
        return {
            "pointers": len(self._pointed_at()),
            "cache": len(self.cache.routers),
            "labels": len(self.links.by_label),
        }

    def control_state(self) -> int:
        return len(self.map.states)

    def tables(self) -> dict[str, object]:
        side, stable = self.settings.successors, self.pointers.stable
        ring = {
            FlatName(member): marked(stable.ring.around(member, side))
            for member, own in self.pointers.residents.items()
            if not own.ephemeral
        }
        routes = {
            FlatName(router): shown_route(way.cost, way.hops, link.neighbour)
            for router, way in self.map.ways.items()
            if way.hops and (link := self.links.by_port.get(way.port))
        }
        return super().tables() | {
            "ring": ring,
            "pointers": [tuple(map(FlatName, pair)) for pair in sorted(self._pointed_at())],
            "cache": [tuple(map(FlatName, pair)) for pair in self.cache.routers.items()],
            "routes": routes,
        }

    @staticmethod
    def alias(settings: RoflSettings, name: int) -> int:
        return id_of_name(settings.domain_secret, name)

    def _pointed_at(self) -> list[tuple[int, int]]:
        return [
            (member, router)
            for seats in (self.pointers.stable, self.pointers.ephemeral)
            for member, routers in seats.holders.items()
            for router in routers - {self.me}
        ]
