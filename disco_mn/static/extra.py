"""Disco with extra routes, converged: who keeps a route to whom, beyond the vicinities.

A router can keep a route only if a neighbour offers it one. So all that keep a route to t are found
by one search from t, which goes on only through routers that keep it.
"""

from heapq import heappop, heappush

import numpy as np
from scipy.sparse import csr_matrix
from scipy.sparse.csgraph import dijkstra

from disco_mn.jit import compiled
from disco_mn.protocols.disco.extra import Distances, Rule, hundredths
from disco_mn.static.graph import Graph, Search
from disco_mn.static.kernels import Arrays, Horizon, Ints, clear, sees


@compiled
def _spread_by_bound(
    graph: Arrays,
    target: int,
    bound: int,
    resolvers: Ints,
    landmark: Ints,
    horizon: Horizon,
    cost: Ints,
    found: Ints,
) -> int:
    """Do as ``spread`` does, through the routers that ``detour_exceeds`` or any horizon admits."""
    cost[target], found[0] = 0, target
    heap, count, queued = [(0, np.int64(target))], 0, 1
    while count < queued if graph.unit else len(heap) > 0:
        here, node = (cost[found[count]], found[count]) if graph.unit else heappop(heap)
        if here != cost[node]:
            continue
        found[count] = node
        count += 1
        for edge in range(graph.starts[node], graph.starts[node + 1]):
            other, there = graph.targets[edge], here + graph.costs[edge]
            if there < cost[other] and (
                100 * (2 * resolvers[other] + landmark[other] + landmark[target]) > bound * there
                or (len(horizon.cost) > 0 and sees(horizon, other, target, there))
            ):
                cost[other] = there
                if graph.unit:  # Breadth first, with ``found`` as the queue.
                    found[queued] = other
                    queued += 1
                else:
                    heappush(heap, (there, np.int64(other)))
    return count


@compiled
def _count_by_bound(
    graph: Arrays,
    targets: Ints,
    groups: Ints,
    bound: int,
    resolvers: Ints,
    landmark: Ints,
    horizon: Horizon,
    cost: Ints,
    found: Ints,
) -> Ints:
    """For each router, count the ``targets`` of one landmark that it keeps beyond its horizon.

    Under this rule, whoever keeps a route has a next hop that does, so no horizon is needed.
    """
    counts, nowhere = np.zeros(len(cost), np.int64), Horizon(horizon.cost[:0], horizon.node[:0])
    for target in targets:
        own = resolvers[groups[target]]
        count = _spread_by_bound(graph, target, bound, own, landmark, nowhere, cost, found)
        for node in found[1:count]:
            counts[node] += not sees(horizon, node, target, cost[node])
        clear(cost, found, count)
    return counts


class ExtraRoutes:
    """Finds the routers that keep a route to a node that is no landmark."""

    def __init__(
        self, graph: Graph, horizon: Horizon, groups: Ints, home: Ints, rule: Rule | float
    ) -> None:
        """``rule`` is a user's, or else the bound on stretch, for which the search is compiled."""
        self._graph, self._horizon, self._groups, self._home = graph, horizon, groups, home
        self._rule = rule
        starts, targets, costs, *_ = graph.arrays
        links = csr_matrix((costs.astype(float), targets, starts), shape=(graph.n, graph.n))
        self._resolvers: Ints = np.tile(horizon.cost, (groups.max() + 1, 1))
        for group in np.unique(groups).tolist():
            members = np.flatnonzero(groups == group)
            near = dijkstra(links, indices=members, min_only=True, limit=horizon.cost.max())
            self._resolvers[group] = np.minimum(near, horizon.cost)

    def keeping(self, target: int) -> Search:
        """Search for the routers that keep a route to ``target``, for whatever reason."""
        return self._search(target, self._graph.search(2).run(int(self._home[target])).cost)

    def counts(self, landmarks: Ints) -> Ints:
        """Count each router's extra routes."""
        total: Ints = np.zeros(self._graph.n, np.int64)
        batches = np.array_split(landmarks, min(len(landmarks), 64))
        return sum(self._graph.each("Counting extra routes", self._count, batches), total)

    def _count(self, landmarks: Ints) -> Ints:
        graph, horizon, counts = self._graph, self._horizon, np.zeros(self._graph.n, np.int64)
        for landmark in landmarks.tolist():
            targets = np.flatnonzero(self._home == landmark)
            targets, costs = targets[targets != landmark], graph.search(2).run(landmark).cost
            if not callable(self._rule):
                space = graph.search().reset()
                by_bound = self._groups, hundredths(self._rule), self._resolvers, costs, horizon
                counts += _count_by_bound(graph.arrays, targets, *by_bound, space.cost, space.space)
                continue
            for target in targets.tolist():
                search = self._search(target, costs)
                for node in search.found[1:].tolist():
                    counts[node] += not horizon.takes_in(node, target, search.cost[node])
        return counts

    def _search(self, target: int, landmark: Ints) -> Search:
        """``landmark`` has each router's cost to that of the target."""
        resolvers, rule = self._resolvers[self._groups[target]], self._rule
        if callable(rule):
            return self._graph.search().run_with(
                lambda cost, found: self._spread_by_rule(target, rule, landmark, cost, found)
            )
        given = self._graph.arrays, target, hundredths(rule), resolvers, landmark, self._horizon
        return self._graph.search().run_with(lambda *space: _spread_by_bound(*given, *space))

    def _spread_by_rule(
        self, target: int, rule: Rule, landmark: Ints, cost: Ints, found: Ints
    ) -> int:
        starts, targets, costs, *_ = self._graph.arrays
        resolvers, heap, count = self._resolvers[self._groups[target]], [(0, target)], 0
        cost[target] = 0
        while heap:
            here, node = heappop(heap)
            if here != cost[node]:
                continue
            found[count], count = node, count + 1
            edges = slice(starts[node], starts[node + 1])
            for other, there in zip(
                targets[edges].tolist(), (here + costs[edges]).tolist(), strict=True
            ):
                known = there, int(resolvers[other]), int(landmark[other]), int(landmark[target])
                if there < cost[other] and (
                    self._horizon.takes_in(other, target, there) or rule(Distances(*known))
                ):
                    cost[other] = there
                    heappush(heap, (there, other))
        return count
