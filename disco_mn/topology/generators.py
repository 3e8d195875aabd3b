"""Synthetic graphs. Their nodes are "0", "1", ..., and they are repeatable by seed."""

import math
import re
from collections.abc import Callable
from dataclasses import replace
from random import Random

import networkx as nx
import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from disco_mn.errors import InputError
from disco_mn.memory import available_megabytes
from disco_mn.progress import Progress
from disco_mn.topology.builder import Builder
from disco_mn.topology.model import Link, Node, Topology
from disco_mn.topology.walker import constellation

MEAN_DEGREE = 8
DEGREES = dict.fromkeys(("barabasi", "waxman"), tuple(map(str, range(2, 65, 2))))
"""The generators that take a mean degree, which is 4 by default."""

_MEAN_DEGREES = {"gnm": MEAN_DEGREE, "geometric": MEAN_DEGREE, "grid": 4} | dict.fromkeys(
    DEGREES, 4
)
MAX_NODES = 2_000_000
MAX_WAXMAN_NODES = 50_000
GEOMETRIC_SIDE = 1_000_000
"""A geometric link costs its length in millionths of the square's side."""

SLOW_LINKS = 100_000
ITEM_BYTES, NETWORKX_ITEM_BYTES = 300, 500
"""The peak memory for each node and each link, as measured."""

DEGREE_TOLERANCE = 0.1

Edges = list[tuple[int, int]]
Points = NDArray[np.float64]


def generate(kind: str, size: str, seed: int, progress: Progress) -> Topology:
    name = f"{kind}:{size}"
    if kind == "walker":
        return replace(constellation(size), drawn_by=seed)
    size, comma, degree = size.partition(",")
    if comma and (kind not in DEGREES or degree.strip() not in DEGREES[kind]):
        raise InputError(
            f"{name!r} has no valid mean degree; write it like barabasi:1000,8. "
            f"It is even, from 2 to 64, and for {', '.join(DEGREES)}"
        )
    shape = r"(\d{1,9})[x×](\d{1,9})" if kind == "grid" else r"(\d{1,9})"
    if not (match := re.fullmatch(shape, size.strip().lower())):
        example = "grid:7x7" if kind == "grid" else f"{kind}:64"
        raise InputError(f"{name!r} has no valid size; write it like {example}")
    sides = [int(side) for side in match.groups()]
    n, most = math.prod(sides), MAX_WAXMAN_NODES if kind == "waxman" else MAX_NODES
    if not 1 <= n <= most:
        raise InputError(f"{name} has {n:,} nodes; ask for 1 to {most:,}")
    if comma and int(degree) > n - 1:
        raise InputError(
            f"{name} cannot have mean degree {int(degree)}, as a node has only {n - 1} others to "
            "link to; lower the degree, or add nodes"
        )
    links = n * (int(degree) if comma else _MEAN_DEGREES.get(kind, 2)) // 2
    _require_room(name, kind, n + links)
    if links > SLOW_LINKS:
        progress.stage(f"Generating {name}, with about {links:,} links")
    edges, points = _GRAPHS[kind](Random(seed), *sides, *[int(degree)] if comma else ())
    builder = Builder(name)
    ids = [str(node) for node in range(n)]
    places = [None] * n if points is None else [tuple(point) for point in points.tolist()]
    for node, place in zip(ids, places, strict=True):
        builder.add_node(Node(node, position=place))
    for a, b in sorted(edges):
        cost = None
        if kind == "geometric" and points is not None:
            cost = float(max(1, round(GEOMETRIC_SIDE * math.dist(points[a], points[b]))))
        builder.add_link(Link(ids[a], ids[b], cost))
    if comma and (mean := 2 * len(edges) / n) < (1 - DEGREE_TOLERANCE) * int(degree):
        builder.notices.append(
            f"its mean degree is {mean:.1f}, as the first nodes have too few others to link to"
        )
    return replace(builder.build(), drawn_by=seed)


