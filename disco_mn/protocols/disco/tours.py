"""Up-Down Stream shortcuts (§4.2), which need the names of the routers along a route.

A handshake lists those names. A tour then travels the list from the source, with each router
skipping ahead where its vicinity knows a better way. It returns over what it found, skipping
likewise in the other direction, and gathers the labels of the final route as it goes.
"""

from collections.abc import Callable
from typing import NamedTuple

from disco_mn.protocols.disco.records import Itinerary, Tour
from disco_mn.protocols.disco.shortcuts import best_stop
from disco_mn.protocols.shared.context import Context
from disco_mn.protocols.shared.links import Link, Links
from disco_mn.protocols.shared.vector import MAX_COST, Vector
from disco_mn.wire.labels import MAX_ROUTE_BITS, NO_ROUTE, Route

MAX_STOPS = 1024


class Toured(NamedTuple):
    """The route that a tour found. The least is the best: the routers' names break a tie."""

    cost: int
    stops: tuple[int, ...]
    """From the source to the destination."""
    trail: Route


def extended(itinerary: Itinerary, router: int, cost: int) -> Itinerary:
    """With one more router, reached at this total cost."""
    stops, costs = itinerary
    return Itinerary((*stops, router), (*costs, cost)) if len(stops) < MAX_STOPS else itinerary


def turned(itinerary: Itinerary) -> Itinerary:
    """The same route, from its other end."""
    stops, costs = itinerary
    return Itinerary(stops[::-1], tuple(max(costs) - cost for cost in reversed(costs)))


class Tours:
    """Sends a record along a flow's route, so that each router on it can offer a shortcut."""

    def __init__(
        self,
        context: Context,
        links: Links,
        vector: Vector,
        done: Callable[[int, Toured], None],
    ) -> None:
        """``done`` is given the flow's name, and what a tour found."""
        self._context = context
        self._links = links
        self._vector = vector
        self._done = done
        links.handle(Tour, self._on_tour)

    def begin(self, name: int, route: Itinerary) -> None:
        me = self._context.me
        if route.stops[:1] == (me,) and len(route.stops) == len(route.costs) < MAX_STOPS:
            self._advance(Tour(name, False, NO_ROUTE, *route, (me,), (0,)))

    def _on_tour(self, link: Link, tour: Tour) -> None:
        sound = (
            len(tour.ahead)
            == len(tour.ahead_costs)
            > 0
            < len(tour.behind)
            == len(tour.behind_costs)
        )
        too_long = (
            len(tour.behind) + len(tour.ahead) >= MAX_STOPS or tour.trail.length > MAX_ROUTE_BITS
        )
        if not sound or too_long or tour.behind_costs[-1] > MAX_COST:
            self._context.counters["drop.tour"] += 1
            return
        passed = Itinerary(tour.behind, tour.behind_costs)
        behind, costs = extended(passed, self._context.me, tour.behind_costs[-1] + link.cost)
        trail = self._links.label(link).then(tour.trail) if tour.returning else NO_ROUTE
        self._advance(tour._replace(trail=trail, behind=behind, behind_costs=costs))

    def _advance(self, tour: Tour) -> None:
        me, table = self._context.me, self._vector.table
        if tour.ahead[-1] == me:
            if tour.returning:
                self._done(tour.name, Toured(tour.behind_costs[-1], tour.behind[::-1], tour.trail))
            else:
                back = turned(Itinerary(tour.behind, tour.behind_costs))
                self._advance(Tour(tour.name, True, NO_ROUTE, *back, (me,), (0,)))
            return
        start = max((at + 1 for at, stop in enumerate(tour.ahead) if stop == me), default=0)
        ahead, costs = tour.ahead[start:], tour.ahead_costs[start:]
        adjacent = [link for link in self._links.adjacent() if link.neighbour == ahead[0]]
        ways = {
            link.neighbour: (link.cost, link) for link in sorted(adjacent, key=lambda k: -k.cost)
        }
        for stop in self._vector.vicinity.intersection(ahead, table):
            ways[stop] = (table[stop].announce.cost, table[stop].link)
        if not ways:
            self._context.counters["drop.tour"] += 1
            return
        stops = [(stop, costs[-1] - cost) for stop, cost in zip(ahead, costs, strict=True)]
        at = best_stop(stops, {stop: cost for stop, (cost, _) in ways.items()})
        onward = tour._replace(ahead=ahead[at:], ahead_costs=costs[at:])
        # A flow's two tours may come to be equal, and its source waits for both.
        self._links.pass_on(ways[ahead[at]][1].port, onward, merge=False)
