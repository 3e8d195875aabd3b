"""The handshake, and the source's cache of its results (§4.2).

A source asks the destination, which replies by its own best way back. The reply notes the
ingress label at each hop, so it arrives holding an explicit route to the destination. If the
source is in the destination's vicinity, that route is a shortest path, which gives the bound of
3. Otherwise it is the reverse route of the No Path Knowledge shortcut. A second question, sent
by address, measures the forward route, and the source keeps the cheaper. The destination keeps
no state.
"""

from collections.abc import Callable, Container
from dataclasses import dataclass
from functools import partial

from disco_mn.protocols.clock import Timer
from disco_mn.protocols.context import Context
from disco_mn.protocols.disco.address import NO_ADDRESS, Address
from disco_mn.protocols.links import Links
from disco_mn.wire.frames import FALLBACK, Mode, Packet
from disco_mn.wire.labels import MAX_ROUTE_BITS, NO_ROUTE, Route
from disco_mn.wire.messages import Handshake, Step
from disco_mn.wire.names import NOBODY

MAX_FLOWS = 4096
RENEW_AFTER = 5.0
"""A flow in use repeats its handshake this often, and so finds any better route."""

EXPIRE_AFTER = 60.0
ATTEMPTS = 6
FIRST_TIMEOUT = 0.25


@dataclass(slots=True)
class _Flow:
    timer: Timer
    address: Address
    trail: Route = NO_ROUTE
    confirmed: float = 0.0
    attempts: int = 0


class Flows:
    def __init__(
        self,
        context: Context,
        links: Links,
        emit: Callable[[int, Address, Handshake], None],
        reverse: bool,
    ) -> None:
        """With ``reverse`` off, a trail is used only if it came from the vicinity."""
        self.address = NO_ADDRESS
        self._context = context
        self._links = links
        self._emit = emit
        self._reverse = reverse
        self._flows: dict[int, _Flow] = {}
        context.every(EXPIRE_AFTER, self._expire)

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

    def forget(self, name: int) -> None:
        if flow := self._flows.pop(name, None):
            flow.timer.cancel()

    def pending(self) -> list[str]:
        opening = sum(flow.timer.armed for flow in self._flows.values())
        return [f"{opening} handshakes"] if opening else []

    def on_handshake(self, packet: Packet, handshake: Handshake, vicinity: Container[int]) -> None:
        address = Address(handshake.landmark, handshake.route)
        if handshake.step >= Step.REPLY:
            self._on_reply(handshake, address)
            return
        measured = (
            handshake.step == Step.ASK_BY_ADDRESS
            and not packet.flags & FALLBACK
            and (packet.landmark, packet.route) == self.address
        )
        step = Step.REPLY_FROM_VICINITY if packet.src in vicinity else Step.REPLY
        cost = handshake.cost if measured else 0
        reply = Handshake(step, handshake.name, 0, cost, *self.address, NO_ROUTE)
        self._emit(packet.src, address, reply)

    def _ask(self, name: int) -> None:
        flow = self._flows[name]
        if flow.attempts >= ATTEMPTS:
            self.forget(name)
            return
        flow.timer.restart(FIRST_TIMEOUT * 2**flow.attempts + 8 * self._links.round_trip())
        flow.attempts += 1
        step = Step.ASK_BY_ADDRESS if flow.address.usable else Step.ASK_BY_NAME
        self._emit(name, flow.address, Handshake(step, name, 0, 0, *self.address, NO_ROUTE))

    def _on_reply(self, reply: Handshake, address: Address) -> None:
        flow = self._flows.get(reply.name)
        if flow is None or not address.usable:
            return
        news = not flow.confirmed or address != flow.address
        allowed = self._reverse or reply.step == Step.REPLY_FROM_VICINITY
        cheaper = not reply.forward_cost or reply.cost < reply.forward_cost
        if reply.forward_cost or news:
            usable = allowed and cheaper and reply.trail.length <= MAX_ROUTE_BITS
            flow.address, flow.trail = address, reply.trail if usable else NO_ROUTE
            flow.confirmed = self._context.clock.now
        if reply.forward_cost:
            flow.timer.cancel()
            flow.attempts = 0
        elif news:
            flow.attempts = 0
            flow.timer.restart(0)

    def _expire(self) -> None:
        horizon = self._context.clock.now - EXPIRE_AFTER
        for name, flow in list(self._flows.items()):
            if flow.confirmed < horizon and not flow.timer.armed:
                self.forget(name)
