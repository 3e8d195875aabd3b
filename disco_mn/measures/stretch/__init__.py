"""Stretch, state and congestion, by a first and a later packet between pairs of routers."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from random import Random
from typing import Any, cast

from disco_mn.averages import spread
from disco_mn.backends.base import Ability, Pair, Routing, Setup
from disco_mn.backends.registry import require
from disco_mn.collector import collector_paused
from disco_mn.measures.base import Measure
from disco_mn.measures.parameters import count_up_to, duration, parameter
from disco_mn.measures.stretch import tables
from disco_mn.measures.stretch.record import Map, MapNode, PairRow, Result, RouterRow, Summary
from disco_mn.presentation.parts import Section, Table
from disco_mn.results.record import as_lists
from disco_mn.topology.graph import path_coster
from disco_mn.topology.policy import valley_test
from disco_mn.traffic import latency
from disco_mn.traffic.flows import MAX_PAIRS, choose_pairs

TIMED_PAIRS, MOST_TIMED = 100, 2000


def _pairs(key: str, value: object) -> int | str:
    return str(value) if value in ("all", "each") else count_up_to(MAX_PAIRS)(key, value)


def _round_trips(key: str, value: object) -> int:
    return 0 if str(value) == "0" else count_up_to(MOST_TIMED)(key, value)


def _detail(key: str, value: object) -> str:
    if value not in ("full", "brief"):
        raise ValueError(f"the detail is full or brief; not {value!r}")
    return str(value)


@dataclass(frozen=True)
class Params:
    """Which pairs to probe, and what else to find out."""

    pairs: int | str = parameter(_pairs, 2000, "N|all|each", "How many pairs to probe.")
    detail: str = parameter(_detail, "full", "full|brief", "brief keeps no row for each router.")
    idle: float | None = parameter(
        duration, None, "30s", "Also measure what idle routers cost, for so long."
    )
    round_trips: int | None = parameter(
        _round_trips,
        None,
        "N",
        f"Time so many pairs. [default: {TIMED_PAIRS} if emulated links have delays, else 0]",
    )


class Stretch(Measure[Params, Result]):
    """Finds how much longer than the shortest the paths are, and how much state they take."""

    columns = tables.COLUMNS

    def __init__(self, setup: Setup, params: Params) -> None:
        super().__init__(setup, params)
        if params.idle:
            require(setup.backend, Ability.TIME, "the option idle", "idle")
        self._pairs = choose_pairs(list(setup.topology.nodes), params.pairs, setup.settings.seed)
        delayed = setup.backend.has(Ability.KERNEL) and any(k.delay for k in setup.topology.links)
        self._timed = TIMED_PAIRS * delayed if params.round_trips is None else params.round_trips
        if self._timed:
            require(setup.backend, Ability.TIME, "the option round_trips", "round_trips")

    @collector_paused()
    def run(self) -> Result:
        setup, begun = self.setup, self.header(round_trips=self._timed)
        timed = _sample(self._pairs, self._timed, setup.settings.seed)
        found = setup.backend.route(setup, self._pairs, self.params.idle, timed)
        no_tables = [0] * len(setup.topology.nodes)
        columns: dict[str, list[float]] = {
            "state": [sum(row) for row in zip(no_tables, *found.tables.values(), strict=True)],
            **found.routers,
        }
        rows = _pair_rows(setup, self._pairs, found)
        crossings = Counter(frozenset(hop) for row in rows for hop in pairwise(row["later"]))
        congestion = [*crossings.values(), *[0] * (len(setup.topology.links) - len(crossings))]
        first, later = (
            [stretch for row in rows if (stretch := row[key]) is not None]
            for key in ("first_stretch", "later_stretch")
        )
        arrived = sum(trace.delivered for both in found.traces for trace in both)
        result: Result = {
            **cast("Result", {**begun, **found.costs}),
            "pairs": rows,
            "histograms": {
                "state": as_lists(sorted(Counter(columns["state"]).items())),
                "congestion": as_lists(sorted(Counter(congestion).items())),
            },
            "summary": {
                "delivered": arrived / (2 * len(rows)) if rows else 1.0,
                "first": spread(first),
                "later": spread(later),
                "state": spread(columns["state"]),
                "congestion": spread(congestion),
                "landmarks": len(found.landmarks),
                "fallbacks": sum(row["fallback"] for row in rows),
            },
        }
        others = {name: spread(column) for name, column in found.routers.items()}
        result["summary"].update(cast("Summary", others | latency.summarise(rows) | found.summary))
        if is_valley_free := valley_test(setup.topology):
            result["summary"]["not_valley_free"] = _mark_valleys(rows, is_valley_free)
        if unseen := arrived - len(first) - len(later):
            result["summary"]["unseen"] = unseen
        if self.params.detail == "full":
            result["routers"] = [
                cast(
                    "RouterRow",
                    {"id": node, "landmark": node in found.landmarks}
                    | {name: column[at] for name, column in columns.items()}
                    | {"tables": {name: column[at] for name, column in found.tables.items()}},
                )
                for at, node in enumerate(setup.topology.nodes)
            ]
            if found.vicinities:
                result["map"] = _map(setup, found.landmarks, found.vicinities)
        return result

    @classmethod
    def validate(cls, stored: Any) -> None:
        super().validate(stored)
        if drawn := stored.get("map"):
            named = {end for link in drawn["links"] for end in link[:2]}
            named.update(*(node["vicinity"] for node in drawn["nodes"]))
            named.update(*((p["src"], p["dst"], *p["first"], *p["later"]) for p in stored["pairs"]))
            if strangers := named - {node["id"] for node in drawn["nodes"]}:
                raise ValueError(f"its map lacks the node {min(strangers)!r}")

    @classmethod
    def failure(cls, result: Result) -> str | None:
        if result["summary"]["delivered"] == 1 or result["links"]["lossy"]:
            return None
        drops = {k: n for k, n in result["counters"].items() if k.startswith("drop.")}
        return f"probes were lost on links without loss; the routers counted {drops}"

    @classmethod
    def describe(cls, result: Result) -> Table:
        return tables.describe(result)

    @classmethod
    def compare(cls, section: Section, runs: Sequence[Result]) -> None:
        tables.compare(section, runs)


def _map(setup: Setup, landmarks: set[str], vicinities: dict[str, list[str]]) -> Map:
    topology, costs = setup.topology, setup.costs
    nodes: list[MapNode] = [
        {
            "id": node.id,
            "label": node.label,
            "position": list(node.position) if node.position else None,
            "landmark": node.id in landmarks,
            "vicinity": sorted(vicinities[node.id]),
        }
        for node in topology.nodes.values()
    ]
    priced = zip(topology.links, costs.values, strict=True)
    links = as_lists((link.a, link.b, cost / costs.scale) for link, cost in priced)
    return {"geographic": topology.geographic, "nodes": nodes, "links": links}


def _pair_rows(setup: Setup, pairs: Sequence[Pair], found: Routing) -> list[PairRow]:
    scale, cost_of = setup.costs.scale, path_coster(setup.topology, setup.costs)
    rows: list[PairRow] = []
    for (source, target), shortest, both in zip(pairs, found.shortest, found.traces, strict=True):
        # Of some daemons' probes, only the arrival is seen.
        paths = [[] if t.delivered and t.path[0] != source else t.path for t in both]
        first, later = (
            cost_of(path) / shortest if trace.delivered and path else None
            for path, trace in zip(paths, both, strict=True)
        )
        rows.append(
            {
                "src": source,
                "dst": target,
                "shortest": shortest if scale == 1 else shortest / scale,
                "first": paths[0],
                "first_stretch": first,
                "later": paths[1],
                "later_stretch": later,
                "fallback": both[0].fallback,
            }
        )
    whole = [
        (
            (row["first_stretch"] and row["first"]) or None,
            (row["later_stretch"] and row["later"]) or None,
        )
        for row in rows
    ]
    for row, times in zip(rows, latency.path_times(setup, pairs, whole), strict=False):
        row.update(cast("PairRow", times))
    for row, pair in zip(rows, pairs, strict=True) if found.round_trips else ():
        if trips := found.round_trips.get(pair):
            row["first_rtt"], row["later_rtt"] = trips
    return rows


def _mark_valleys(
    rows: Sequence[PairRow], is_valley_free: Callable[[Sequence[str]], bool]
) -> dict[str, float | None]:
    """Judge each path that is known to its end, and return the shares that have a valley."""
    for row in rows:
        row["first_valley_free"] = is_valley_free(row["first"]) if row["first_stretch"] else None
        row["later_valley_free"] = is_valley_free(row["later"]) if row["later_stretch"] else None
    judged = {
        "first": [row["first_valley_free"] for row in rows],
        "later": [row["later_valley_free"] for row in rows],
    }
    return {
        which: spread([float(not free) for free in column if free is not None])["mean"]
        for which, column in judged.items()
    }


def _sample(pairs: Sequence[Pair], count: int, seed: int) -> list[Pair]:
    """Draw pairs to time. None is another's reverse, whose probes would end its first contact."""
    distinct = list({frozenset(pair): pair for pair in pairs}.values()) if count else []
    return Random(f"round trips/{seed}").sample(distinct, min(count, len(distinct)))
