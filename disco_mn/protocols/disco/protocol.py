"""The forwarding rules of NDDisco and Disco, and the wiring of their parts."""

from collections.abc import Iterable
from typing import Any, ClassVar

from disco_mn.errors import InputError
from disco_mn.protocols.base import Drop, Settings
from disco_mn.protocols.disco.census import Census
from disco_mn.protocols.disco.cover import Cover
from disco_mn.protocols.disco.database import Database
from disco_mn.protocols.disco.extra import PAPERS_STRETCH, ExtraVector, Rule, detour_exceeds
from disco_mn.protocols.disco.flows import Flows
from disco_mn.protocols.disco.group import Group
from disco_mn.protocols.disco.landmarks import Landmarks
from disco_mn.protocols.disco.leases import Leases
from disco_mn.protocols.disco.records import Handshake, Itinerary, Suspect
from disco_mn.protocols.disco.settings import DiscoSettings, NDDiscoSettings, check_ranked
from disco_mn.protocols.disco.shortcuts import SHORTCUTS
from disco_mn.protocols.disco.sizes import group_bits, skewed, vicinity_size
from disco_mn.protocols.disco.tours import extended
from disco_mn.protocols.forwarding import Forwarding, Rules
from disco_mn.protocols.shared.address import NO_ADDRESS, Address
from disco_mn.protocols.shared.courier import Courier, Stale
from disco_mn.protocols.shared.links import Link
from disco_mn.protocols.shared.vector import MAX_COST, Vector
from disco_mn.protocols.shortest import PathVector
from disco_mn.wire.frames import FALLBACK, RECORD, Kind, MalformedError, Mode, Packet
from disco_mn.wire.labels import MAX_ROUTE_BITS, NO_ROUTE
from disco_mn.wire.names import NAME_BITS, FlatName, marked
from disco_mn.wire.records import Record, encode_record

REPORT_GAP = 0.05
"""Seconds between two reports of the same broken flow."""

MAX_REPORTS = 256
_DIRECT, _RESOLVE, _LOOKUP = int(Mode.DIRECT), int(Mode.RESOLVE), int(Mode.LOOKUP)
_LANDMARK, _LABELS, _EXPLICIT = int(Mode.LANDMARK), int(Mode.LABELS), int(Mode.EXPLICIT)
_PROBE = int(Kind.PROBE)
_LONE = (Kind.MESSAGE, Kind.DISCOVERY)
"""The kinds that belong to no flow."""
_TOWARD = {_RESOLVE: "toward resolver", _LOOKUP: "toward database", _LANDMARK: "toward landmark"}


