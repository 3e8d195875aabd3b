"""The tables and charts of stretch and state."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Literal

from disco_mn.measures.stretch.record import Result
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
from disco_mn.results.record import Record
from disco_mn.results.series import mean_of, one_series, series
from disco_mn.traffic import latency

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
_VALLEY = (
    "The share of paths that break the relations between autonomous systems. A valley-free path "
    "climbs to providers, crosses at most one peering, and descends to customers."
)
_POLICY = (
    Column("Not valley-free: first", "not_valley_free.first", ".1%", _VALLEY),
    Column("Not valley-free: later", "not_valley_free.later", ".1%"),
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
    *_POLICY,
    Column("Paths that keep to the lowest level", "isolated", ".1%"),
    Column("Space saved", "saving", ".1%"),
    Column("Idle: control bytes a second a router", "idle.control_bytes_s", ",.0f"),
    Column("Idle: share of a core", "idle.processor", ".3%"),
    Column("Idle: MB a router", "idle.megabytes", ".1f"),
)
COLUMNS = (
    Column("Delivered", "delivered", ".1%", DELIVERED),
    Column("First: mean", "first.mean", ".3f", _FIRST, "Mean stretch of first packets"),
    Column("max", "first.max"),
    Column("Later: mean", "later.mean", ".3f", _LATER, "Mean stretch of later packets"),
    Column("max", "later.max"),
    Column("Entries: mean", "state.mean", ",.1f", ENTRIES, "Entries a router"),
    Column("max", "state.max", ",.0f"),
)


def describe(result: Result) -> Table:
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


def compare(section: Section, runs: Sequence[Result]) -> None:
    groups, running = series(runs), all("control_state" in run["summary"] for run in runs)
    kept = [Column("Control state: mean", "control_state.mean", ",.1f", _KEPT)] * running
    section.terms |= _TERMS
    add_table(section, "Stretch and state", groups, [*COLUMNS, *kept])
    known = {key for run in runs for key in run["summary"]}
    if timed := [c for c in latency.COLUMNS if c.path.partition(".")[0] in known]:
        add_table(section, "Latency", groups, timed)
    if "not_valley_free" in known:
        add_table(section, "Policy", groups, _POLICY)
    if confined := {n: g for n, g in groups.items() if "isolated" in g[0]["summary"]}:
        add_table(section, "Between domains", confined, _BETWEEN_DOMAINS)
    add_curves(section, "sweep", runs, [column for column in COLUMNS if column.axis])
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
