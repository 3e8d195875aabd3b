"""The link layer that all protocols share: labels, neighbours, and a channel to each."""

import math
from collections import Counter
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from functools import partial
from itertools import count
from typing import Any, TypeVar

from disco_mn.protocols.channel import WINDOW, Channel, Fragment, Inbox, Medium, RoundTrip
from disco_mn.protocols.clock import Timer
from disco_mn.protocols.context import BATCH, Context
from disco_mn.protocols.damping import Damper
from disco_mn.protocols.fifo import Fifo
from disco_mn.wire.codec import Codec
from disco_mn.wire.frames import CONTROL_PAYLOAD, MalformedError, Segment
from disco_mn.wire.labels import NO_ROUTE, Route, label_width
from disco_mn.wire.names import NOBODY
from disco_mn.wire.records import Record, encode_record

MISSED_HELLOS = 4
"""Silence is counted in our own hellos, not in seconds, so a stalled machine drops nobody."""

OVERDUE, PRODS, PROD_GAP = 1.1, 8, 0.05
"""A hello is overdue after 1.1 intervals. The neighbour is then prodded, a twentieth of an interval
apart, and one that answers none of the prods is lost without waiting for more hellos."""

UNSTEADY_FOR = 60
"""But for this many intervals after a prod was needed, its silence is put down to loss or load."""

FIRST_GREETING, LAST_GREETING = 0.05, 8.0
FIRST_WAIT, LAST_WAIT = 0.1, 4.0
ACK_DELAY = 0.02
LOSSY_FOR = 10.0
MAX_BACKLOG = 1 << 14
_SILENT = "it fell silent"
_NUDGE = Fragment(False, b"")
"""Says nothing, but is repeated until it is acknowledged."""

_R = TypeVar("_R", bound=Record)


def detection_time(hello: float) -> float:
    """Return the seconds from a neighbour's last frame until it is lost, on a short steady link."""
    return min(OVERDUE * hello + PRODS * _prod_gap(hello), (MISSED_HELLOS + 0.5) * hello)


def _prod_gap(hello: float) -> float:
    return max(PROD_GAP * hello, 2 * ACK_DELAY)


@dataclass(slots=True, eq=False)
class Link:
    """One port that leads to another router."""

    port: int
    cost: int
    label: int
    queue: Fifo | None
    """Where the link has a rate, a model in which a protocol may follow what it sends."""
    greeter: Timer = field(init=False)
    watchdog: Timer = field(init=False)
    channel: Channel = field(init=False)
    inbox: Inbox[bytes] = field(init=False)
    damper: Damper = field(default_factory=Damper)
    carrier: bool = False
    held: bool = False
    """Whether it is kept out of use, for flapping."""
    adjacent: bool = False
    neighbour: int = NOBODY
    their_label: Route = NO_ROUTE
    session: int = 0
    their_session: int = 0
    updating: bool = False
    """Whether an update is among what the neighbour has yet to acknowledge."""
    silence: int = 0
    prods: int = 0
    unsteady_until: float = -math.inf
    greetings: int = 0
    fell_silent: bool = False
    """Whether its last neighbour was lost to silence, so that no answer is expected."""
    owes_reply: bool = False