def _require_room(name: str, kind: str, items: int) -> None:
    each = NETWORKX_ITEM_BYTES if kind in ("gnm", "geometric", "barabasi") else ITEM_BYTES
    if (need := items * each / 2**20) > (have := available_megabytes()):
        raise InputError(
            f"generating {name} needs about {need:,.0f} MB of memory, and there are {have:,.0f}; "
            "ask for fewer nodes"
        )


def _line(_: Random, n: int) -> tuple[Edges, None]:
    return [(i, i + 1) for i in range(n - 1)], None


def _ring(random: Random, n: int) -> tuple[Edges, None]:
    return _line(random, n)[0] + [(0, n - 1)] * (n > 2), None


def _star(_: Random, n: int) -> tuple[Edges, None]:
    return [(0, i) for i in range(1, n)], None


def _tree(random: Random, n: int) -> tuple[Edges, None]:
    return [(random.randrange(i), i) for i in range(1, n)], None


def _grid(_: Random, rows: int, columns: int) -> tuple[Edges, Points]:
    n = rows * columns
    across = [(i, i + 1) for i in range(n) if (i + 1) % columns]
    down = [(i, i + columns) for i in range(n - columns)]
    return across + down, np.array([(i % columns, -(i // columns)) for i in range(n)], dtype=float)


def _link_count(n: int) -> int:
    return min(n * MEAN_DEGREE // 2, n * (n - 1) // 2)


def _gnm(random: Random, n: int) -> tuple[Edges, None]:
    """G(n, m). Each stray component, about one node in 3,000, gets a link to the largest."""
    graph = nx.gnm_random_graph(n, _link_count(n), seed=random)
    main, *strays = sorted(map(sorted, nx.connected_components(graph)), key=len, reverse=True)
    return [*graph.edges, *((stray[0], random.choice(main)) for stray in strays)], None


def _points(random: Random, n: int) -> Points:
    return np.array([(random.random(), random.random()) for _ in range(n)])


def _geometric(random: Random, n: int) -> tuple[Edges, Points]:
    """The closest pairs of points in a square. Stray components join the largest where nearest."""
    points, wanted = _points(random, n), _link_count(n)
    tree, radius = KDTree(points), math.sqrt(MEAN_DEGREE / (math.pi * n))
    while len(pairs := tree.query_pairs(radius, output_type="ndarray")) < wanted:
        radius *= 1.1
    lengths = np.linalg.norm(points[pairs[:, 0]] - points[pairs[:, 1]], axis=1)
    graph = nx.empty_graph(n)
    graph.add_edges_from(pairs[np.argsort(lengths)[:wanted]].tolist())
    main, *strays = sorted(map(sorted, nx.connected_components(graph)), key=len, reverse=True)
    mainland = KDTree(points[main])
    for stray in strays:
        gaps, nearest = mainland.query(points[stray])
        graph.add_edge(stray[gaps.argmin()], main[nearest[gaps.argmin()]])
    return list(graph.edges), points


def _barabasi(random: Random, n: int, degree: int = 4) -> tuple[Edges, None]:
    """Preferential attachment."""
    links = min(degree // 2, n - 1)
    return list(nx.barabasi_albert_graph(n, links, seed=random).edges) if links else [], None


def _waxman(random: Random, n: int, degree: int = 4) -> tuple[Edges, Points]:
    """As BRITE grows it: each node links to earlier ones, by Waxman's rule with β = 0.2."""
    points = _points(random, n)
    draw = np.random.default_rng(random.getrandbits(64))
    edges = []
    for node in range(1, n):
        weights = np.exp(-np.linalg.norm(points[:node] - points[node], axis=1) / (0.2 * 2**0.5))
        chosen = draw.choice(node, min(degree // 2, node), replace=False, p=weights / weights.sum())
        edges += [(int(earlier), node) for earlier in chosen]
    return edges, points


_GRAPHS: dict[str, Callable[..., tuple[Edges, Points | None]]] = {
    "line": _line,
    "ring": _ring,
    "star": _star,
    "tree": _tree,
    "grid": _grid,
    "gnm": _gnm,
    "geometric": _geometric,
    "barabasi": _barabasi,
    "waxman": _waxman,
}
GENERATORS = (*_GRAPHS, "walker")
