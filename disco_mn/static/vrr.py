"""VRR's converged state. The paths depend on the order of joins: here, one at a time, outward
from a random router."""

from bisect import bisect_left
from collections.abc import Sequence
from random import Random

import numpy as np

from disco_mn.errors import InputError
from disco_mn.protocols.vrr import SIDE
from disco_mn.protocols.vrr.table import Table
from disco_mn.static.graph import Path
from disco_mn.static.model import Model, Paths

MAX_NODES = 50_000

Pair = frozenset[int]


class Vrr(Model):
    """The state of VRR after all routers have joined, one at a time."""

    def build(self) -> None:
        graph = self.graph
        if graph.n > MAX_NODES:
            raise InputError(
                f"VRR's joins are replayed one by one, for {MAX_NODES:,} nodes at most"
            )
        self._names: list[int] = graph.names.tolist()
        self._tables: dict[int, Table] = {}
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
        table = self._tables[node] = Table()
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
                self._tables[node].discard(self._names[way[0]], key)

    def _greedy(self, source: int, target: int) -> Path:
        path = [source]
        while path[-1] != target:
            table = self._tables[path[-1]]
            path.append(table.toward(table.endpoints.nearest(self._names[target]))[1])
            assert len(path) <= self.graph.n, "greedy routing on a whole ring cannot loop"
        return path
