"""Stretch, state and congestion, by a first and a later packet between pairs of routers."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from random import Random
from typing import Annotated, Any, Literal, cast

from msgspec import Meta
from typing_extensions import NotRequired, TypedDict

from disco_mn.averages import Spread, spread
from disco_mn.backends.base import Ability, ColdStart, Pair, Routing, Setup
from disco_mn.backends.overhead import RouterCosts
from disco_mn.backends.registry import require
from disco_mn.collector import collector_paused
from disco_mn.measures.base import Measure
from disco_mn.measures.parameters import count_up_to, duration, parameter
from disco_mn.presentation.charts import Chart, Distribution, Scatter
from disco_mn.presentation.estimates import Estimate
from disco_mn.presentation.parts import Section, Table
from disco_mn.results.columns import (
    DELIVERED,
    ENTRIES,
    STRETCH,
    Column,
    Groups,
    add_curves,
    add_table,
)
from disco_mn.results.record import Header, Record, as_lists
from disco_mn.results.series import mean_of, one_series, series
from disco_mn.topology.graph import path_coster
from disco_mn.traffic import latency
from disco_mn.traffic.flows import MAX_PAIRS, choose_pairs

TIMED_PAIRS, MOST_TIMED = 100, 2000
_TERMS = {
    "Stretch": STRETCH,
    "Landmark": "Under Disco and S4, one of the few routers to which every router keeps a route.",
    "Vicinity": "The nearby routers to which a router keeps routes as well.",
}
_FIRST = "The stretch of a flow's first packet, which may detour to find where its destination is."
_LATER = "The stretch of the packets after the first, once the two ends know each other's address."
_KEPT = "What a router keeps only to choose routes from, such as neighbours' offers or a map."
_BETWEEN_DOMAINS = (
    Column("Isolated", "isolated", ".1%", "The share of paths that keep to the lowest level."),
    Column("Stretch over the best valley-free path", "policy_stretch.mean", ".2f"),
    Column("Pairs without one", "fallbacks", ",.0f"),
)
_SPREADS = {
    "first": ("Stretch, first packet", ".3f", ".3f"),
    "later": ("Stretch, later packets", ".3f", ".3f"),
    "first_by_delay": ("Stretch by delay, first packet", ".3f", ".3f"),
    "later_by_delay": ("Stretch by delay, later packets", ".3f", ".3f"),
    "fastest_delay": ("Delay of the fastest path, ms", ",.2f", ",.2f"),
    "first_delay": ("Delay, first packet, ms", ",.2f", ",.2f"),
    "later_delay": ("Delay, later packets, ms", ",.2f", ",.2f"),
    "first_rtt": ("Round trip, first, ms", ",.2f", ",.2f"),
    "later_rtt": ("Round trip, later, ms", ",.2f", ",.2f"),
    "policy_stretch": ("Stretch over the best valley-free path", ".3f", ".3f"),
    "state": ("Entries a router", ",.1f", ",.0f"),
    "control_state": ("Announcements kept", ",.1f", ",.0f"),
    "bytes_ipv4": ("Bytes a router, 4-byte names", ",.0f", ",.0f"),
    "route_bytes": ("Bytes of an address's route", ".2f", ".2f"),
    "congestion": ("Paths over a link", ",.1f", ",.0f"),
}
"""What the terminal shows of one result: each figure's title, and the forms of its mean and max."""
_SINGLES = (
    Column("Paths that keep to the lowest level", "isolated", ".1%"),
    Column("Space saved", "saving", ".1%"),
    Column("Idle: control bytes a second a router", "idle.control_bytes_s", ",.0f"),
    Column("Idle: share of a core", "idle.processor", ".3%"),
    Column("Idle: MB a router", "idle.megabytes", ".1f"),
)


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


class PairRow(latency.Times):
    """The two paths of one pair. A stretch is None if the packet was lost."""

    src: str
    dst: str
    shortest: float
    first: list[str]
    first_stretch: float | None
    later: list[str]
    later_stretch: float | None
    fallback: bool


class RouterRow(TypedDict):
    """The entries of one router. Each backend adds figures of its own."""

    id: str
    landmark: bool
    state: float
    tables: dict[str, float]


class MapNode(TypedDict):
    """A router as the report's map draws it."""

    id: str
    label: str | None
    position: Annotated[list[float], Meta(min_length=2, max_length=2)] | None
    landmark: bool
    vicinity: list[str]


class Map(TypedDict):
    """The network as the report draws it. A link is its two ends and its cost."""

    geographic: bool
    nodes: list[MapNode]
    links: list[tuple[str, str, float]]


class Histograms(TypedDict):
    """Each number of entries in a router, and of paths over a link, with how often it occurs."""

    state: list[tuple[float, int]]
    congestion: list[tuple[float, int]]


class Summary(latency.TimesSummary):
    """The figures of all pairs and routers. Backends and protocols add their own."""

    delivered: float
    first: Spread
    later: Spread
    state: Spread
    congestion: Spread
    landmarks: int
    fallbacks: int
    control_state: NotRequired[Spread]
    idle: NotRequired[RouterCosts]
    unseen: NotRequired[int]


class Result(Header):
    """The paths of the pairs that were probed, and the state of the routers."""

    convergence: NotRequired[ColdStart]
    pairs: list[PairRow]
    routers: NotRequired[list[RouterRow]]
    map: NotRequired[Map]
    histograms: Histograms
    summary: Summary


