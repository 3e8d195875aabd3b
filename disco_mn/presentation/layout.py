"""Where to draw each node."""

import math
from collections.abc import Iterable, Mapping, Sequence

import networkx as nx

Point = tuple[float, float]
_MOST_FOR_SPRINGS = 300


def layout(
    positions: Mapping[str, Sequence[float] | None],
    links: Iterable[tuple[str, str]],
    geographic: bool,
) -> dict[str, Point]:
    """Keep known positions, put other nodes among their neighbours, or else lay the graph out."""
    graph = nx.empty_graph(positions)
    graph.add_edges_from(links)
    known = {node: (place[0], place[1]) for node, place in positions.items() if place}
    if 2 * len(set(known.values())) <= len(positions):
        if len(graph) <= _MOST_FOR_SPRINGS and nx.is_connected(graph):
            placed = nx.kamada_kawai_layout(graph)
        else:
            placed = nx.spring_layout(graph, seed=0)
        return {node: (float(x), float(y)) for node, (x, y) in placed.items()}
    if geographic:
        squeeze = math.cos(math.radians(sum(y for _, y in known.values()) / len(known)))
        known = {node: (x * squeeze, y) for node, (x, y) in known.items()}
    xs, ys = zip(*known.values(), strict=True)
    nudge = 0.03 * max(max(xs) - min(xs), max(ys) - min(ys))
    reached = [node for layer in nx.bfs_layers(graph, list(known)) for node in layer]
    for turn, node in enumerate(dict.fromkeys([*reached, *positions])):
        if node not in known:
            near = [known[other] for other in graph[node] if other in known] or [(min(xs), min(ys))]
            x, y = (sum(axis) / len(near) for axis in zip(*near, strict=True))
            known[node] = (x + nudge * math.cos(turn), y + nudge * math.sin(turn))
    return known
