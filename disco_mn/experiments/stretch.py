"""Stretch, state and congestion."""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from itertools import pairwise
from random import Random
from typing import Any

from disco_mn.collector import collector_paused
from disco_mn.errors import InputError, blaming
from disco_mn.experiments.outcome import Outcome, compute, observe
from disco_mn.experiments.probing import Pair
from disco_mn.experiments.record import Result, header, spread
from disco_mn.experiments.setup import Setup, prepare, whole
from disco_mn.experiments.shown import ShownResult
from disco_mn.topology.graph import path_coster
from disco_mn.topology.load import TopologyLike
from disco_mn.topology.units import DURATION

DEFAULT_PAIRS = 2000
MAX_PAIRS = 5_000_000
DETAILS = ("full", "brief")


def measure_stretch(topology: TopologyLike, **options: Any) -> Result:
    """Send a first and a later packet between pairs of routers, and return the result record."""
    return ShownResult(plan_stretch(topology, **options)())


def plan_stretch(
    topology: TopologyLike,
    *,
    pairs: int | str = DEFAULT_PAIRS,
    detail: str = "full",
    idle: str | float | None = None,
    **options: Any,
) -> Callable[[], Result]:
    """Check a run, and return what performs it.

    ``pairs`` is a number; ``"all"``; or ``"each"``, one random destination for every router.
    A ``"brief"`` result keeps summaries and histograms, and no row for each router.
    Before the probes, the routers are left ``idle`` for that long, to measure what that costs.
    """
    setup = prepare(topology, **options)
    if detail not in DETAILS:
        raise InputError(f"the detail is full or brief; not {detail!r}", "detail")
    if setup.backend == "static":
        from disco_mn.static.registry import find_model

        find_model(setup.protocol)
    with blaming("idle", idle):
        quiet = None if idle is None else DURATION.parse(str(idle), "s")
        if quiet and setup.backend == "static":
            raise ValueError("the static model has no routers to leave idle; simulate them")
    chosen = choose_pairs(list(setup.topology.nodes), pairs, setup.settings.seed)
    asked = pairs if pairs in ("all", "each") else int(pairs)
    return partial(_run, setup, chosen, {"pairs": asked, "detail": detail, "idle": quiet})


def choose_pairs(nodes: Sequence[str], pairs: int | str, seed: int) -> list[Pair]:
    """Ordered pairs of distinct nodes, drawn without repeats. The protocol has no say in them."""
    others, random = len(nodes) - 1, Random(f"pairs/{seed}")
    possible = len(nodes) * others
    if pairs == "each":
        drawn = [start + random.randrange(others) for start in range(0, possible, max(others, 1))]
    else:
        wanted = possible if pairs == "all" else min(whole("pairs", pairs, MAX_PAIRS), possible)
        if wanted > MAX_PAIRS:
            raise InputError(f"that is {wanted:,} pairs; ask for {MAX_PAIRS:,} at most", "pairs")
        drawn = sorted(random.sample(range(possible), wanted))
    places = (divmod(number, others) for number in drawn)
    return [(nodes[a], nodes[b + (b >= a)]) for a, b in places]


@collector_paused()
def _run(setup: Setup, pairs: list[Pair], parameters: dict[str, Any]) -> Result:
    result: Result = header("stretch", setup, parameters)
    static = setup.backend == "static"
    found = compute(setup, pairs) if static else observe(setup, pairs, parameters["idle"])
    no_tables = [0] * len(setup.topology.nodes)
    columns: dict[str, list[float]] = {
        "state": [sum(row) for row in zip(no_tables, *found.tables.values(), strict=True)],
        **found.routers,
    }
    rows = _describe_pairs(setup, pairs, found)
    crossings = Counter(frozenset(hop) for row in rows for hop in pairwise(row["later"]))
    congestion = [*crossings.values(), *[0] * (len(setup.topology.links) - len(crossings))]
    first, later = (
        [r[k] for r in rows if r[k] is not None] for k in ("first_stretch", "later_stretch")
    )
    result |= found.fields | {"pairs": rows}
    if parameters["detail"] == "full":
        result["routers"] = [
            {"id": node, "landmark": node in found.landmarks}
            | {name: column[at] for name, column in columns.items()}
            | {"tables": {name: column[at] for name, column in found.tables.items()}}
            for at, node in enumerate(setup.topology.nodes)
        ]
        if found.vicinities:
            result["map"] = _describe_map(setup, found.landmarks, found.vicinities)
    result["histograms"] = {
        "state": _histogram(columns["state"]),
        "congestion": _histogram(congestion),
    }
    arrived = sum(trace.delivered for both in found.traces for trace in both)
    result["summary"] = {
        "delivered": arrived / (2 * len(rows)) if rows else 1.0,
        "first": spread(first),
        "later": spread(later),
        **{name: spread(column) for name, column in columns.items()},
        "congestion": spread(congestion),
        "landmarks": len(found.landmarks),
        "fallbacks": sum(row["fallback"] for row in rows),
        **found.summary,
    }
    if unseen := arrived - len(first) - len(later):
        result["summary"]["unseen"] = unseen
    return result


def _histogram(values: Iterable[float]) -> list[list[float]]:
    return [[value, count] for value, count in sorted(Counter(values).items())]


def _describe_map(
    setup: Setup, landmarks: set[str], vicinities: dict[str, list[str]]
) -> dict[str, Any]:
    """What the report needs to draw the network."""
    topology, costs = setup.topology, setup.costs
    nodes = [
        {
            "id": node.id,
            "label": node.label,
            "position": node.position and list(node.position),
            "landmark": node.id in landmarks,
            "vicinity": sorted(vicinities[node.id]),
        }
        for node in topology.nodes.values()
    ]
    links = [
        [k.a, k.b, cost / costs.scale] for k, cost in zip(topology.links, costs.values, strict=True)
    ]
    return {"geographic": topology.geographic, "nodes": nodes, "links": links}


def _describe_pairs(setup: Setup, pairs: Sequence[Pair], found: Outcome) -> list[dict[str, Any]]:
    costs = setup.costs
    cost_of = path_coster(setup.topology, costs)
    rows = []
    for (source, target), shortest, both in zip(pairs, found.shortest, found.traces, strict=True):
        row: dict[str, Any] = {"src": source, "dst": target}
        row["shortest"] = shortest if costs.scale == 1 else shortest / costs.scale
        for which, trace in zip(("first", "later"), both, strict=True):
            row[which], row[f"{which}_stretch"] = trace.path, None
            if trace.delivered and trace.path[0] != source:  # Only its arrival was seen.
                row[which] = []
            elif trace.delivered:
                row[f"{which}_stretch"] = cost_of(trace.path) / shortest
        rows.append(row | {"fallback": both[0].fallback})
    return rows
