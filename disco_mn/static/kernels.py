"""The searches that take all the time, compiled by Numba and free of the GIL.

A graph is in CSR form. Nodes are numbered in the routers' order for breaking ties, so sorting by
(cost, number) ranks them just as a router would.
"""

from heapq import heapify, heappop, heappush
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from disco_mn.jit import compiled

FAR = 1 << 62
Ints = NDArray[np.int64]


class Arrays(NamedTuple):
    """A graph as plain arrays, which compiled searches can read."""

    starts: Ints
    targets: NDArray[np.int32]
    costs: Ints
    names: NDArray[np.uint64]
    unit: bool
    """Whether every link costs 1, which lets a search go breadth first."""


class Horizon(NamedTuple):
    """For each node, the rank of the last router in its vicinity. Empty arrays mean no limit."""

    cost: Ints
    node: Ints

    def takes_in(self, node: int, source: int, cost: int) -> bool:
        """Do as :func:`sees` does. From Python, this is many times quicker than a compiled call."""
        return not len(self.cost) or (cost, source) <= (self.cost[node], self.node[node])


@compiled
def sees(horizon: Horizon, node: int, source: int, cost: int) -> bool:
    if not len(horizon.cost):
        return True
    limit = horizon.cost[node]
    return bool(cost < limit or (cost == limit and source <= horizon.node[node]))


@compiled
def spread(
    graph: Arrays, source: int, most: int, reach: int, horizon: Horizon, cost: Ints, found: Ints
) -> int:
    """Find the ``most`` nearest nodes, within ``reach``, whose horizon takes in the source.

    ``cost`` must be FAR throughout. Returns a count: the start of ``found`` then holds the nodes,
    the source first and the farthest last, and ``cost`` holds their distances.
    """
    cost[source], found[0] = 0, source
    if graph.unit:
        return _by_levels(graph, source, most + 1, reach, horizon, cost, found)
    heap, count = [(0, np.int64(source))], 0
    while heap and count <= most:
        here, node = heappop(heap)
        if here == cost[node]:
            found[count] = node
            count += 1
            for edge in range(graph.starts[node], graph.starts[node + 1]):
                other, there = graph.targets[edge], here + graph.costs[edge]
                if there < cost[other] and there <= reach and sees(horizon, other, source, there):
                    cost[other] = there
                    heappush(heap, (there, np.int64(other)))
    for there, other in heap:
        if there == cost[other]:
            cost[other] = FAR
    return count


@compiled
def _by_levels(
    graph: Arrays, source: int, room: int, reach: int, horizon: Horizon, cost: Ints, found: Ints
) -> int:
    start, end, level = 0, 1, 1
    while start < end < room and level <= reach:
        count = end
        for node in found[start:end]:
            for other in graph.targets[graph.starts[node] : graph.starts[node + 1]]:
                if cost[other] == FAR and sees(horizon, other, source, level):
                    cost[other], found[count] = level, other
                    count += 1
        start, end, level = end, count, level + 1
        if end >= room:
            found[start:end] = np.partition(found[start:end], room - start - 1)
            for other in found[room:end]:
                cost[other] = FAR
            return room
    return end


@compiled
def clear(cost: Ints, found: Ints, count: int) -> None:
    for node in found[:count]:
        cost[node] = FAR


@compiled
def _has_every_prefix(graph: Arrays, nodes: Ints, bits: int) -> bool:
    seen, unseen = np.zeros(1 << bits, np.bool_), 1 << bits
    for node in nodes:
        prefix = graph.names[node] >> np.uint64(1) >> np.uint64(63 - bits)
        unseen -= not seen[prefix]
        seen[prefix] = True
        if not unseen:
            break
    return not unseen


@compiled
def horizons(
    graph: Arrays, sources: Ints, sizes: Ints, bits: Ints, out: Horizon, cost: Ints, found: Ints
) -> list[int]:
    """Fill in ``out``. Returns the sources whose vicinity lacks some prefix of so many ``bits``."""
    everything, lacking = Horizon(out.cost[:0], out.node[:0]), []
    for source in sources:
        count = spread(graph, source, sizes[source], FAR - 1, everything, cost, found)
        out.cost[source], out.node[source] = cost[found[count - 1]], found[count - 1]
        if not _has_every_prefix(graph, found[:count], bits[source]):
            lacking.append(source)
        clear(cost, found, count)
    return lacking


@compiled
def coverage(
    graph: Arrays, sources: Ints, reaches: Ints, horizon: Horizon, cost: Ints, found: Ints
) -> Ints:
    """For each node, how many of the other ``sources`` it has in its vicinity."""
    counts = np.zeros(len(cost), np.int64)
    for source in sources:
        count = spread(graph, source, len(cost), reaches[source], horizon, cost, found)
        for node in found[1:count]:
            counts[node] += 1
        clear(cost, found, count)
    return counts


@compiled
def descend(graph: Arrays, cost: Ints, node: int) -> list[int]:
    """The path to the source of a search. Of equal next hops, routers take the smallest name."""
    path = [node]
    while cost[node]:
        best = -1
        for edge in range(graph.starts[node], graph.starts[node + 1]):
            other = graph.targets[edge]
            closer = cost[other] + graph.costs[edge] == cost[node]
            if closer and (best < 0 or graph.names[other] < graph.names[best]):
                best = other
        node = best
        path.append(node)
    return path


@compiled
def nearest_landmarks(
    graph: Arrays, landmarks: Ints, widths: Ints
) -> tuple[Ints, Ints, Ints, Ints]:
    """For each node: its landmark, the cost and next hop to it, and the bits of the route back."""
    n = len(graph.names)
    home, cost, parent, bits = (
        np.full(n, -1),
        np.full(n, FAR),
        np.full(n, -1),
        np.zeros(n, np.int64),
    )
    names = graph.names
    heap = [(0, names[v], names[v], v, v) for v in landmarks]
    heapify(heap)
    while heap:
        here, landmark, _, node, via = heappop(heap)
        if home[node] < 0:
            cost[node], parent[node] = here, via
            home[node] = node if via == node else home[via]
            bits[node] = 0 if via == node else bits[via] + widths[via]
            for edge in range(graph.starts[node], graph.starts[node + 1]):
                other = np.int64(graph.targets[edge])
                if home[other] < 0:
                    heappush(heap, (here + graph.costs[edge], landmark, names[node], other, node))
    return home, cost, parent, bits


@compiled
def distance(graph: Arrays, a: int, b: int, cost_a: Ints, cost_b: Ints) -> int:
    """Dijkstra's search from both ends. Leaves the two arrays as it found them."""
    heaps, costs, touched = ([(0, a)], [(0, b)]), (cost_a, cost_b), [a, b]
    cost_a[a] = cost_b[b] = 0
    best = 0 if a == b else FAR
    while heaps[0] and heaps[1] and heaps[0][0][0] + heaps[1][0][0] < best:
        side = int(len(heaps[1]) < len(heaps[0]))
        near, far = costs[side], costs[1 - side]
        here, node = heappop(heaps[side])
        if here == near[node]:
            for edge in range(graph.starts[node], graph.starts[node + 1]):
                other, there = np.int64(graph.targets[edge]), here + graph.costs[edge]
                if there < near[other]:
                    near[other], best = there, min(best, there + far[other])
                    touched.append(int(other))
                    heappush(heaps[side], (there, int(other)))
    for node in touched:
        cost_a[node] = cost_b[node] = FAR
    return best