class Links:
    """Finds neighbours, notices their loss, and carries records to them reliably.

    Each end names its session in every frame and echoes the other's. Routers are adjacent while
    the echo is right. A new session means that the other end has forgotten everything.
    """

    def __init__(
        self,
        context: Context,
        codec: Codec,
        hello: float,
        damping: float,
        transmit: Callable[[int, bytes], None],
    ) -> None:
        self.by_port: dict[int, Link] = {}
        self.by_label: dict[int, Link] = {}
        self.width = 1
        self.farthest = 0
        """The most hops of any route, as the protocol reports it."""
        self.received: Counter[type] = Counter()
        """Records from neighbours, by kind."""
        self.hellos = 0
        """The frames sent only to keep a link alive."""
        self.on_up: list[Callable[[Link], None]] = []
        self.on_down: list[Callable[[Link], None]] = []
        self.on_relabel: list[Callable[[Link], None]] = []
        self.on_greeted: list[Callable[[], None]] = []
        """Told when a neighbour is no longer awaited on a link that had just come up."""
        self.on_carrier: list[Callable[[], None]] = []
        self.on_ports: list[Callable[[], None]] = []
        self._context = context
        self._codec = codec
        self._hello = hello
        self._damping = damping
        self._medium = Medium(
            CONTROL_PAYLOAD, FIRST_WAIT, min(max(hello / 2, FIRST_WAIT), LAST_WAIT)
        )
        self._lossy_until = -math.inf
        self._measured, self._round_trip, self._pace = -math.inf, 0.0, BATCH
        self._transmit = transmit
        self._handlers: dict[type, Callable[[Link, Any], None]] = {Fragment: self._reassemble}
        self._flush_timer = context.timer(self._flush)
        self._ack_timer = context.timer(self._acknowledge)
        context.every(hello, self._keep_alive, "Links._keep_alive")

    def handle(self, kind: type[_R], handler: Callable[[Link, _R], None]) -> None:
        """Have ``handler`` called with each record of this kind from a neighbour."""
        self._handlers[kind] = handler

    def adjacent(self) -> list[Link]:
        return [link for link in self.by_port.values() if link.adjacent]

    def label(self, link: Link) -> Route:
        return Route(link.label, self.width)

    def send(self, link: Link, key: Hashable, item: Record) -> None:
        """Queue a record for one neighbour, in place of any unsent record with the same key."""
        self.send_each([link], key, item)

    def send_each(self, links: list[Link], key: Hashable, item: Record) -> None:
        data = encode_record(item)
        for link in links:
            link.channel.outbox[key] = data
            link.updating = True
        self._context.activity += 1
        self._context.counters["updates_sent"] += len(links)
        self._flush_timer.within(0)

    def broadcast(self, key: Hashable, item: Record, but: Link | None = None) -> None:
        """As :meth:`send`, to every neighbour."""
        self.send_each([link for link in self.adjacent() if link is not but], key, item)

    def pass_on(self, port: int, item: Record, merge: bool = True) -> bool:
        """Queue a record that is passing through, if there is room. It is no update of ours.

        With ``merge``, a record that catches up with an equal one is taken for a repeat of it.
        """
        link = self.by_port.get(port)
        if not link or not link.adjacent or len(link.channel.outbox) >= MAX_BACKLOG:
            return False
        link.channel.outbox[item if merge else object()] = encode_record(item)
        self._flush_timer.throttle(BATCH / 2)
        return True

    def add(self, port: int, cost: int, rate: float = 0.0, queue: int = 0) -> None:
        label = next(label for label in count() if label not in self.by_label)
        link = self.by_port[port] = self.by_label[label] = Link(port, cost, label, None)
        self.set_rate(port, rate, queue)
        link.greeter = self._context.timer(partial(self._greet, link))
        link.watchdog = self._context.timer(partial(self._prod, link))
        self._open(link)
        # The width never shrinks, which would spoil every address that runs through here.
        if label_width(label + 1) > self.width:
            self.width += 1
            self._context.activity += 1
            for other in self.adjacent():
                self._emit(other)
        for listener in self.on_ports:
            listener()

    def set_rate(self, port: int, rate: float, queue: int) -> None:
        self.by_port[port].queue = Fifo(rate, queue) if rate else None

    def remove(self, port: int) -> None:
        self.set_carrier(port, False)
        link = self.by_port.pop(port)
        del self.by_label[link.label]
        link.greeter.close()
        link.watchdog.close()
        link.channel.close()
        for listener in self.on_ports:
            listener()

    def set_carrier(self, port: int, up: bool) -> None:
        link = self.by_port[port]
        if link.carrier != up:
            link.carrier = up
            if link.held and not up:
                link.damper.count(self._context.clock.now)
            self._restart(link, "carrier lost")
            for listener in self.on_carrier:
                listener()

    def receive(self, link: Link, segment: Segment) -> None:
        if not link.carrier or link.held or segment.sender == self._context.me:
            return
        if (segment.sender, segment.session) != (link.neighbour, link.their_session):
            self._forget(link, "it began a new session")
            link.neighbour, link.their_session = segment.sender, segment.session
            link.owes_reply = True
        if segment.echo == link.session:
            self._hear(link, segment)
        elif link.adjacent:
            self._restart(link, "it lost our session")
        else:
            link.owes_reply = True
        if link.owes_reply:
            # An acknowledgement can wait for something to ride on. A greeting should not.
            self._ack_timer.within(ACK_DELAY if segment.payload else 0)

    def round_trip(self) -> float:
        """The slowest neighbour's. It grows with link delay and with load on the machine."""
        self._measure()
        return self._round_trip

    def crossing(self) -> float:
        """Ample time for a message to cross the network and be answered, at the present pace."""
        return max(8, 2 * self.farthest) * self.round_trip()

    def pace(self) -> float:
        """The gap between rounds of updates. Where neighbours are busy, more can coalesce."""
        self._measure()
        return self._pace

    def lull(self) -> float:
        """A silence this long suggests that a wave of updates has passed."""
        return 3 * self.pace() + self.round_trip()

    def lossy(self) -> bool:
        """Whether a frame has lately arrived ahead of its turn, which only a loss can cause."""
        return self._context.clock.now < self._lossy_until

    def greeting(self) -> bool:
        """Whether a link has just come up, and its neighbour may yet answer."""
        return any(
            link.greeter.armed and not (link.held or link.fell_silent)
            for link in self.by_port.values()
        )

    def busy(self) -> bool:
        return any(link.updating for link in self.by_port.values())

    def pending(self) -> list[str]:
        held = [link.port for link in self.by_port.values() if link.held and link.carrier]
        waits = ["updates not yet acknowledged"] if self.busy() else []
        return waits + [f"port {port} to stop flapping" for port in held]

    def _measure(self) -> None:
        if (now := self._context.clock.now) > self._measured + BATCH:
            trips = [link.channel.round_trip for link in self.adjacent()]
            self._measured = now
            self._round_trip = max((trip.at(now) for trip in trips), default=0.0)
            load = max((trip.load(now) for trip in trips), default=0.0)
            # Even the quickest sample may have been taken under load.
            self._pace = max(BATCH, load - ACK_DELAY, self._round_trip / 16)

    def _hear(self, link: Link, segment: Segment) -> None:
        returned, link.silence = link.silence > 1, 0
        link.watchdog.restart(OVERDUE * self._hello)
        if link.prods:
            link.prods = 0
            link.unsteady_until = self._context.clock.now + UNSTEADY_FOR * self._hello
        relabelled, link.their_label = link.their_label != segment.label, segment.label
        if not link.adjacent:
            link.adjacent = link.owes_reply = True
            self._context.log(f"port {link.port}: neighbour {link.neighbour:016x} is up")
            self._tell(self.on_up, link)
            self._stop_greeting(link)
        elif relabelled:
            self._tell(self.on_relabel, link)
        if link.channel.in_flight:
            self._take_acknowledgement(link, segment)
            if returned:
                link.channel.hurry()
        if segment.payload:
            link.owes_reply = True
            if segment.seq > link.inbox.expected:
                self._lossy_until = self._context.clock.now + LOSSY_FOR
            try:
                for payload in link.inbox.accept(segment.seq, segment.payload):
                    self._dispatch(link, payload)
            except MalformedError:
                # What the frame should have said is lost, and only a new session repeats it.
                self._restart(link, "it sent a malformed record")
                raise

    def _take_acknowledgement(self, link: Link, segment: Segment) -> None:
        channel, ack = link.channel, segment.ack
        if ack > channel.next_seq:
            return
        seqs = [*range(channel.oldest, ack)]
        if segment.early:
            seqs += [ack + i for i in range(WINDOW) if segment.early >> i & 1]
        if seqs:
            channel.acknowledge(seqs)
            if channel.waiting:
                self._flush_timer.within(0)
            elif not channel.in_flight:
                link.updating = False

    def _dispatch(self, link: Link, payload: bytes) -> None:
        handlers, received = self._handlers, self.received
        for item in self._codec.records(payload):
            received[kind := type(item)] += 1
            if handler := handlers.get(kind):
                handler(link, item)
            else:
                self._context.counters["drop.unexpected-record"] += 1

    def _reassemble(self, link: Link, fragment: Fragment) -> None:
        whole = link.inbox.reassemble(fragment)
        if any(isinstance(item, Fragment) for item in self._codec.records(whole)):
            raise MalformedError("a fragment inside a fragment")
        self._dispatch(link, whole)

    def _flush(self) -> None:
        for link in self.by_port.values():
            if link.channel.waiting:
                link.channel.flush()

    def _acknowledge(self) -> None:
        self._flush()
        for link in self.by_port.values():
            if link.owes_reply:
                self._emit(link)

    def _greet(self, link: Link) -> None:
        link.held = False
        self._emit(link)
        link.greetings += 1
        if (wait := FIRST_GREETING * 2**link.greetings) < min(self._hello, LAST_GREETING):
            link.greeter.restart(wait)
        else:
            self._stop_greeting(link)

    def _stop_greeting(self, link: Link) -> None:
        link.greeter.cancel()
        for listener in self.on_greeted:
            listener()

    def _prod(self, link: Link) -> None:
        now = self._context.clock.now
        if link.prods == PRODS:
            if now > link.unsteady_until and not self.lossy():
                self._restart(link, _SILENT)
            return
        link.prods += 1
        if link.channel.in_flight:
            link.channel.repeat_oldest()
        else:
            self.pass_on(link.port, _NUDGE)
        round_trip = link.channel.round_trip.at(now)
        link.watchdog.restart(max(_prod_gap(self._hello), round_trip))

    def _keep_alive(self) -> None:
        for link in self.by_port.values():
            link.silence += 1
            if link.adjacent and link.silence > MISSED_HELLOS:
                self._restart(link, _SILENT)
            elif link.adjacent and link.silence > 2 and not link.channel.in_flight:
                # On a lossy link, hellos alone would now and then lose a neighbour that is there.
                self.pass_on(link.port, _NUDGE)
            elif link.carrier and not link.held:
                self.hellos += 1
                self._emit(link)

    def _emit(self, link: Link, seq: int = 0, payload: bytes = b"") -> None:
        link.owes_reply = False
        segment = Segment(
            self._context.me,
            Route(link.label, self.width),
            link.session,
            link.their_session,
            seq,
            link.inbox.expected,
            payload,
            link.inbox.early,
        )
        self._transmit(link.port, self._codec.encode_segment(segment))

    def _open(self, link: Link) -> None:
        link.channel = Channel(self._context, self._medium, RoundTrip(), partial(self._emit, link))
        link.inbox, link.updating = Inbox(), False

    def _restart(self, link: Link, why: str) -> None:
        self._forget(link, why)
        link.session = self._context.stamp() & 0xFFFFFFFF or 1
        link.neighbour, link.their_session, link.greetings = NOBODY, 0, 0
        link.owes_reply, link.fell_silent = False, why == _SILENT
        if not link.carrier:
            self._stop_greeting(link)
            return
        hold = link.damper.hold(self._context.clock.now, self._damping)
        link.held = bool(hold)
        link.greeter.restart(hold)
        if hold:
            self._context.counters["links_damped"] += 1
            self._context.log(f"port {link.port} flaps, and must stay up for {hold:.1f} s")

    def _forget(self, link: Link, why: str) -> None:
        link.channel.close()
        link.watchdog.cancel()
        link.prods = 0
        self._open(link)
        if link.adjacent:
            link.adjacent = False
            link.damper.count(self._context.clock.now)
            self._context.counters["neighbours_lost"] += 1
            self._context.log(f"port {link.port}: neighbour {link.neighbour:016x} is down: {why}")
            self._tell(self.on_down, link)

    def _tell(self, listeners: list[Callable[[Link], None]], link: Link) -> None:
        self._context.activity += 1
        for listener in listeners:
            listener(link)
