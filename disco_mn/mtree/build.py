"""Building a store."""

import os
from collections.abc import Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from random import Random
from typing import Any, NamedTuple

import numpy as np

from disco_mn.errors import InputError, unknown
from disco_mn.mtree import kernels, layout
from disco_mn.mtree.store import Edge, MTree
from disco_mn.progress import Progress
from disco_mn.topology.graph import largest_component
from disco_mn.topology.load import TopologyLike, load_topology

ROOTS = ("degree", "random")
MAX_BYTES = 1 << 31
SOURCES_A_TASK = 32


class Survey(NamedTuple):
    """The trees and the leftover paths of a graph, from which a store is made."""

    nodes: list[str]
    trees: int
    arrays: layout.Arrays
    covered: list[int]
    """The nodes on all the paths that each tree is the first to hold; last, on those none holds."""

    def store(self) -> MTree:
        return MTree(layout.pack(self.nodes, self.trees, sum(self.covered), self.arrays))

    def savings(self) -> list[float]:
        """The share of space saved by the first 0, 1, 2... trees, as the paper counts it."""
        whole, n = sum(self.covered) or 1, len(self.nodes)
        return [1 - (k * n + sum(self.covered[k:])) / whole for k in range(self.trees + 1)]


def tree_count(n: int) -> int:
    """The paper's formula (§4.1)."""
    return min(n, round(2 * 0.418325 * n**0.61535))


def build_mtree(
    topology: TopologyLike,
    *,
    trees: int | None = None,
    roots: str = "degree",
    seed: int = 0,
    metric: str = "hops",
    progress: Progress | None = None,
) -> MTree:
    """Store the shortest paths, by hop count, of a topology's largest component."""
    if metric != "hops":
        raise InputError(f"MTree counts hops, and cannot use the metric {metric}", "metric")
    progress = progress or Progress()
    graph = largest_component(load_topology(topology, seed))
    for notice in graph.notices:
        progress.notice(f"{graph.name}: {notice}")
    links = [(link.a, link.b) for link in graph.links]
    return survey(list(graph.nodes), links, trees, roots, seed, progress).store()


def survey(
    nodes: Sequence[str],
    links: Iterable[Edge],
    trees: int | None,
    roots: str,
    seed: int,
    progress: Progress | None = None,
) -> Survey:
    nodes, n, progress = sorted(nodes), len(nodes), progress or Progress()
    if n > layout.MAX_NODES:
        raise InputError(f"an MTree holds {layout.MAX_NODES:,} nodes at most, not {n:,}")
    if roots not in ROOTS:
        raise InputError(unknown("choice of roots", str(roots), ROOTS), "roots")
    if trees is not None and not (isinstance(trees, int) and trees >= 0):
        raise InputError(f"the number of trees must be 0 or more, not {trees!r}", "trees")
    count = tree_count(n) if trees is None else min(trees, n)
    _require_room(4 * n * count)
    lists = layout.adjacency(nodes, links)
    starts = np.cumsum([0, *map(len, lists)]).astype(np.int32)
    neighbours = np.array([other for row in lists for other in row], np.int16)
    order = Random(f"roots/{seed}").sample(range(n), n)
    if roots == "degree":
        order.sort(key=lambda node: -len(lists[node]))
    grown, tree = np.empty((2, n, count), np.int16), np.empty((2, n), np.int64)
    kernels.breadth_first(starts, neighbours, 0, *tree)
    if tree[1].min() < 0:
        raise InputError("an MTree is for a connected graph; give one of its components")
    for number, root in enumerate(order[:count]):
        kernels.breadth_first(starts, neighbours, root, *tree)
        grown[:, :, number] = tree
    parents, depths = grown.reshape(2, -1)

    def check(first: int) -> tuple[Any, list[Any]]:
        covered, sources = (
            np.zeros(count + 1, np.int64),
            range(first, min(first + SOURCES_A_TASK, n)),
        )
        graph = (starts, neighbours, parents, depths, count)
        return covered, [kernels.uncovered(*graph, source, covered) for source in sources]

    progress.stage("Checking all pairs", n)
    covered, size = np.zeros(count + 1, np.int64), grown.nbytes
    rows: list[Any] = []
    pool = ThreadPoolExecutor(os.cpu_count())
    try:
        for part, more in pool.map(check, range(0, n, SOURCES_A_TASK)):
            covered, rows = covered + part, rows + more
            _require_room(size := size + sum(6 * len(row[0]) + row[2].nbytes for row in more))
            progress.reach(len(rows))
    finally:
        pool.shutdown(cancel_futures=True)
    targets, lengths, inner = map(np.concatenate, zip(*rows, strict=True))
    places = np.concatenate([np.zeros(1, np.int32), np.cumsum(lengths, dtype=np.int32)])
    firsts = np.cumsum([0, *(len(row[0]) for row in rows)]).astype(np.int32)
    arrays = layout.Arrays(starts, neighbours, parents, depths, firsts, targets, places, inner)
    return Survey(nodes, count, arrays, covered.tolist())


def _require_room(size: int) -> None:
    if size > MAX_BYTES:
        raise InputError("this store would pass 2 GB; change the number of trees", "trees")
