"""Stretch and state, from the paths that probes really took."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from itertools import pairwise
from random import Random
from typing import Any

from disco_mn.errors import InputError
from disco_mn.experiments.record import Result, header, spread, total
from disco_mn.experiments.setup import Setup, converged, prepare, whole
from disco_mn.router.fleet import Fleet, Trace
from disco_mn.topology.graph import distances
from disco_mn.topology.load import TopologyLike
from disco_mn.wire.names import router_name

DEFAULT_PAIRS = 2000
MAX_PAIRS = 5_000_000
PROBES_AT_ONCE = 1000
MAX_MAP_NODES = 1100

Pair = tuple[str, str]


def measure_stretch(topology: TopologyLike, **options: Any) -> Result:
    """Send a first and a later packet between pairs of routers, and return the result record."""
    return plan_stretch(topology, **options)()


def plan_stretch(
    topology: TopologyLike, *, pairs: int | str = DEFAULT_PAIRS, **options: Any
) -> Callable[[], Result]:
    """Check a run, and return what performs it. ``pairs`` is a number or ``"all"``."""
    setup = prepare(topology, **options)
    return partial(
        _run, setup, choose_pairs(list(setup.topology.nodes), pairs, setup.settings.seed)
    )


def _run(setup: Setup, chosen: list[Pair]) -> Result:
    result = header("stretch", setup)
    with converged(setup) as (fleet, seconds):
        result["convergence"] = {"seconds": seconds, "counters": total(fleet.ask_all("counts"))}
        states, control = fleet.ask_all("state"), fleet.ask_all("control_state")
        if len(setup.topology.nodes) <= MAX_MAP_NODES:
            result["map"] = _describe_map(setup, fleet.ask_all("tables"))
        traces = _probe(fleet, setup, chosen)
        result["counters"] = total(fleet.ask_all("counts"))
    result["routers"] = [
        {
            "id": node,
            "state": sum(states[node].values()),
            "tables": states[node],
            "control_state": control[node],
        }
        for node in setup.topology.nodes
    ]
    result["pairs"] = _describe_pairs(setup, chosen, traces)
    result["summary"] = _summarise(result)
    return result


def choose_pairs(nodes: Sequence[str], pairs: int | str, seed: int) -> list[Pair]:
    """Ordered pairs of distinct nodes, drawn without repeats. The protocol has no say in them."""
    others = len(nodes) - 1
    possible = len(nodes) * others
    wanted = possible if pairs == "all" else min(whole("pairs", pairs, MAX_PAIRS), possible)
    if wanted > MAX_PAIRS:
        raise InputError(f"that is {wanted:,} pairs; ask for {MAX_PAIRS:,} at most", "pairs")
    drawn = sorted(Random(f"pairs/{seed}").sample(range(possible), wanted))
    places = (divmod(number, others) for number in drawn)
    return [(nodes[a], nodes[b + (b >= a)]) for a, b in places]


def _probe(fleet: Fleet, setup: Setup, pairs: Sequence[Pair]) -> list[tuple[Trace, Trace]]:
    setup.progress.stage("Probing", len(pairs))
    # Each batch takes from all sources, so that no one router's queues have to hold it.
    batches = -(-len(pairs) // PROBES_AT_ONCE)
    traces: dict[Pair, tuple[Trace, Trace]] = {}
    for offset in range(batches):
        batch = pairs[offset::batches]
        flows = [(source, router_name(target)) for source, target in batch]
        first = fleet.trace(flows, first=True)
        fleet.converge(setup.timeout)  # Lets the handshakes finish.
        traces.update(zip(batch, zip(first, fleet.trace(flows), strict=True), strict=True))
        setup.progress.reach(len(traces))
    return [traces[pair] for pair in pairs]


def _describe_map(setup: Setup, tables: Mapping[str, Mapping[str, Any]]) -> dict[str, Any]:
    """What the report needs to draw the network."""
    topology, costs = setup.topology, setup.costs
    node_of = {router_name(node): node for node in topology.nodes}
    nodes = [
        {
            "id": node.id,
            "label": node.label,
            "position": node.position and list(node.position),
            "landmark": tables[node.id].get("role", "ordinary") != "ordinary",
            "vicinity": [node_of[name] for name in tables[node.id].get("vicinity", ())],
        }
        for node in topology.nodes.values()
    ]
    links = [
        [k.a, k.b, cost / costs.scale] for k, cost in zip(topology.links, costs.values, strict=True)
    ]
    return {"geographic": topology.geographic, "nodes": nodes, "links": links}


def _describe_pairs(
    setup: Setup, pairs: Sequence[Pair], traces: Sequence[tuple[Trace, Trace]]
) -> list[dict[str, Any]]:
    topology, costs = setup.topology, setup.costs
    cost_of = {}
    for link, cost in zip(topology.links, costs.values, strict=True):
        cost_of[link.a, link.b] = cost_of[link.b, link.a] = cost
    rows = []
    for (source, target), shortest, both in zip(
        pairs, distances(topology, costs, pairs), traces, strict=True
    ):
        row: dict[str, Any] = {"src": source, "dst": target}
        row["shortest"] = shortest if costs.scale == 1 else shortest / costs.scale
        for which, trace in zip(("first", "later"), both, strict=True):
            row[which], row[f"{which}_stretch"] = trace.path, None
            if trace.delivered:
                row[f"{which}_stretch"] = sum(cost_of[h] for h in pairwise(trace.path)) / shortest
        rows.append(row | {"fallback": both[0].fallback})
    return rows


def _summarise(result: Result) -> dict[str, Any]:
    pairs = result["pairs"]
    first, later = (
        [pair[key] for pair in pairs if pair[key] is not None]
        for key in ("first_stretch", "later_stretch")
    )
    return {
        "delivered": (len(first) + len(later)) / (2 * len(pairs)) if pairs else 1.0,
        "first": spread(first),
        "later": spread(later),
        "state": spread([router["state"] for router in result["routers"]]),
        "control_state": spread([router["control_state"] for router in result["routers"]]),
        "fallbacks": sum(pair["fallback"] for pair in pairs),
    }
