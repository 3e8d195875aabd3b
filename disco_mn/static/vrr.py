"""Virtual Ring Routing (Caesar et al., SIGCOMM 2006), as the Disco paper evaluates it.

Each router keeps a path to the two nearest names on either side of its own, and every router on
such a path stores it. A packet goes toward the stored endpoint whose name is nearest to its
destination. The paths depend on the order of joins: here, outward from a random router.
"""

from bisect import bisect_left, insort
from collections.abc import Sequence
from random import Random

import numpy as np

from disco_mn.errors import InputError
from disco_mn.static.graph import Path
from disco_mn.static.model import Model, Paths
from disco_mn.wire.names import NAME_SPACE

SIDE = 2
MAX_NODES = 50_000

Pair = frozenset[int]


class _Table:
    """For each endpoint's name, the (hops, next hop) of each path that leads there."""

    def __init__(self) -> None:
        self.endpoints: list[int] = []
        self.ways: dict[int, dict[Pair | None, tuple[int, int]]] = {}

    def add(self, name: int, path: Pair | None, hops: int, via: int) -> None:
        if name not in self.ways:
            insort(self.endpoints, name)
        self.ways.setdefault(name, {})[path] = (hops, via)

    def remove(self, name: int, path: Pair) -> None:
        del self.ways[name][path]
        if not self.ways[name]:
            del self.ways[name], self.endpoints[bisect_left(self.endpoints, name)]

    def next_hop(self, target: int) -> int:
        at = bisect_left(self.endpoints, target)
        above, below = self.endpoints[at % len(self.endpoints)], self.endpoints[at - 1]
        nearest = above if (above - target) % NAME_SPACE <= (target - below) % NAME_SPACE else below
        return min(self.ways[nearest].values())[1]


class Vrr(Model):
    def build(self) -> None:
        graph = self.graph
        if graph.n > MAX_NODES:
            raise InputError(
                f"VRR's joins are replayed one by one, for {MAX_NODES:,} nodes at most"
            )
        self._names: list[int] = graph.names.tolist()
        self._tables: dict[int, _Table] = {}
        self._ring: list[tuple[int, int]] = []
        self._paths: dict[Pair, Path] = {}
        random = Random(f"joins/{self.settings.seed}")
        frontier = [random.randrange(graph.n)]
        seen = set(frontier)
        graph.progress.stage("Joining the ring", graph.n)
        while frontier:
            node = frontier.pop(random.randrange(len(frontier)))
            self._join(node, random)
            frontier += [other for other in graph.neighbours(node) if other not in seen]
            seen.update(graph.neighbours(node))
            graph.progress.reach(len(self._ring))
        on_paths = np.array([node for path in self._paths.values() for node in path], np.int64)
        self.tables = {
            "paths": np.bincount(on_paths, minlength=graph.n),
            "neighbours": graph.degrees,
        }

    def route(self, pairs: Sequence[tuple[int, int]]) -> list[Paths]:
        return [Paths(path := self._greedy(*pair), path) for pair in pairs]

    def _join(self, node: int, random: Random) -> None:
        name, neighbours = (
            self._names[node],
            [v for v in self.graph.neighbours(node) if v in self._tables],
        )
        at = bisect_left(self._ring, (name, node))
        around = [
            self._ring[i % len(self._ring)][1] for i in range(at - SIDE, at + SIDE) if self._ring
        ]
        # The newcomer is not routable yet, so its paths are set up toward a neighbour, its proxy.
        proxy = random.choice(neighbours) if neighbours else node
        paths = [[*self._greedy(member, proxy), node] for member in dict.fromkeys(around)]
        self._ring.insert(at, (name, node))
        table = self._tables[node] = _Table()
        table.add(name, None, 0, node)
        for other in neighbours:
            table.add(self._names[other], None, 1, other)
            self._tables[other].add(name, None, 1, node)
        for path in paths:
            self._paths[key := frozenset((path[0], path[-1]))] = path
            for way in (path, path[::-1]):
                for hops in range(1, len(way)):
                    self._tables[way[hops]].add(self._names[way[0]], key, hops, way[hops - 1])
        if len(self._ring) > 2 * SIDE + 1:
            for displaced in zip(around[:SIDE], around[SIDE:], strict=True):
                self._tear_down(frozenset(displaced))

    def _tear_down(self, key: Pair) -> None:
        path = self._paths.pop(key)
        for way in (path, path[::-1]):
            for node in way[1:]:
                self._tables[node].remove(self._names[way[0]], key)

    def _greedy(self, source: int, target: int) -> Path:
        path = [source]
        while path[-1] != target:
            path.append(self._tables[path[-1]].next_hop(self._names[target]))
            assert len(path) <= self.graph.n, "greedy routing on a whole ring cannot loop"
        return path
