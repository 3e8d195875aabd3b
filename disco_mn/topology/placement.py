"""Sharing a graph's nodes equally among machines, so that few links join different ones."""

from collections.abc import Sequence
from typing import Any

import networkx as nx

TRIES = 8


def place(graph: Any, machines: Sequence[str]) -> dict[str, str]:
    """By recursive bisection: breadth first from a few starts, then Kernighan and Lin's swaps."""
    half = len(machines) // 2
    size = len(graph) * half // len(machines)
    if not size:
        return (
            dict(zip(graph, machines, strict=False)) if half else dict.fromkeys(graph, machines[0])
        )
    nodes, splits = sorted(graph), []
    for start in nodes[:: -(-len(nodes) // TRIES)]:
        order = list(dict.fromkeys([*nx.bfs_tree(graph, start, sort_neighbors=sorted), *nodes]))
        parts = (set(order[:size]), set(order[size:]))
        splits.append(sorted(nx.community.kernighan_lin_bisection(graph, parts, seed=0), key=len))
    small, large = min(splits, key=lambda split: nx.cut_size(graph, *split))
    return place(graph.subgraph(small), machines[:half]) | place(
        graph.subgraph(large), machines[half:]
    )
