"""Components and shortest paths: the truth that routers are measured against."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace
from heapq import nlargest
from itertools import pairwise

import numpy as np
from scipy.sparse.csgraph import dijkstra

from disco_mn.topology.costs import Costs
from disco_mn.topology.model import Topology, plural
from disco_mn.topology.shaping import FULL_FRAME


def largest_component(topology: Topology) -> Topology:
    """The part that can be routed, with a notice of what was left out."""
    labels = topology.components()
    if not labels.any():
        return topology
    inside = labels == np.bincount(labels).argmax()
    nodes = {k: n for (k, n), kept in zip(topology.nodes.items(), inside, strict=True) if kept}
    links = [link for link in topology.links if link.a in nodes]
    notice = (
        f"using the largest of {labels.max() + 1:,} components, which leaves out "
        f"{plural(len(topology.nodes) - len(nodes), 'node')} and "
        f"{plural(len(topology.links) - len(links), 'link')}"
    )
    hosts = {host: node for host, node in topology.hosts.items() if node in nodes}
    notices = (*topology.notices, notice)
    return replace(topology, nodes=nodes, links=links, hosts=hosts, notices=notices)


def distances(topology: Topology, costs: Costs, pairs: Sequence[tuple[str, str]]) -> list[int]:
    """The cost of the shortest path of each pair, in a connected topology."""
    graph, index = topology.matrix(costs.values), {k: i for i, k in enumerate(topology.nodes)}
    by_source = defaultdict(list)
    for at, (source, _) in enumerate(pairs):
        by_source[source].append(at)
    found = [0] * len(pairs)
    for source, places in by_source.items():
        row = dijkstra(graph, indices=index[source])
        for at in places:
            found[at] = int(row[index[pairs[at][1]]])
    return found


def path_coster(topology: Topology, costs: Costs) -> Callable[[Sequence[str]], int]:
    """A function that adds up the links of a path."""
    cost_of = {(k.a, k.b): cost for k, cost in zip(topology.links, costs.values, strict=True)}
    return lambda path: sum(cost_of.get((a, b)) or cost_of[b, a] for a, b in pairwise(path))


def diameter_bound(topology: Topology) -> int:
    """No two nodes that are connected are more hops apart than this."""
    _, roots = np.unique(topology.components(), return_index=True)
    return 2 * int(dijkstra(topology.matrix(), indices=roots, min_only=True).max())


def longest_flight(topology: Topology, diameters: int) -> float:
    """Seconds for a full frame over the slowest links, on a path of so many diameters."""
    times = [(k.delay or 0) + (8 * FULL_FRAME / k.rate if k.rate else 0) for k in topology.links]
    return sum(nlargest(diameters * diameter_bound(topology), times)) if any(times) else 0.0


def far_apart(topology: Topology) -> tuple[str, str]:
    """Two nodes many hops apart: the farthest from the first node, and the farthest from that."""
    graph, nodes = topology.matrix(), list(topology.nodes)
    one = int(dijkstra(graph, indices=0).argmax())
    other = int(dijkstra(graph, indices=one).argmax())
    return nodes[min(one, other)], nodes[max(one, other)]
