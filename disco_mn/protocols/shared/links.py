"""The link layer that all protocols share: labels, and finding and losing neighbours."""

from collections.abc import Callable
from functools import partial
from itertools import count

from disco_mn.protocols.shared.channel import Fragment
from disco_mn.protocols.shared.context import Context
from disco_mn.protocols.shared.delivery import ACK_DELAY, Delivery, Link as Link
from disco_mn.protocols.shared.fifo import Fifo
from disco_mn.wire.codec import Codec
from disco_mn.wire.frames import MalformedError, Segment
from disco_mn.wire.labels import label_width
from disco_mn.wire.names import NOBODY

MISSED_HELLOS = 4
"""Silence is counted in our own hellos, not in seconds, so a stalled machine drops nobody."""

OVERDUE, PRODS, PROD_GAP = 1.1, 8, 0.05
"""A hello is overdue after 1.1 intervals. The neighbour is then prodded, a twentieth of an interval
apart, and one that answers none of the prods is lost without waiting for more hellos."""

UNSTEADY_FOR = 60
"""But for this many intervals after a prod was needed, its silence is put down to loss or load."""

FIRST_GREETING, LAST_GREETING = 0.05, 8.0
_SILENT = "it fell silent"
_NUDGE = Fragment(False, b"")
"""Says nothing, but is repeated until it is acknowledged."""


def detection_time(hello: float) -> float:
    """Return the seconds from a neighbour's last frame until it is lost, on a short steady link."""
    return min(OVERDUE * hello + PRODS * _prod_gap(hello), (MISSED_HELLOS + 0.5) * hello)


def _prod_gap(hello: float) -> float:
    return max(PROD_GAP * hello, 2 * ACK_DELAY)


class Links(Delivery):
    """A router's ports, on which it finds neighbours and notices their loss.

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
        super().__init__(context, codec, hello, transmit)
        self.by_label: dict[int, Link] = {}
        self.hellos = 0
        """The frames sent only to keep a link alive."""
        self.on_up: list[Callable[[Link], None]] = []
        self.on_down: list[Callable[[Link], None]] = []
        self.on_relabel: list[Callable[[Link], None]] = []
        self.on_greeted: list[Callable[[], None]] = []
        """Told when a neighbour is no longer awaited on a link that had just come up."""
        self.on_carrier: list[Callable[[], None]] = []
        self.on_ports: list[Callable[[], None]] = []
        self._hello = hello
        self._damping = damping
        context.every(hello, self._keep_alive, "Links._keep_alive")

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

    def greeting(self) -> bool:
        """Whether a link has just come up, and its neighbour may yet answer."""
        return any(
            link.greeter.armed and not (link.held or link.fell_silent)
            for link in self.by_port.values()
        )

    def pending(self) -> list[str]:
        held = [link.port for link in self.by_port.values() if link.held and link.carrier]
        waits = ["updates not yet acknowledged"] if self.busy() else []
        return waits + [f"port {port} to stop flapping" for port in held]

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
        try:
            self._accept(link, segment, after_silence=returned)
        except MalformedError:
            # What the frame should have said is lost, and only a new session repeats it.
            self._restart(link, "it sent a malformed record")
            raise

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
