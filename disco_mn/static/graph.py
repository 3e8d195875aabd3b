"""A topology as arrays, and searches over it on every core."""

import os
import threading
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import pairwise
from typing import Any, ClassVar, TypeVar

import numpy as np

from disco_mn.progress import Progress
from disco_mn.static import kernels
from disco_mn.static.kernels import FAR, Arrays, Horizon, Ints
from disco_mn.topology.costs import Costs
from disco_mn.topology.model import Topology
from disco_mn.wire.labels import label_width
from disco_mn.wire.names import router_name, tie_break

NO_HORIZON = Horizon(np.empty(0, np.int64), np.empty(0, np.int64))
NODES_A_TASK = 1024
MAX_PATHS = 200_000

Path = list[int]
_T = TypeVar("_T")
_R = TypeVar("_R")


class Search:
    """The working arrays of one shortest-path search. Each run replaces the last one's results."""

    def __init__(self, arrays: Arrays) -> None:
        self._arrays = arrays
        self.cost: Ints = np.full(len(arrays.names), FAR)
        self.space: Ints = np.zeros(len(arrays.names), np.int64)
        self._count = 0

    def reset(self) -> "Search":
        kernels.clear(self.cost, self.space, self._count)
        self._count = 0
        return self

    def run(
        self, source: int, most: int = FAR, reach: int = FAR - 1, horizon: Horizon = NO_HORIZON
    ) -> "Search":
        self.reset()
        self._count = kernels.spread(
            self._arrays, source, most, reach, horizon, self.cost, self.space
        )
        return self

    def run_with(self, spread: Callable[[Ints, Ints], int]) -> "Search":
        """Run another search, which fills in the two arrays as ``kernels.spread`` does."""
        self.reset()
        self._count = spread(self.cost, self.space)
        return self

    @property
    def found(self) -> Ints:
        return self.space[: self._count]

    def __contains__(self, node: int) -> bool:
        return bool(self.cost[node] != FAR)

    def path_from(self, node: int) -> Path:
        return kernels.descend(self._arrays, self.cost, node)


class Graph:
    """A topology with its nodes numbered, ready for searches.

    It remembers what it has worked out, since a sweep asks the same with each protocol.
    """

    _latest: ClassVar["Graph | None"] = None

    @classmethod
    def of(cls, topology: Topology, costs: Costs, progress: Progress) -> "Graph":
        graph = cls._latest
        if graph is None or graph.topology is not topology or graph.costs != costs:
            cls._latest = None  # Make room first.
            cls._latest = graph = cls(topology, costs, progress)
        graph.progress = progress
        return graph

    def __init__(self, topology: Topology, costs: Costs, progress: Progress) -> None:
        self.topology = topology
        self.costs = costs
        self.progress = progress
        listed = list(topology.nodes)
        names = list(map(router_name, listed))
        order = sorted(range(len(listed)), key=lambda at: tie_break(names[at]))
        self.ids = [listed[at] for at in order]
        self.number = {node: at for at, node in enumerate(self.ids)}
        self.n = len(order)
        links = topology.matrix(costs.values)[order][:, order].tocsr()
        links.sort_indices()
        self.names = np.array(names, np.uint64)[order]
        self.degrees: Ints = np.diff(links.indptr).astype(np.int64)
        self.widths: Ints = np.array(list(map(label_width, self.degrees.tolist())), np.int64)
        self.arrays = Arrays(
            links.indptr.astype(np.int64),
            links.indices.astype(np.int32),
            links.data.astype(np.int64),
            self.names,
            bool((links.data == 1).all()),
        )
        self._local = threading.local()
        self._remembered: dict[str, tuple[Hashable, Any]] = {}
        self._paths: dict[tuple[int, int], Path] = {}

    def remember(self, what: str, key: Hashable, work: Callable[[], _R]) -> _R:
        """Do ``work``, unless the last call for this ``what`` had the same key."""
        if what not in self._remembered or self._remembered[what][0] != key:
            self._remembered[what] = (key, work())
        found: _R = self._remembered[what][1]
        return found

    def search(self, which: int = 0) -> Search:
        """One of this thread's three."""
        if not hasattr(self._local, "searches"):
            self._local.searches = defaultdict(partial(Search, self.arrays))
        found: Search = self._local.searches[which]
        return found

    def neighbours(self, node: int) -> list[int]:
        return list(
            map(int, self.arrays.targets[self.arrays.starts[node] : self.arrays.starts[node + 1]])
        )

    def joins(self, a: int, b: int) -> bool:
        """Whether there is a link between two nodes."""
        targets = self.arrays.targets[self.arrays.starts[a] : self.arrays.starts[a + 1]]
        return bool((at := targets.searchsorted(b)) < len(targets) and targets[at] == b)

    def link_cost(self, a: int, b: int) -> int:
        start, end = self.arrays.starts[a : a + 2]
        return int(self.arrays.costs[start + self.arrays.targets[start:end].searchsorted(b)])

    def cost_of(self, path: Path) -> int:
        return (
            len(path) - 1
            if self.arrays.unit
            else sum(self.link_cost(*hop) for hop in pairwise(path))
        )

    def each(self, stage: str, work: Callable[[_T], _R], items: Sequence[_T]) -> list[_R]:
        """Map over items on all cores, with a progress bar."""
        self.progress.stage(stage, len(items))
        size, done = max(1, len(items) // 200), []
        with ThreadPoolExecutor(os.cpu_count()) as pool:
            batches = [items[at : at + size] for at in range(0, len(items), size)]
            for results in pool.map(lambda batch: list(map(work, batch)), batches):
                done += results
                self.progress.reach(len(done))
        return done

    def each_batch(self, stage: str, work: Callable[[Ints, Search], _R], nodes: Ints) -> list[_R]:
        batches = np.array_split(nodes, min(len(nodes) // NODES_A_TASK + 2, 64))
        return self.each(stage, lambda batch: work(batch, self.search().reset()), batches)

    def distances(self, pairs: Sequence[tuple[int, int]]) -> list[int]:
        def measure(pair: tuple[int, int]) -> int:
            return kernels.distance(
                self.arrays, *pair, self.search(0).reset().cost, self.search(1).reset().cost
            )

        work = partial(self.each, "Finding shortest paths", measure, pairs)
        return self.remember("distances", tuple(pairs), work)

    def paths(self, wanted: Iterable[tuple[int, int]]) -> dict[tuple[int, int], Path]:
        """The routers' shortest path for each (source, target), by one search for each target."""
        if len(self._paths) > MAX_PATHS:
            self._paths.clear()
        sources = defaultdict(set)
        for source, target in set(wanted) - self._paths.keys():
            sources[target].add(source)

        def toward(target: int) -> dict[tuple[int, int], Path]:
            search = self.search().run(target)
            return {(source, target): search.path_from(source) for source in sources[target]}

        for part in self.each("Following routes", toward, list(sources)):
            self._paths |= part
        return self._paths
