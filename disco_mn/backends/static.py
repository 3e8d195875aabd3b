"""The backend that runs no router, and computes what routers would converge to."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise

import numpy as np

from disco_mn.averages import spread
from disco_mn.backends.base import MAX_MAP_NODES, Ability, Backend, Pair, Routing, Setup
from disco_mn.router.router_set import Hop, Trace
from disco_mn.topology.costs import Costs

NEXT_HOP_BYTES = 2
ADDRESS_TABLES = ("database", "group")


class Static(Backend):
    """Computes tables and paths by graph searches. Numba is imported only when it is used."""

    name, participle = "static", "computed"
    abilities = frozenset({Ability.WHOLE_GRAPH})

    def adapt(self, setup: Setup, given: Mapping[str, object]) -> Setup:
        from disco_mn.static.registry import check_options

        check_options(setup.protocol, setup.settings)
        return setup

    def unused_inputs(self, setup: Setup) -> Iterator[str]:
        yield from super().unused_inputs(setup)
        if any(link.loss for link in setup.topology.links):
            yield "the backend static loses nothing, so the links' loss is not used; simulate it"

    def obeys_relations(self, setup: Setup) -> bool:
        from disco_mn.static.registry import find_model

        return find_model(setup.protocol).obeys_relations

    def distances(self, setup: Setup, costs: Costs, pairs: Sequence[Pair]) -> list[int]:
        from disco_mn.static.graph import Graph

        graph = Graph(setup.topology, costs, setup.progress)
        return graph.distances([(graph.number[a], graph.number[b]) for a, b in pairs])

    def route(
        self, setup: Setup, pairs: Sequence[Pair], idle: float | None, timed: Sequence[Pair]
    ) -> Routing:
        from disco_mn.static.graph import Graph
        from disco_mn.static.registry import find_model

        graph = Graph.of(setup.topology, setup.costs, setup.progress)
        model, ids = find_model(setup.protocol)(graph, setup.settings), graph.ids
        numbered = [(graph.number[source], graph.number[target]) for source, target in pairs]
        order = [graph.number[node] for node in setup.topology.nodes]

        def trace(pair: tuple[int, int], path: list[int], fallback: bool) -> Trace:
            """Count a path as delivered only if links lead along it to the target."""
            whole = (path[0], path[-1]) == pair and all(graph.joins(*hop) for hop in pairwise(path))
            end = "delivered" if whole else "drop.no-route"
            return Trace(
                [*(Hop(ids[node], "") for node in path[:-1]), Hop(ids[path[-1]], end)], fallback
            )

        # As in the paper's Fig. 7, a route is a name and a next hop,
        # and an address is two names and labels.
        addresses = sum(model.tables.get(table, 0) for table in ADDRESS_TABLES)
        routes = sum(model.tables.values()) - addresses
        columns = {
            f"bytes_{family}": routes * (size + NEXT_HOP_BYTES)
            + addresses * 2 * size
            + model.stored_route_bits / 8
            for family, size in (("ipv4", 4), ("ipv6", 16))
        }
        summary: dict[str, object] = {}
        if model.address_bits is not None:
            sizes = model.address_bits / 8
            summary["route_bytes"] = {
                **spread(sizes.tolist()),
                "p95": float(np.percentile(sizes, 95)),
            }
        vicinities = None
        if graph.n <= MAX_MAP_NODES:
            vicinities = {
                ids[node]: [ids[other] for other in model.vicinity(node)] for node in order
            }
        return Routing(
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
