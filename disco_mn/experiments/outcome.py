"""What a stretch run found, in the same form from running routers and from the static model."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from disco_mn.experiments.overhead import Overhead, link_bytes
from disco_mn.experiments.probing import Pair, probe_pairs
from disco_mn.experiments.record import spread, total
from disco_mn.experiments.setup import Setup, converged
from disco_mn.router.calls import Router
from disco_mn.router.router_set import Hop, Trace
from disco_mn.topology.graph import distances
from disco_mn.wire.names import router_name

MAX_MAP_NODES = 1100
NEXT_HOP_BYTES = 2
ADDRESS_TABLES = ("database", "group")


class Outcome(NamedTuple):
    routers: dict[str, list[float]]
    """Columns of figures, with nodes in the topology's order."""
    tables: dict[str, list[int]]
    landmarks: set[str]
    vicinities: dict[str, list[str]] | None
    """Only where the network is small enough to draw."""
    traces: list[tuple[Trace, Trace]]
    shortest: list[int]
    fields: dict[str, Any]
    summary: dict[str, Any]


def observe(setup: Setup, pairs: Sequence[Pair], idle: float | None) -> Outcome:
    nodes = setup.topology.nodes
    with converged(setup) as (fleet, seconds):
        spent = total(fleet.ask_all(Router.counts))
        convergence = {"seconds": seconds, "counters": spent, "link_bytes": link_bytes(fleet)}
        summary: dict[str, Any] = {}
        if idle:
            setup.progress.stage("Leaving the routers idle")
            overhead = Overhead(setup, fleet)
            fleet.wait(idle)
            summary["idle"] = overhead.close()
        states, control = fleet.ask_all(Router.state), fleet.ask_all(Router.control_state)
        views = fleet.ask_all(Router.overview)
        traces = probe_pairs(fleet, setup, pairs)
        fields = {"convergence": convergence, "counters": total(fleet.ask_all(Router.counts))}
        if not fleet.ours:
            fields["daemon_setup"] = fleet.as_built()["daemon_setup"]
    node_of = {router_name(node): node for node in nodes}
    vicinities = {
        n: [node_of[name] for name in view.get("vicinity", ())] for n, view in views.items()
    }
    tables = dict.fromkeys(key for state in states.values() for key in state)
    if fleet.ours:
        summary["updates_a_router"] = spent.get("updates_sent", 0) / len(nodes)
    if hops := [count for view in views.values() for count in view.get("overlay_hops", ())]:
        summary["overlay_hops"] = spread(hops)
    return Outcome(
        {} if None in control.values() else {"control_state": [control[node] for node in nodes]},
        {key: [states[n].get(key, 0) for n in nodes] for key in tables},
        {node for node, view in views.items() if view.get("landmark")},
        vicinities if len(nodes) <= MAX_MAP_NODES else None,
        traces,
        distances(setup.topology, setup.costs, pairs),
        fields,
        summary,
    )


def compute(setup: Setup, pairs: Sequence[Pair]) -> Outcome:
    from disco_mn.static.graph import Graph
    from disco_mn.static.registry import find_model

    graph = Graph.of(setup.topology, setup.costs, setup.progress)
    model, ids = find_model(setup.protocol)(graph, setup.settings), graph.ids
    numbered = [(graph.number[source], graph.number[target]) for source, target in pairs]
    order = [graph.number[node] for node in setup.topology.nodes]

    def trace(pair: tuple[int, int], path: list[int], fallback: bool) -> Trace:
        """A model's path counts as delivered only if links lead along it to the target."""
        whole = (path[0], path[-1]) == pair and all(graph.joins(*hop) for hop in pairwise(path))
        end = "delivered" if whole else "drop.no-route"
        return Trace(
            [*(Hop(ids[node], "") for node in path[:-1]), Hop(ids[path[-1]], end)], fallback
        )

    # As in the paper's Fig. 7: a route is a name and a next hop; an address, two names and labels.
    addresses = sum(model.tables.get(table, 0) for table in ADDRESS_TABLES)
    routes = sum(model.tables.values()) - addresses
    columns = {
        f"bytes_{family}": routes * (size + NEXT_HOP_BYTES)
        + addresses * 2 * size
        + model.stored_route_bits / 8
        for family, size in (("ipv4", 4), ("ipv6", 16))
    }
    summary = {}
    if model.address_bits is not None:
        sizes = model.address_bits / 8
        summary["route_bytes"] = spread(sizes.tolist()) | {"p95": float(np.percentile(sizes, 95))}
    vicinities = None
    if graph.n <= MAX_MAP_NODES:
        vicinities = {ids[node]: [ids[other] for other in model.vicinity(node)] for node in order}
    return Outcome(
        {name: column[order].tolist() for name, column in columns.items()},
        {name: column[order].tolist() for name, column in model.tables.items()},
        {ids[node] for node in np.flatnonzero(model.is_landmark)},
        vicinities,
        [
            (trace(pair, p.first, p.fallback), trace(pair, p.later, False))
            for pair, p in zip(numbered, model.route(numbered), strict=True)
        ],
        graph.distances(numbered),
        {"counters": {}},
        summary | model.summary,
    )
