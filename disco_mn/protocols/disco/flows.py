"""The handshake, and the source's cache of its results (§4.2).

A source asks the destination, which replies by its own best way back. The reply notes the
ingress label at each hop, so it arrives holding an explicit route to the destination. If the
source is in the destination's vicinity, that route is a shortest path, which gives the bound of
3. Otherwise it is the reverse route of the No Path Knowledge shortcut. A second question, sent
by address, measures the forward route, and the source keeps the cheaper. The destination keeps
no state.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

from disco_mn.protocols.disco.records import Handshake, Itinerary, Step
from disco_mn.protocols.disco.shortcuts import Shortcut
from disco_mn.protocols.disco.tours import Toured, Tours, turned
from disco_mn.protocols.shared.address import NO_ADDRESS, Address
from disco_mn.protocols.shared.clock import Timer
from disco_mn.protocols.shared.context import Context
from disco_mn.protocols.shared.links import Links
from disco_mn.protocols.shared.vector import Vector
from disco_mn.wire.frames import FALLBACK, Mode, Packet
from disco_mn.wire.labels import MAX_ROUTE_BITS, NO_ROUTE, Route
from disco_mn.wire.names import NOBODY

MAX_FLOWS = 4096
RENEW_AFTER = 5.0
"""A flow in use repeats its handshake this often, and so finds any better route."""

EXPIRE_AFTER = 60.0
ATTEMPTS = 6
FIRST_TIMEOUT = 0.25
TOUR_TIMEOUT = 15.0


@dataclass(slots=True)
class _Flow:
    timer: Timer
    address: Address
    trail: Route = NO_ROUTE
    confirmed: float = 0.0
    attempts: int = 0
    unknown: bool = False
    """Whether nobody had the name when we last asked. We ask on, but nobody need wait for that."""
    tours_out: int = 0
    toured: list[Toured] = field(default_factory=list)
    """What the tours that are back have found. The best is taken once all are."""


class Flows:
    """A source's cache of routes to its destinations, and the handshakes that fill it."""

    def __init__(
        self,
        context: Context,
        links: Links,
        vector: Vector,
        emit: Callable[..., None],
        shortcut: Shortcut,
    ) -> None:
        """``emit`` takes a destination, its address if known, and the records to send."""
        self.address = NO_ADDRESS
        self.use_trails = True
        self.on_change: list[Callable[[], None]] = []
        self._context = context
        self._links = links
        self._vector = vector
        self._emit = emit
        self._reverse = shortcut.reverse
        self._tours = Tours(context, links, vector, self._on_tour) if shortcut.tours else None
        self._fresh_lists = [Itinerary((context.me,), (0,))] * shortcut.tours
        self._flows: dict[int, _Flow] = {}
        context.every(EXPIRE_AFTER, self._expire, "Flows._expire")

    def __len__(self) -> int:
        return len(self._flows)

    def steer(self, packet: Packet) -> bool:
        """Write the best known way into the header. False if the destination has yet to answer."""
        flow = self._flows.get(packet.dst)
        if flow is None or not flow.confirmed:
            return False
        if self._context.clock.now - flow.confirmed > RENEW_AFTER and not flow.timer.armed:
            flow.timer.restart(0)
        if flow.trail.length:
            packet.mode, packet.landmark, packet.route = Mode.EXPLICIT, NOBODY, flow.trail
        else:
            flow.address.write(packet)
        return True

    def open(self, name: int, address: Address) -> None:
        """Begin a handshake, unless one is under way. It follows the packet that caused it."""
        if name not in self._flows:
            if len(self._flows) >= MAX_FLOWS:
                self.forget(next(iter(self._flows)))
            self._flows[name] = flow = _Flow(self._context.timer(partial(self._ask, name)), address)
            flow.timer.restart(0)
            self._context.counters["flows_opened"] += 1

    def forget(self, name: int) -> None:
        if flow := self._flows.pop(name, None):
            flow.timer.cancel()
            self._changed()

    def pending(self) -> list[str]:
        opening = sum(flow.timer.armed and not flow.unknown for flow in self._flows.values())
        return [f"{opening} handshakes"] if opening else []

    def on_handshake(self, packet: Packet, handshake: Handshake, lists: list[Itinerary]) -> None:
        address = Address(handshake.landmark, handshake.route)
        if flow := handshake.step >= Step.REPLY and self._flows.get(handshake.name):
            flow.unknown = handshake.step == Step.UNKNOWN
        if handshake.step == Step.UNKNOWN:
            return
        if handshake.step >= Step.REPLY:
            self._on_reply(handshake, address, lists)
            return
        measured = (
            handshake.step == Step.ASK_BY_ADDRESS
            and not packet.flags & FALLBACK
            and (packet.landmark, packet.route) == self.address
        )
        step = Step.REPLY_FROM_VICINITY if packet.src in self._vector.vicinity else Step.REPLY
        cost = handshake.cost if measured else 0
        reply = Handshake(step, handshake.name, 0, cost, *self.address, NO_ROUTE)
        self._emit(packet.src, address, reply, *lists[:1], *self._fresh_lists)

    def refuse(self, asker: int, question: Handshake) -> None:
        """Answer a question for a name that the database lacks."""
        if question.step < Step.REPLY:
            answer = Handshake(Step.UNKNOWN, question.name, 0, 0, *self.address, NO_ROUTE)
            self._emit(asker, Address(question.landmark, question.route), answer)

    def _ask(self, name: int) -> None:
        flow = self._flows[name]
        if flow.tours_out:  # A route too long to tour is used as it is.
            self._context.counters["tours_lost"] += flow.tours_out - len(flow.toured)
            self._end_tours(flow)
            return
        if flow.attempts >= ATTEMPTS or name in self._vector.ports:
            self.forget(name)
            return
        flow.timer.restart(FIRST_TIMEOUT * 2**flow.attempts + self._links.crossing())
        flow.attempts += 1
        step = Step.ASK_BY_ADDRESS if flow.address.usable else Step.ASK_BY_NAME
        question = Handshake(step, name, 0, 0, *self.address, NO_ROUTE)
        self._emit(name, flow.address, question, *self._fresh_lists)

    def _on_reply(self, reply: Handshake, address: Address, lists: list[Itinerary]) -> None:
        flow = self._flows.get(reply.name)
        if flow is None or not address.usable:
            return
        news = not flow.confirmed or address != flow.address
        if not (news or flow.attempts):  # It answers a question that we repeated too soon.
            return
        flow.tours_out = 0
        shortest = reply.step == Step.REPLY_FROM_VICINITY
        tours = self._tours if reply.forward_cost and not shortest and len(lists) == 2 else None
        if news or (reply.forward_cost and not tours):
            cheaper = not reply.forward_cost or reply.cost < reply.forward_cost
            wanted = self.use_trails and (self._reverse or shortest) and cheaper
            flow.trail = (
                reply.trail if wanted and reply.trail.length <= MAX_ROUTE_BITS else NO_ROUTE
            )
        if news or reply.forward_cost:
            flow.address, flow.confirmed, flow.attempts = address, self._context.clock.now, 0
            flow.timer.restart(0)
            self._changed()
        if reply.forward_cost:
            flow.timer.cancel()
        if tours:
            routes = [lists[0], turned(lists[1])][: 1 + self._reverse]
            flow.tours_out, flow.toured = len(routes), []
            flow.timer.restart(TOUR_TIMEOUT + 2 * self._links.crossing())
            for route in routes:
                tours.begin(reply.name, route)

    def _on_tour(self, name: int, found: Toured) -> None:
        flow = self._flows.get(name)
        if flow and flow.tours_out:
            flow.toured.append(found)
            if len(flow.toured) == flow.tours_out:
                self._end_tours(flow)

    def _end_tours(self, flow: _Flow) -> None:
        fitting = [found for found in flow.toured if found.trail.length <= MAX_ROUTE_BITS]
        flow.tours_out, flow.toured = 0, []
        flow.timer.cancel()
        if fitting:
            flow.trail = min(fitting).trail
            self._changed()

    def _changed(self) -> None:
        for listener in self.on_change:
            listener()

    def _expire(self) -> None:
        horizon = self._context.clock.now - EXPIRE_AFTER - 2 * self._links.crossing()
        for name, flow in list(self._flows.items()):
            if flow.confirmed < horizon and not flow.timer.armed:
                self.forget(name)
