"""The core of a router: frames in, frames out, and no I/O.

A protocol subclasses :class:`Protocol` and supplies :meth:`~Protocol.route`. A shell, live or
simulated, feeds it frames and runs its clock.
"""

import typing
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Collection, Iterable, Mapping
from typing import Annotated, Any, ClassVar, NamedTuple

import msgspec

from disco_mn.errors import InputError
from disco_mn.protocols.forwarding import Forwarding, Rules
from disco_mn.protocols.shared.channel import Fragment
from disco_mn.protocols.shared.clock import Clock
from disco_mn.protocols.shared.context import Context
from disco_mn.protocols.shared.links import Link, Links
from disco_mn.protocols.shared.spanning import Spanning
from disco_mn.wire.codec import Codec
from disco_mn.wire.frames import (
    ECHO_REPLY,
    ECHO_REQUEST,
    ETHERNET_SIZE,
    HEADER_SIZE,
    Kind,
    MalformedError,
    Mode,
    Packet,
    reply_to,
)
from disco_mn.wire.labels import Route
from disco_mn.wire.names import FlatName, marked
from disco_mn.wire.records import Message, record

if typing.TYPE_CHECKING:
    from disco_mn.topology.costs import Costs
    from disco_mn.topology.model import Topology

MAX_SIGHTINGS = 1 << 16
DEFAULT_HOP_LIMIT = 4096
UNKNOWN = ("no-route", "unknown-name")
"""The reasons for a drop that may mean that no router has heard of the name."""

_MESSAGE, _PROBE, _FLOOD = int(Kind.MESSAGE), int(Kind.PROBE), int(Kind.FLOOD)


@record(6)
class Relay(NamedTuple):
    """A routed message, header and all, on one hop of its way."""

    packet: Message


