"""What ``topo info`` says of a trace."""

from collections.abc import Iterator, Sequence
from statistics import fmean

import numpy as np
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components

from disco_mn.topology.mobility import radio
from disco_mn.topology.mobility.replay import up_before
from disco_mn.topology.mobility.trace import ALWAYS, Trace

MOMENTS = 200
"""The network is looked at so many times, evenly spread over the trace."""


def summarise(trace: Trace, reach: float) -> dict[str, float | None]:
    """Count what a trace holds, and find its mean degree and the share of pairs with a path.

    Both are among the nodes that are there. ``reach`` is how far a link does, in metres.
    """
    first, last = trace.span
    moments = [first + (last - first) * (step + 0.5) / MOMENTS for step in range(MOMENTS)]
    stays = np.array([trace.stays.get(node, ALWAYS) for node in trace.nodes])
    size, nodes, ends, joined = len(trace.nodes), [], 0, 0
    graphs = _graphs(trace, moments)
    if trace.tracks:
        look = radio.observer(trace.tracks, reach, stays.tolist())
        graphs = (look(moment)[1] for moment in moments)
    for moment, links in zip(moments, graphs, strict=True):
        nodes.append(int(((stays[:, 0] <= moment) & (moment < stays[:, 1])).sum()))
        places = np.array(list(links), dtype=int).reshape(-1, 2).T
        graph = coo_matrix((np.ones(len(links)), places), shape=(size, size))
        parts = np.bincount(connected_components(graph, directed=False)[1])
        ends, joined = ends + 2 * len(links), joined + int((parts * (parts - 1)).sum())
    pairs = sum(count * (count - 1) for count in nodes)
    facts: dict[str, float | None] = {
        "nodes": size,
        "mean_nodes_present": fmean(nodes),
        "start_s": first,
        "end_s": last,
        "mean_degree": ends / sum(nodes) if pairs else None,
        "pairs_connected": joined / pairs if pairs else None,
    }
    if trace.events:
        return facts | {"link_events": len(trace.events)}
    return facts | {"waypoints": sum(map(len, trace.tracks)), "range_m": reach}


def _graphs(trace: Trace, moments: Sequence[float]) -> Iterator[set[tuple[int, int]]]:
    """Yield the links that are up at each moment, by their ends' places among the nodes."""
    places, at = {node: place for place, node in enumerate(trace.nodes)}, 0

    def link(a: str, b: str) -> tuple[int, int]:
        return (places[a], places[b]) if a < b else (places[b], places[a])

    up = {link(a, b) for a, b in up_before(trace.events)}
    for moment in moments:
        while at < len(trace.events) and (event := trace.events[at]).at <= moment:
            (up.add if event.kind == "up" else up.discard)(link(event.a, event.b))
            at += 1
        yield up
