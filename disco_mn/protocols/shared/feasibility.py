"""Babel's rule against loops (RFC 8966, section 2), for routes and for the spanning tree.

A router takes an offer only if it is *feasible*: newer than anything it has announced itself, or
from a neighbour that is closer than it has ever claimed to be. So the routes to a dead router
collapse in one wave, with no hunting through ever longer paths. If the best offer is not feasible,
the router asks, hop by hop, for a newer sequence number.

A new number is passed on only by routers that were asked for it, or whose cost has risen. So it
comes back along the way of the request, and the rest of the network never hears of it.
"""

from dataclasses import dataclass

from disco_mn.protocols.shared.links import Link

MAX_SEQNO = 0xFFFFFFFF
SOURCE_LIFETIME = 60.0
"""A source is kept for at least this many seconds after its route has gone."""


@dataclass(slots=True)
class Source:
    """The best route that this router has announced for one origin."""

    seqno: int
    cost: int
    wanted: int = 0
    """The highest sequence number that a neighbour has asked us for."""
    asked: tuple[Link, int] | None = None
    idle: bool = False

    def admits(self, seqno: int, cost: int, lower_name: bool) -> bool:
        """Of two neighbours at one cost, that with the ``lower_name`` counts as the closer."""
        return seqno > self.seqno or (seqno == self.seqno and cost < self.cost + lower_name)

    def announce(self, seqno: int, cost: int) -> int:
        """Note the route that we take, and return the number to announce it with."""
        self.idle = False
        if seqno > self.seqno and (cost > self.cost or self.wanted > self.seqno):
            self.seqno, self.cost = seqno, cost
        elif cost < self.cost:
            self.cost = cost
        return self.seqno

    def request(self, link: Link, seqno: int, feasible: bool) -> int:
        """Given the best offer: the number to ask its sender for, or 0 if there is no need."""
        needed = self.wanted
        if not feasible:
            needed = max(needed, min(self.seqno + (seqno == self.seqno), MAX_SEQNO))
        if needed <= seqno or self.asked == (link, needed):
            return 0
        self.asked = (link, needed)
        return needed

    def withdrawn(self, link: Link) -> None:
        """A neighbour without a route may forget what we asked of it."""
        if self.asked and self.asked[0] is link:
            self.asked = None


def expire(sources: dict[int, Source], unused: set[int]) -> list[int]:
    """Call once a SOURCE_LIFETIME. Removes and returns those that were unused last time too."""
    gone = [origin for origin in unused if sources[origin].idle]
    for origin in unused:
        sources[origin].idle = True
    for origin in gone:
        del sources[origin]
    return gone
