"""The map beneath the ring: every router and link, and no host (§2.1)."""

from collections.abc import Callable
from heapq import heappop, heappush
from typing import NamedTuple

from disco_mn.protocols.rofl.records import LinkState
from disco_mn.protocols.shared.context import BATCH, Context
from disco_mn.protocols.shared.flood import Flood
from disco_mn.protocols.shared.links import Links
from disco_mn.wire.labels import NO_ROUTE, Route

QUIET = 0.05
"""Seconds without news before the paths are worked out again; and ten times that at the most."""


class Way(NamedTuple):
    """The shortest path to one router."""

    cost: int
    hops: int
    port: int
    route: Route


class Map:
    """A router's link-state map of the network, and its shortest paths on it."""

    def __init__(
        self, context: Context, links: Links, member: int, on_change: Callable[[], None]
    ) -> None:
        """``member`` is this router's ID on the ring."""
        self.ways = {context.me: Way(0, 0, 0, NO_ROUTE)}
        """For each router that can be reached."""
        self._context = context
        self._links = links
        self._member = member
        self._boot = context.stamp()
        self._on_change = on_change
        self._flood = Flood(context, links, LinkState, self._heard)
        self.states = self._flood.newest
        self._advertise = context.timer(self._publish)
        self._quiet = context.timer(self._search)
        self._latest = context.timer(self._search)
        links.on_ports.append(self._links_changed)
        links.on_up.append(lambda _: self._links_changed())
        links.on_down.append(lambda _: self._links_changed())
        self._publish()

    def pending(self) -> list[str]:
        return ["the map"] if self._advertise.armed or self._quiet.armed else []

    def _links_changed(self) -> None:
        self._advertise.throttle(BATCH)

    def _publish(self) -> None:
        links = self._links.adjacent()
        self._flood.publish(
            LinkState(
                self._context.me,
                self._context.stamp(),
                self._boot,
                self._member,
                self._links.width,
                tuple(link.neighbour for link in links),
                tuple(link.cost for link in links),
                tuple(link.label for link in links),
            )
        )

    def _heard(self) -> None:
        wait = QUIET + self._links.pace()
        self._quiet.restart(wait)
        self._latest.within(10 * wait)

    def _search(self) -> None:
        """Dijkstra's, over the links that both of their ends advertise."""
        self._quiet.cancel()
        self._latest.cancel()
        states, me = self.states, self._context.me
        ports = {link.label: link.port for link in self._links.adjacent()}
        self.ways = ways = {}
        heap = [(0, 0, me, 0, NO_ROUTE)]
        while heap:
            cost, hops, router, port, route = heappop(heap)
            if router in ways:
                continue
            ways[router], state = Way(cost, hops, port, route), states[router]
            for other, price, label in zip(
                state.neighbours, state.costs, state.labels, strict=False
            ):
                if other not in ways and other in states and router in states[other].neighbours:
                    first = port if hops else ports.get(label)
                    if first is not None and not label >> state.width:
                        longer = route.then(Route(label, state.width))
                        heappush(heap, (cost + price, hops + 1, other, first, longer))
        self._on_change()
