"""The ways between two routers: those that real probes take, and the shortest."""

from itertools import pairwise

import networkx as nx

from disco_mn.router.calls import Router
from disco_mn.router.network import Condition, Network
from disco_mn.router.router_set import PROBE_PATIENCE, Journey, trace_of
from disco_mn.wire.describe import Directory
from disco_mn.wire.frames import Mode
from disco_mn.wire.labels import NO_ROUTE
from disco_mn.wire.names import NOBODY


def find_paths(
    network: Network, condition: Condition, names: Directory, ends: tuple[str, str], name: int
) -> dict[str, object]:
    """``name`` is what the probes are sent to, and lives at the second of the ``ends``."""
    source, flows = ends[0], [(ends[0], name)]
    was_idle = not network.ask(source, Router.status).pending
    [first] = network.follow(flows, first=True)
    deadline = network.now() + PROBE_PATIENCE
    # Later packets are those after the handshake that the first one began.
    while was_idle and network.ask(source, Router.status).pending and network.now() < deadline:
        network.wait(network.poll_interval / 5)
    [later] = network.follow(flows, first=False)
    costs = {frozenset(link): cost for link, (_, cost) in condition.links.items()}

    def cost_of(path: list[str]) -> int:
        return sum(costs[frozenset(hop)] for hop in pairwise(path))

    shortest = _shortest(condition, *ends)
    ways: dict[str, object] = {}
    for which, journey in (("first", first), ("later", later)):
        trace = trace_of(journey)
        whole = (
            trace.path[:1] == [source]
            and trace.delivered
            and all(frozenset(hop) in costs for hop in pairwise(trace.path))
        )
        stretch = cost_of(trace.path) / cost_of(shortest) if whole and shortest[1:] else None
        hops = _headers(journey, names, network.ours)
        ways[which] = {
            "delivered": trace.delivered,
            "stretch": stretch,
            "path": trace.path,
            "hops": hops,
        }
        if stretch == 1:  # Of several shortest paths, show the one that was taken.
            shortest = trace.path
    return ways | {"shortest": shortest}


def _shortest(condition: Condition, source: str, target: str) -> list[str]:
    graph = nx.empty_graph(node for node, state in condition.routers.items() if state == "running")
    graph.add_weighted_edges_from(
        (a, b, cost)
        for (a, b), (state, cost) in condition.links.items()
        if state == "up" and a in graph and b in graph
    )
    try:
        return list(nx.dijkstra_path(graph, source, target))
    except (nx.NetworkXNoPath, nx.NodeNotFound):
        return []


def _headers(journey: Journey, names: Directory, ours: bool) -> list[dict[str, object]]:
    """As the probe left each router. Only our own routers give it a header."""
    rows, aim = list[dict[str, object]](), (NOBODY, NO_ROUTE)
    for at, (router, seen) in enumerate(journey, 1):
        landmark, route = aim = seen.aim or aim
        bits = str(route) if route.length else ""
        header = {
            "mode": Mode(seen.mode).name,
            "landmark": names(landmark) if landmark else "",
            "landmark_id": f"{landmark:016x}" if landmark else "",
            "used": bits[: seen.cursor],
            "left": bits[seen.cursor :],
        }
        ended = at == len(journey) and seen.cause.startswith(("delivered", "drop."))
        rows.append(
            {
                "router": router,
                "cause": seen.cause,
                "header": header if ours and not ended else None,
            }
        )
    return rows
