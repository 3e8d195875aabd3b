"""Addresses (§4.2)."""

from typing import NamedTuple

from disco_mn.wire.frames import Mode, Packet
from disco_mn.wire.labels import MAX_ROUTE_BITS, NO_ROUTE, Route
from disco_mn.wire.names import NOBODY


class Address(NamedTuple):
    """A router's nearest landmark, and the explicit route from there to the router."""

    landmark: int
    route: Route

    @property
    def usable(self) -> bool:
        return self.landmark != NOBODY and self.route.length <= MAX_ROUTE_BITS

    def write(self, packet: Packet) -> None:
        packet.mode = Mode.LANDMARK
        packet.landmark, packet.route = self
        packet.cursor = 0


NO_ADDRESS = Address(NOBODY, NO_ROUTE)