class Settings(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """The options that every protocol takes. A protocol with more subclasses this."""

    seed: int = 0
    hello: Annotated[float, msgspec.Meta(ge=0.01, le=3600)] = 2.0
    """Seconds between hellos."""
    damping: Annotated[float, msgspec.Meta(ge=0, le=3600)] = 10.0
    """The most seconds for which a link that flaps must stay up before it is used again."""


class Shell(typing.Protocol):
    """Where a router's output goes."""

    def transmit(self, port: int, frame: bytes, control: bool) -> None:
        """Put a frame on a link. Control frames go ahead of data."""

    def deliver(self, packet: Packet) -> None:
        """Hand a packet to the resident host that it names."""


class Drop(Exception):
    """The exception by which forwarding rules drop a packet. Its argument names the reason."""


class Sighting(NamedTuple):
    """What one router did with a probe."""

    probe: int
    hop_limit: int
    cause: str
    """Why it took the next hop; or "delivered"; or "drop." and the reason."""
    flags: int
    mode: int
    cursor: int
    aim: tuple[int, Route] | None
    """The landmark and the route; None from a faster datapath, which never changes them.
    These, the mode and the cursor are as the probe left."""
    time: float | None = None
    """By the router's clock. A faster datapath does not read that."""


def shown_route(cost: int, hops: int, via: int) -> dict[str, int]:
    """An entry of ``routes`` in :meth:`Protocol.tables`."""
    return {"cost": cost, "hops": hops, "via": FlatName(via)}


class Status(NamedTuple):
    """What an observer needs to tell whether a network has converged."""

    pending: list[str]
    activity: int
    adjacent: list[int]
    """The ports that have a neighbour."""


class Pulse(NamedTuple):
    """What a live map shows of a router. Our own routers' counts leave out the regular hellos."""

    status: Status
    landmark: bool
    news: int
    """Grows when it is told of a change, or sees one. Passing a message on does not count."""
    control_frames: int
    control_bytes: int
    uncounted: int = 0
    """The control frames that are missing from those two counts."""


class Protocol(ABC):
    """One router. It is told its name, its ports and its hosts, and learns all else from frames."""

    settings_type: ClassVar[type[Settings]] = Settings
    hops_only: ClassVar[bool] = False
    """Whether it must refuse any other metric."""
    overseer: ClassVar[Callable[..., Any] | None] = None
    """For a centralised protocol: given the settings, all nodes and all links, it works out what
    every router is then told through :meth:`brief`."""
    rule_family: ClassVar[Rules | None] = None
    """A promise that :meth:`route` and :meth:`launch` do just as that family does, given
    :meth:`forwarding_tables`. It lapses in a subclass that changes either, unless made again."""
    fault_roles: ClassVar[tuple[str, ...]] = ()
    """Which of ``landmark``, ``root`` and ``resolver`` a fault plan can be sure to find."""
    local_options: ClassVar[tuple[str, ...]] = ("hello", "damping", "landmark", "cache")
    """The options in which neighbours may differ. Routers started apart compare all others."""
    waypoints: ClassVar[Mapping[int, str]] = {
        Mode.RESOLVE: "resolver",
        Mode.LOOKUP: "database",
        Mode.LANDMARK: "landmark",
        Mode.DETOUR: "intermediate",
    }
    """What the header's field ``landmark`` names in each mode, for the live page."""

    def __init__(self, name: str, settings: Any, clock: Clock, shell: Shell, codec: Codec) -> None:
        self.settings = settings
        self.context = Context(name, settings.seed, clock)
        self.me = self.context.me
        self.counters = self.context.counters
        self.shell = shell
        self.codec = codec
        self.links = Links(
            self.context, codec, settings.hello, settings.damping, self._transmit_control
        )
        self.residents = frozenset([self.me])
        """The names that live here: the router's own and its hosts'."""
        self.hop_limit = DEFAULT_HOP_LIMIT
        """What a packet starts with here."""
        self.table_listeners: list[Callable[[], None]] = []
        self.on_flood: Callable[[Packet, Link], None] | None = None
        self.on_unknown: Callable[[Packet], bool] | None = None
        """Offered a packet for an unknown name. Returns whether it has saved it from the drop."""
        self._sightings: deque[Sighting] = deque(maxlen=MAX_SIGHTINGS)
        self._spanning: Spanning | None = None
        self.links.handle(Relay, self._on_relay)
        self.build()

    def spanning_tree(self) -> Spanning:
        """It is kept only by routers that ask for it, which they do before any link is up."""
        self._spanning = self._spanning or Spanning(self.context, self.links)
        return self._spanning

    # What a protocol supplies.

    @abstractmethod
    def build(self) -> None:
        """Create the protocol's tables, and hook them to ``links``."""

    @abstractmethod
    def route(self, packet: Packet) -> tuple[int, str]:
        """Choose a port and say why, editing the header as needed; or raise :class:`Drop`."""

    @abstractmethod
    def state(self) -> dict[str, int]:
        """The number of forwarding entries, by table."""

    @staticmethod
    def table_size(n: int) -> int:
        """About how many routes a router will hold, for estimates of memory."""
        return n

    @classmethod
    def cautions(cls, settings: Any, running: int = 0) -> list[str]:
        """Say which promises lapse under these options, and refuse any that cannot work.

        ``running`` is the number of routers that will really run, if that is known.
        """
        return []

    @classmethod
    def landmarks_from_graph(
        cls, topology: "Topology", costs: "Costs", settings: Any
    ) -> Collection[str] | None:
        """Choose the landmarks to pin beforehand, as an operator would; or leave it to routers."""
        return None

    @classmethod
    def options_to_match(cls, settings: Any) -> dict[str, object]:
        """Return what a neighbour that was started apart must have too. It is sent in clear."""
        options = msgspec.structs.asdict(settings).items()
        return {k: v for k, v in options if k not in cls.local_options} | {"protocol": cls.__name__}

    @classmethod
    def briefing_alone(cls, name: str, settings: Any) -> Any:
        """Return what a router that nobody oversees is to be briefed with, or refuse to run so."""
        if cls.overseer:
            raise InputError(f"{cls.__name__} needs the whole graph; run it in Mininet")

    def launch(self, packet: Packet) -> None:  # noqa: B027
        """Fill in the header of a packet that enters the network here."""

    def transit(self, packet: Packet, ingress: Link) -> None:  # noqa: B027
        """See a routed message arrive. A faster datapath may pass on those that are not relayed."""

    def consume(self, packet: Packet) -> None:
        """Take a routed control message that is meant for this router."""
        self.counters["drop.unexpected-record"] += 1

    def brief(self, briefing: Any) -> None:  # noqa: B027
        """Take the result of ``overseer``."""

    def forget(self, name: int) -> None:  # noqa: B027
        """Discard what traffic taught about ``name``, so that the next packet is a first one."""

    def control_state(self) -> int:
        """The number of entries that are kept only to choose routes from."""
        return 0

    def pending(self) -> list[str]:
        """What this router is still waiting for, in words."""
        return self.links.pending() + (self._spanning.pending() if self._spanning else [])

    def tables(self) -> dict[str, object]:
        """What ``inspect_router`` shows. Each :class:`FlatName` in it is shown as text."""
        return {"name": FlatName(self.me), "residents": marked(self.residents - {self.me})}

    @staticmethod
    def alias(settings: Any, name: int) -> int:
        """What :meth:`tables` may hold in place of a name."""
        return name

    def overview(self) -> dict[str, object]:
        """The little of :meth:`tables` that a result keeps. Maps mark a true ``landmark``."""
        return {}

    @classmethod
    def why_paths_vary(cls, settings: Any) -> str | None:
        """Say why packets between two routers need not all take one path, if they need not."""
        return None

    def resolver_for(self, name: int) -> int | None:
        """Name the router that a first packet from here would ask for the way, if there is one."""
        return None

    # What a protocol with a rule family supplies.

    def forwarding_tables(self) -> Forwarding:
        """Call :meth:`tables_changed` whenever these, or ``hop_limit``, may have changed."""
        raise NotImplementedError(f"{type(self).__name__} must supply forwarding_tables")

    @classmethod
    def why_not_repeatable(cls, settings: Any) -> str | None:
        """Why a datapath may not remember or repeat this protocol's decisions, if it may not."""
        last = next(c for c in cls.__mro__ if vars(c).keys() & {"rule_family", "route", "launch"})
        if not isinstance(vars(last).get("rule_family"), Rules):
            return "this protocol has forwarding rules of its own"
        return None

    def settled_start(self, packet: Packet) -> bool:
        """Fill in the header with which all packets to this destination start, if there is one."""
        return packet.dst in self.forwarding_tables().ports

    def direct_cause(self, name: int) -> str:
        """Why a probe follows the table to ``name``."""
        return "shortest path"

    def tables_changed(self) -> None:
        for listener in self.table_listeners:
            listener()

    # What a shell calls.

    def set_hosts(self, names: Iterable[int]) -> None:
        """Replace the names of the attached hosts."""
        self.residents = frozenset([self.me, *names])

    def receive(self, port: int, frame: bytes) -> None:
        """Take a frame from another router."""
        try:
            item = self.codec.decode(frame)
            if isinstance(item, Packet):
                self._arrive(item, port)
            elif item is None:
                self.counters["drop.hook"] += 1
            else:
                self.links.receive(self.links.by_port[port], item)
        except MalformedError:
            self.counters["drop.malformed"] += 1

    def send(self, dst: int, kind: int, payload: bytes) -> None:
        """Take a payload from a host, or a probe, and route it to the name ``dst``."""
        packet = Packet(kind, dst, self.me, payload, self.hop_limit)
        if dst not in self.residents:
            self.launch(packet)
        self.forward(packet)

    def forward(self, packet: Packet) -> None:
        """Deliver a packet, pass it on or drop it."""
        kind = packet.kind
        if packet.dst in self.residents:
            if kind == _MESSAGE:
                self.consume(packet)
            elif kind == _PROBE:
                self._note(packet, "delivered")
                if (probe := _id_of(packet)) & (ECHO_REQUEST | ECHO_REPLY) == ECHO_REQUEST:
                    self.send(packet.src, _PROBE, reply_to(probe).to_bytes(8, "big"))
            else:
                self.counters["delivered"] += 1
                self.shell.deliver(packet)
            return
        try:
            if not packet.hop_limit:
                raise Drop("hop-limit")
            port, cause = self.route(packet)
        except Drop as drop:
            if not (str(drop) in UNKNOWN and self.on_unknown and self.on_unknown(packet)):
                self.counters[f"drop.{drop}"] += 1
                self._note(packet, f"drop.{drop}")
            return
        if kind == _PROBE:
            self._note(packet, cause)
        packet.hop_limit -= 1
        if packet.relayed:
            relay = Relay(self.codec.encode(packet)[ETHERNET_SIZE:])
            if not self.links.pass_on(port, relay):
                self.counters["drop.relay"] += 1
        elif kind == _MESSAGE:
            self.counters["control_forwarded"] += 1
            self._transmit_control(port, self.codec.encode(packet))
        else:
            self.counters["forwarded"] += 1
            self.shell.transmit(port, self.codec.encode(packet), False)

    def follow_label(self, packet: Packet) -> int:
        """The port that the label at a packet's cursor names. The cursor moves past it."""
        links = self.links
        label = packet.route.label_at(packet.cursor, links.width)
        if label is None:
            raise Drop("stale-address")
        link = links.by_label.get(label)
        if link is None or not link.adjacent:
            raise Drop("dead-label")
        packet.cursor += links.width
        return link.port

    # What an observer may ask, in either backend.

    def status(self) -> Status:
        adjacent = [link.port for link in self.links.adjacent()]
        return Status(self.pending(), self.context.activity, adjacent)

    def spanning_root(self) -> int | None:
        return self._spanning.place.root if self._spanning else None

    def neighbours_by_label(self) -> dict[str, FlatName | None]:
        """Return where each of this router's labels leads. None stands for a link that is down."""
        links = self.links
        return {
            str(links.label(link)): FlatName(link.neighbour) if link.adjacent else None
            for _, link in sorted(links.by_label.items())
        }

    def pulse(self, status: Status) -> Pulse:
        links, counters = self.links, self.counters
        records = links.received.total() - links.received[Fragment] - links.received[Relay]
        return Pulse(
            status,
            bool(self.overview().get("landmark")),
            records + self.context.lessons + status.activity,
            counters["control_frames"] - links.hellos,
            counters["control_bytes"] - links.hellos * (ETHERNET_SIZE + HEADER_SIZE),
        )

    def probe(self, probes: Iterable[tuple[int, int]], first: bool) -> None:
        """Send a probe for each (id, name), the way a host's packet would go."""
        for probe, name in probes:
            if first:
                self.forget(name)
            self.send(name, _PROBE, probe.to_bytes(8, "big"))

    def sightings(self) -> list[Sighting]:
        """Hand over, once, what this router did with the probes it saw."""
        seen = list(self._sightings)
        self._sightings.clear()
        return seen

    def _arrive(self, packet: Packet, port: int) -> None:
        if packet.kind == _MESSAGE:
            self.transit(packet, self.links.by_port[port])
        if packet.kind != _FLOOD:
            self.forward(packet)
        elif self.on_flood:
            self.on_flood(packet, self.links.by_port[port])
        else:
            self.counters["drop.multicast"] += 1

    def _on_relay(self, link: Link, relay: Relay) -> None:
        # A distant sender's bad message is no reason to distrust the neighbour.
        try:
            self._arrive(self.codec.decode_message(relay.packet), link.port)
        except MalformedError:
            self.counters["drop.malformed"] += 1

    def _note(self, packet: Packet, cause: str) -> None:
        if packet.kind == _PROBE:
            header = packet.flags, packet.mode, packet.cursor, (packet.landmark, packet.route)
            now = self.context.clock.now
            self._sightings.append(Sighting(_id_of(packet), packet.hop_limit, cause, *header, now))

    def _transmit_control(self, port: int, frame: bytes) -> None:
        self.counters["control_frames"] += 1
        self.counters["control_bytes"] += len(frame)
        self.shell.transmit(port, frame, True)


def _id_of(probe: Packet) -> int:
    return int.from_bytes(probe.payload[:8], "big")
