"""The lower half of the link layer: queueing records for neighbours, and acknowledging them.

``links`` builds on this, and decides when a link has a neighbour.
"""

import math
from collections import Counter
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from functools import partial
from typing import Any, TypeVar

from disco_mn.protocols.shared.channel import WINDOW, Channel, Fragment, Inbox, Medium, RoundTrip
from disco_mn.protocols.shared.clock import Timer
from disco_mn.protocols.shared.context import BATCH, Context
from disco_mn.protocols.shared.damping import Damper
from disco_mn.protocols.shared.fifo import Fifo
from disco_mn.wire.codec import Codec
from disco_mn.wire.frames import CONTROL_PAYLOAD, MalformedError, Segment
from disco_mn.wire.labels import NO_ROUTE, Route
from disco_mn.wire.names import NOBODY
from disco_mn.wire.records import Record, encode_record

FIRST_WAIT, LAST_WAIT = 0.1, 4.0
ACK_DELAY = 0.02
LOSSY_FOR = 10.0
MAX_BACKLOG = 1 << 14

_R = TypeVar("_R", bound=Record)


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


class Delivery:
    """Carries records to neighbours reliably and in order, and measures how long that takes."""

    def __init__(
        self, context: Context, codec: Codec, hello: float, transmit: Callable[[int, bytes], None]
    ) -> None:
        self.by_port: dict[int, Link] = {}
        self.width = 1
        """The bits in each of this router's labels."""
        self.farthest = 0
        """The most hops of any route, as the protocol reports it."""
        self.received: Counter[type] = Counter()
        """Records from neighbours, by kind."""
        self._context = context
        self._codec = codec
        self._medium = Medium(
            CONTROL_PAYLOAD, FIRST_WAIT, min(max(hello / 2, FIRST_WAIT), LAST_WAIT)
        )
        self._lossy_until = -math.inf
        self._measured, self._round_trip, self._pace = -math.inf, 0.0, BATCH
        self._transmit = transmit
        self._handlers: dict[type, Callable[[Link, Any], None]] = {Fragment: self._reassemble}
        self._flush_timer = context.timer(self._flush)
        self._ack_timer = context.timer(self._acknowledge)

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

    def busy(self) -> bool:
        return any(link.updating for link in self.by_port.values())

    def _measure(self) -> None:
        if (now := self._context.clock.now) > self._measured + BATCH:
            trips = [link.channel.round_trip for link in self.adjacent()]
            self._measured = now
            self._round_trip = max((trip.at(now) for trip in trips), default=0.0)
            load = max((trip.load(now) for trip in trips), default=0.0)
            # Even the quickest sample may have been taken under load.
            self._pace = max(BATCH, load - ACK_DELAY, self._round_trip / 16)

    def _accept(self, link: Link, segment: Segment, after_silence: bool) -> None:
        """Take the acknowledgements and the records in a frame from an adjacent neighbour."""
        if link.channel.in_flight:
            self._take_acknowledgement(link, segment)
            if after_silence:
                link.channel.hurry()
        if segment.payload:
            link.owes_reply = True
            if segment.seq > link.inbox.expected:
                self._lossy_until = self._context.clock.now + LOSSY_FOR
            for payload in link.inbox.accept(segment.seq, segment.payload):
                self._dispatch(link, payload)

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