class Stretch(Measure[Params, Result]):
    """Finds how much longer than the shortest the paths are, and how much state they take."""

    columns = (
        Column("Delivered", "delivered", ".1%", DELIVERED),
        Column("First: mean", "first.mean", ".3f", _FIRST, "Mean stretch of first packets"),
        Column("max", "first.max"),
        Column("Later: mean", "later.mean", ".3f", _LATER, "Mean stretch of later packets"),
        Column("max", "later.max"),
        Column("Entries: mean", "state.mean", ",.1f", ENTRIES, "Entries a router"),
        Column("max", "state.max", ",.0f"),
    )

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
        summary = result["summary"]
        heading = (
            f"{summary['delivered']:.1%} of probes delivered between {len(result['pairs']):,} "
            f"pairs, {summary['fallbacks']:,} by a fallback; metric: {result['metric']}"
        )
        if unseen := summary.get("unseen"):
            heading += f"\n{unseen:,} probes arrived by paths that could not be seen"
        rows = [_spread_row(result, key) for key in _SPREADS if key in summary]
        shown = [column for column in _SINGLES if column.path.partition(".")[0] in summary]
        rows += [(column.title, column.cell([result]), "") for column in shown]
        return Table(heading, ("", "Mean", "Max"), rows)

    @classmethod
    def compare(cls, section: Section, runs: Sequence[Result]) -> None:
        groups, running = series(runs), all("control_state" in run["summary"] for run in runs)
        kept = [Column("Control state: mean", "control_state.mean", ",.1f", _KEPT)] * running
        section.terms |= _TERMS
        add_table(section, "Stretch and state", groups, [*cls.columns, *kept])
        known = {key for run in runs for key in run["summary"]}
        if timed := [c for c in latency.COLUMNS if c.path.partition(".")[0] in known]:
            add_table(section, "Latency", groups, timed)
        if confined := {n: g for n, g in groups.items() if "isolated" in g[0]["summary"]}:
            add_table(section, "Between domains", confined, _BETWEEN_DOMAINS)
        add_curves(section, "sweep", runs, [column for column in cls.columns if column.axis])
        if len(groups) > 2:
            section.figures["state-against-stretch"] = _trade_offs(groups, running)
        section.figures["stretch"] = [
            Distribution({n: stretches(g, later) for n, g in groups.items()}, x, "Share of pairs")
            for later, x in ((False, "Stretch of first packet"), (True, "Stretch of later packets"))
        ]
        section.figures["state"] = [state_chart(groups), congestion_chart(groups)]


def stretches(runs: Sequence[Result], later: bool) -> list[list[float]]:
    """List the stretch of the delivered first packets, or later ones, in each run of a series."""
    key: Literal["first_stretch", "later_stretch"] = "later_stretch" if later else "first_stretch"
    return [
        [stretch for pair in run["pairs"] if (stretch := pair[key]) is not None]
        for run in one_series(runs)
    ]


def state_chart(groups: Mapping[str, Sequence[Result]], title: str = "") -> Distribution:
    values = {n: [_values(r["histograms"]["state"]) for r in g] for n, g in groups.items()}
    return Distribution(values, "Entries a router", "Share of routers", title)


def congestion_chart(groups: Mapping[str, Sequence[Result]], title: str = "") -> Distribution:
    values = {n: [_values(r["histograms"]["congestion"]) for r in g] for n, g in groups.items()}
    return Distribution(values, "Paths over a link", "Share of links", title)


def _spread_row(result: Result, key: str) -> tuple[str, str, str]:
    label, mean, most = _SPREADS[key]
    column = Column(label, "", scale=latency.MILLISECONDS if label.endswith(", ms") else 1)
    return (
        label,
        column._replace(path=f"{key}.mean", form=mean).cell([result]),
        column._replace(path=f"{key}.max", form=most).cell([result]),
    )


def _values(histogram: Iterable[tuple[float, int]]) -> list[float]:
    return [value for value, count in histogram for _ in range(count)]


def _trade_offs(groups: Groups, running: bool) -> list[Chart]:
    """Chart each series as one point of state against stretch."""

    def entries(runs: Sequence[Record], paths: Sequence[str]) -> Estimate:
        if len(paths) == 1:
            return Column("", paths[0]).over(runs)
        return Estimate.of(sum(mean_of([run], path).value for path in paths) for run in runs)

    def chart(state: Sequence[str], x: str, which: str) -> Scatter:
        points = {n: (entries(g, state), mean_of(g, f"{which}.mean")) for n, g in groups.items()}
        return Scatter(points, x, f"Mean stretch of {which} packets")

    both = ["state.mean", "control_state.mean"]
    return [
        chart(["state.mean"], "Entries a router: mean", "later"),
        chart(["state.max"], "Entries a router: most", "first"),
        *([chart(both, "With control state: mean", "later")] if running else []),
    ]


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


def _sample(pairs: Sequence[Pair], count: int, seed: int) -> list[Pair]:
    """Draw pairs to time. None is another's reverse, whose probes would end its first contact."""
    distinct = list({frozenset(pair): pair for pair in pairs}.values()) if count else []
    return Random(f"round trips/{seed}").sample(distinct, min(count, len(distinct)))