class NDDisco(PathVector):
    """Disco without its groups: a first packet asks a landmark's database for the address."""

    settings_type: ClassVar[type[Settings]] = NDDiscoSettings
    landmarks_type: ClassVar[type[Landmarks]] = Landmarks
    carries_paths = False
    rule_family = Rules.COMPACT
    fault_roles = ("landmark", "root", "resolver")
    waypoints: ClassVar = {**PathVector.waypoints, Mode.LABELS: "landmark", Mode.DIRECT: "unused"}

    def build(self) -> None:
        super().build()
        context, shortcut = self.context, SHORTCUTS[self.settings.shortcut]
        self.vector.resize(0)
        self.n = 0
        factors = self.settings.landmark_factor, getattr(self.settings, "group_factor", 1.0)
        tree = self.spanning_tree()
        self.census = Census(context, self.links, tree, self._census_changed, *factors)
        self.landmarks = self.landmarks_type(
            context, self.links, self.vector, self.census, self.settings, self._relocate
        )
        self.courier = Courier(context, self.links, self._message)
        self.database = Database(context, self.links, self.courier)
        self.leases = Leases(context, self.links, self.courier)
        self.flows = Flows(context, self.links, self.vector, self._handshake, shortcut)
        self.flows.on_change.append(self.tables_changed)
        self.address = NO_ADDRESS
        self.shortcuts = shortcut.to_destination
        self.no_shortcut_flags = RECORD if shortcut.tours else 0
        self._terms: dict[int, int] = {}
        self._reported: dict[tuple[int, int], float] = {}
        self.courier.handle(Suspect, self._on_suspect)

    @staticmethod
    def table_size(n: int) -> int:
        return min(n, 2 * vicinity_size(n))

    @classmethod
    def cautions(cls, settings: Any, running: int = 0) -> list[str]:
        check_ranked(settings, running)
        if settings.vicinity * settings.landmark_factor >= 1 or settings.landmarks == "pinned":
            return []
        return [
            "vicinity times landmark_factor is under 1, so more vicinities lack a landmark. "
            "Routers promote themselves, which keeps the bounds on stretch, but not that on state"
        ]

    # Forwarding.

    def launch(self, packet: Packet) -> None:
        if packet.dst not in self.vector.ports and not self.flows.steer(packet):
            if packet.kind not in _LONE:
                self.flows.open(packet.dst, self.known_address(packet.dst))
            self.resolve(packet)

    def known_address(self, name: int) -> Address:
        """The address of ``name``, if the tables hold it."""
        return self.database.look_up(name)

    def resolve(self, packet: Packet) -> None:
        """Aim a packet for which no flow is known."""
        if (address := self.known_address(packet.dst)).usable:
            address.write(packet)
        else:
            self._seek(packet)

    def _seek(self, packet: Packet) -> None:
        self._ask_database(packet)

    def route(self, packet: Packet) -> tuple[int, str]:
        mode = packet.mode
        if mode == _DIRECT or (
            self.shortcuts and mode != _EXPLICIT and not packet.flags & self.no_shortcut_flags
        ):
            port = self.vector.ports.get(packet.dst)
            if port is not None:
                packet.mode = _DIRECT
                if mode != _DIRECT:
                    return port, "shortcut"
                return port, self.direct_cause(packet.dst) if packet.kind == _PROBE else ""
        if mode in _TOWARD:
            if packet.landmark == self.me:
                return self._at_waypoint(packet)
            port = self.vector.ports.get(packet.landmark)
            if port is not None:
                return port, _TOWARD[mode]
        elif mode in (_LABELS, _EXPLICIT):
            try:
                return self.follow_label(packet), "label"
            except Drop as drop:
                return self._salvage(packet, str(drop))
        return self._salvage(packet, "no-route")

    def forwarding_tables(self) -> Forwarding:
        vector = self.vector
        return Forwarding(vector.ports, vector.landmarks, self.shortcuts, self.no_shortcut_flags)

    def settled_start(self, packet: Packet) -> bool:
        return packet.dst in self.vector.ports or self.flows.steer(packet)

    def direct_cause(self, name: int) -> str:
        near = self.vector.home_of(name) in self.vector.vicinity
        return "vicinity" if near else _TOWARD[_LANDMARK]

    def _at_waypoint(self, packet: Packet) -> tuple[int, str]:
        if packet.mode == _LANDMARK:
            packet.mode = _LABELS
        elif packet.mode == _LOOKUP:
            if not (address := self.database.look_up(packet.dst)).usable:
                self._refuse(packet)
                raise Drop("unknown-name")
            address.write(packet)
        elif (address := self.known_address(packet.dst)).usable:
            address.write(packet)
        else:
            self._ask_database(packet)
        return self.route(packet)

    def _refuse(self, packet: Packet) -> None:
        if packet.kind == Kind.MESSAGE and packet.flags & RECORD:
            match self.codec.records(packet.payload):
                case [Handshake() as question, *_]:
                    self.flows.refuse(packet.src, question)

    def _ask_database(self, packet: Packet) -> None:
        self.counters["fallbacks"] += packet.kind not in _LONE
        packet.mode, packet.landmark = _LOOKUP, self.leases.owner(packet.dst)
        packet.route, packet.cursor = NO_ROUTE, 0
        packet.flags |= FALLBACK

    def _salvage(self, packet: Packet, reason: str) -> tuple[int, str]:
        """Tell the source that its way is broken, and give the packet one try by the database."""
        if packet.kind != Kind.MESSAGE:
            self._report(packet.src, packet.dst)
        if packet.flags & FALLBACK:
            raise Drop(reason)
        self._ask_database(packet)
        return self.route(packet)

    def _report(self, source: int, name: int) -> None:
        now = self.context.clock.now
        if now >= self._reported.get((source, name), now):
            if len(self._reported) >= MAX_REPORTS:
                self._reported.clear()
            self._reported[source, name] = now + REPORT_GAP
            self._message(source, NO_ADDRESS, encode_record(Stale(name)), relayed=True)

    # Routed control messages.

    def _message(
        self, dst: int, address: Address, payload: bytes, relayed: bool, flags: int = 0
    ) -> None:
        packet = Packet(Kind.MESSAGE, dst, self.me, payload, self.hop_limit)
        packet.relayed, packet.flags = relayed, flags
        if dst not in self.vector.ports:
            if address.usable:
                address.write(packet)
            else:
                self.resolve(packet)
        self.forward(packet)

    def _handshake(self, dst: int, address: Address, *items: Record) -> None:
        self._message(dst, address, b"".join(map(encode_record, items)), relayed=True, flags=RECORD)

    def transit(self, packet: Packet, ingress: Link) -> None:
        if not packet.flags & RECORD:
            return
        if not packet.relayed:
            raise MalformedError("a handshake outside a link frame")
        match self.codec.records(packet.payload):
            case [Handshake(trail=trail) as handshake, *lists] if handshake.cost <= MAX_COST:
                cost = handshake.cost + ingress.cost
                if trail.length <= MAX_ROUTE_BITS:
                    trail = self.links.label(ingress).then(trail)
                if lists and isinstance(lists[-1], Itinerary):
                    lists[-1] = extended(lists[-1], self.me, cost)
                items = [handshake._replace(trail=trail, cost=cost), *lists]
                packet.payload = b"".join(map(encode_record, items))
            case _:
                raise MalformedError("only a handshake records its route")

    def consume(self, packet: Packet) -> None:
        match records := self.codec.records(packet.payload):
            case [Handshake() as handshake, *items]:
                lists = [item for item in items[:2] if isinstance(item, Itinerary)]
                self.flows.on_handshake(packet, handshake, lists)
            case [Stale(name=name)]:
                self.counters["stale_reports"] += 1
                self.flows.forget(name)
            case _ if not self.courier.take(packet, records):
                super().consume(packet)

    def _on_suspect(self, sender: int, suspect: Suspect) -> None:
        if suspect.router == self.me:
            self.leases.renew()
        else:
            self.database.doubt(suspect.router)

    # Keeping the parts in step.

    def _census_changed(self) -> None:
        routers, names, _ = self.census.count
        n = skewed(routers, self.settings.n_error, self.settings.seed, self.context.name)
        self.estimate_changed(n, names * n // routers)

    def estimate_changed(self, n: int, names: int) -> None:
        if n != self.n:
            self.n = n
            self.context.log(f"the estimate of n is now {n}")
            self.vector.resize(vicinity_size(n, self.settings.vicinity))
        self.landmarks.set_estimate(n)

    def routes_changed(self) -> None:
        super().routes_changed()
        self.landmarks.review()
        self._relocate()

    def _relocate(self) -> None:
        terms = {origin: announce.term for origin, announce in self.vector.landmarks.items()}
        if self.landmarks.role:
            terms[self.me] = self.landmarks.term
        if terms != self._terms:
            self._terms = terms
            self.database.set_landmarks(terms)
        if (address := self.landmarks.address()) != self.address:
            self.context.log(f"the address is now {address.landmark:016x} {address.route}")
            self.address = self.courier.address = self.flows.address = address
        self.leases.locate(terms, address)

    def set_hosts(self, names: Iterable[int]) -> None:
        super().set_hosts(names)
        self.leases.set_names(self.residents)
        self.census.set_names(len(self.residents))
        for name in self.residents:
            self.flows.forget(name)

    # Observation.

    def forget(self, name: int) -> None:
        self.flows.forget(name)

    def resolver_for(self, name: int) -> int | None:
        if name in self.residents or name in self.vector.ports:
            return None
        self.resolve(packet := Packet(Kind.MESSAGE, name, self.me, b"", self.hop_limit))
        asks = packet.mode in (_RESOLVE, _LOOKUP) and packet.landmark != self.me
        return packet.landmark if asks else None

    def pending(self) -> list[str]:
        parts = (self.census, self.landmarks, self.leases, self.database, self.courier, self.flows)
        return super().pending() + [wait for part in parts for wait in part.pending()]

    def state(self) -> dict[str, int]:
        return super().state() | {
            "labels": len(self.links.by_label),
            "database": len(self.database.names),
        }

    def overview(self) -> dict[str, object]:
        return {"landmark": bool(self.landmarks.role), "vicinity": list(self.vector.vicinity)}

    def tables(self) -> dict[str, object]:
        return super().tables() | {
            "n": self.n,
            "clusters": self.vector.clusters,
            "role": self.landmarks.role.name.lower(),
            "landmarks": marked(self._terms),
            "vicinity": marked(self.vector.vicinity),
            "address": {
                "landmark": FlatName(self.address.landmark),
                "route": str(self.address.route),
            },
            "database": marked(self.database.names),
            "flows": len(self.flows),
        }


class Disco(NDDisco):
    """Compact routing on flat names, by routes to landmarks and nearby routers only.

    It is NDDisco with sloppy groups, which bound the stretch of first packets too.
    """

    settings_type = DiscoSettings

    def build(self) -> None:
        super().build()
        self.group = Group(self.context, self.courier, self.leases, self.settings.fingers)
        self.cover = Cover(self.context, self.links, self.courier, self.leases, self.group)

    @classmethod
    def extra_rule(cls, settings: Any) -> Rule | None:
        """Return the rule by which routers keep extra routes, if they keep any."""
        bounded = settings.first_stretch < PAPERS_STRETCH
        return detour_exceeds(settings.first_stretch) if bounded else None

    @classmethod
    def cautions(cls, settings: Any, running: int = 0) -> list[str]:
        found = super().cautions(settings, running)
        if settings.forgetful and cls.extra_rule(settings):
            raise InputError(
                "extra routes are chosen by the neighbours' offers, which forgetful routing "
                "forgets; leave one of them out",
                "forgetful",
            )
        if settings.vicinity * settings.group_factor < 1:
            found.append(
                "vicinity times group_factor is under 1, so more vicinities lack a group. Routers "
                "take those on, which keeps the bounds on stretch, but not that on state"
            )
        if settings.n_error and settings.first_stretch < PAPERS_STRETCH:
            found.append("with n_error, routers disagree on groups, so first_stretch is no bound")
        return found

    def _make_vector(self) -> Vector:
        rule = self.extra_rule(self.settings)
        self._extra = ExtraVector(self.context, self.links, rule) if rule else None
        return self._extra or super()._make_vector()

    def known_address(self, name: int) -> Address:
        return self.group.look_up(name)

    def direct_cause(self, name: int) -> str:
        vector = self.vector
        usual = name in vector.landmarks or vector.home_of(name) in vector.vicinity
        return super().direct_cause(name) if usual or not self._extra else "extra route"

    def _seek(self, packet: Packet) -> None:
        """Go by the nearest router whose name shares enough of a prefix with the destination.

        Enough is one bit more than our own group's, since that router's may be so much longer.
        But the rule of ``first_stretch`` counts on the nearest member of the group.
        """
        enough = self.group.bits + (self.settings.first_stretch == PAPERS_STRETCH)
        spare_bits, table = NAME_BITS - enough, self.vector.table
        candidates = [
            (self.me, 0),
            *((r, table[r].announce.cost) for r in self.vector.vicinity if r in table),
        ]
        packet.mode = _RESOLVE
        _, _, packet.landmark = min(
            (((router ^ packet.dst) >> spare_bits).bit_length(), cost, router)
            for router, cost in candidates
        )

    def estimate_changed(self, n: int, names: int) -> None:
        super().estimate_changed(n, names)
        self.group.set_size(n, group_bits(n, names, self.settings.group_factor), self.census.cold)
        self.cover.review(self.vector.vicinity)
        if self._extra:
            self._extra.set_groups(self.group.bits)

    def _relocate(self) -> None:
        super()._relocate()
        if self._extra:
            self._extra.set_home(self.address.landmark)

    def routes_changed(self) -> None:
        super().routes_changed()
        self.cover.review(self.vector.vicinity)

    def pending(self) -> list[str]:
        return super().pending() + self.cover.pending()

    def set_hosts(self, names: Iterable[int]) -> None:
        super().set_hosts(names)
        self.group.set_names(self.residents)

    def state(self) -> dict[str, int]:
        state = super().state() | {"group": len(self.group.table().keys() - {self.me})}
        if self._extra:
            state["extra"] = len(self._extra.extra())
            state["routes"] -= state["extra"]
        return state

    def control_state(self) -> int:
        return super().control_state() + len(self.group.names) - len(self.group.table())

    def overview(self) -> dict[str, object]:
        hops = [listing.hops for name, listing in self.group.table().items() if name != self.me]
        return super().overview() | {"overlay_hops": hops}

    def tables(self) -> dict[str, object]:
        return super().tables() | {
            "group_bits": self.group.bits,
            "group": marked(self.group.table()),
            "taken_on": sorted(self.group.taken_on),
            "overlay": marked(self.group.peers),
            **({"extra": marked(self._extra.extra())} if self._extra else {}),
        }
