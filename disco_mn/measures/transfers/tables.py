"""The tables and charts of runs of transfers."""

from collections.abc import Callable, Sequence

from disco_mn.backends.fault_plan import describe_event
from disco_mn.measures.transfers.percentiles import PercentileColumn, over_runs, statistic
from disco_mn.measures.transfers.record import Figure, Result, TransferRow, decade, samples
from disco_mn.presentation.charts import Distribution, Lines
from disco_mn.presentation.estimates import Estimate, bounds_note
from disco_mn.presentation.parts import Alarm, Section, Table, grouped
from disco_mn.results.columns import add_charts, numeric_axes
from disco_mn.results.series import seeds_note, series
from disco_mn.topology.units import BYTES
from disco_mn.traffic.latency import MILLISECONDS

_TERMS = {
    "Completion": "The time from a connection's start until the receiver has the last byte.",
    "Connect": "The time from a connection's start until the sender has the answer to its SYN.",
    "Slowdown": "The completion time, divided by that of an ideal transfer on the shortest path.",
    "Over its paths": (
        "The completion time, divided by that of an ideal transfer on the paths that probes took. "
        "Near 1, the paths explain the time; the rest is queues, losses and the machine."
    ),
    "First contact": "A transfer that began before any between its two hosts had connected.",
    "p90": "The 90th percentile: 90% of transfers took no more. p50 is the median.",
}
_BOUNDS = "≥ marks a figure that depends on transfers that never ended, and so is larger."
_FIGURES: Sequence[tuple[str, Figure, str]] = (
    ("Completion, ms: p50", "completion", "p50"),
    ("Completion, ms: p90", "completion", "p90"),
    ("Completion, ms: p99", "completion", "p99"),
    ("Connect, ms: p50", "connect", "p50"),
    ("Slowdown: mean", "slowdown", "mean"),
    ("Slowdown: p50", "slowdown", "p50"),
    ("Slowdown: p99", "slowdown", "p99"),
    ("Over its paths: p50", "over_paths", "p50"),
)
_HEADS = ("Transfers", "Unfinished", *(title for title, _, _ in _FIGURES))
_SHORT_HEADS = [
    head.partition(": ")[2] if head.endswith(("p90", "p99", "Slowdown: p50")) else head
    for head in _HEADS
]
_CHARTED = [
    PercentileColumn(f"Completion, ms: {p}", f"completion.{p}", ",.1f", scale=MILLISECONDS)
    for p in ("p50", "p99")
]
_TIMES = ("completion", "connect")
_CONTACTS = {"first contacts": True, "later ones": False}
Filter = Callable[[TransferRow], bool]


def describe(result: Result) -> Table:
    asked, parts = result["parameters"], _parts([result])
    size = BYTES.format(asked["size"]) if isinstance(asked["size"], int) else asked["size"]
    heading = (
        f"Transfers of {size}, {asked['arrivals']:g} a second for {asked['seconds']} s, "
        f"with {asked['congestion_control']}"
    )
    heading += "".join(f"\n{describe_event([event])}" for event in result["events"])
    rows = list(zip(_HEADS, *(_cells([result], keep) for keep in parts.values()), strict=True))
    return Table(heading, ("", *parts), rows, note=bounds_note(rows, _BOUNDS))


def compare(section: Section, runs: Sequence[Result]) -> None:
    groups = series(runs)
    if unfinished := sum(run["summary"]["unfinished"] for run in runs):
        section.notes.insert(0, Alarm(f"{unfinished:,} transfers never ended. {_BOUNDS}"))
    rows = [
        [name, part, *_cells(same, keep)]
        for name, same in groups.items()
        for part, keep in _parts(same).items()
    ]
    note = f"{seeds_note(runs)} {bounds_note(rows, _BOUNDS)}".strip()
    heads = ["", "Which", *_SHORT_HEADS]
    ratios = heads.index("Slowdown: mean")
    for title, shown in (("Times", slice(2, ratios)), ("Slowdown", slice(ratios, None))):
        part = [[*row[:2], *row[shown]] for row in rows]
        section.tables.append(Table(title, [*heads[:2], *heads[shown]], part, 2, note))
    section.terms |= _TERMS
    timed = {decade(row["size"]) for run in runs for row in run["transfers"] if row["ideal"]}
    if len(timed) > 1:
        section.figures["slowdown"] = _slowdown_charts(runs)
    add_charts(section, "completion", runs, _CHARTED)
    # Times that had not ended lie beyond the rest, so a curve with any stops short of 1.
    section.figures["distribution"] = [
        Distribution(
            {name: [_times(run, first) for run in same] for name, same in groups.items()},
            "Completion, ms",
            "Share of transfers",
            title.capitalize(),
        )
        for title, first in _CONTACTS.items()
    ]
    if any(run["events"] for run in runs):
        curves = {name: _timeline(same) for name, same in groups.items()}
        y = "Completion, ms: p90 (↑ at least)"
        section.figures["timeline"] = [Lines(curves, "Second in which they began", y)]


def _parts(runs: Sequence[Result]) -> dict[str, Filter]:
    """Name each set of transfers that gets figures of its own."""
    parts: dict[str, Filter] = {"all": lambda _: True}
    parts |= {name: _contacts(first) for name, first in _CONTACTS.items()}
    decades = sorted({row["up_to"] for run in runs for row in run["sizes"]})
    return parts | {f"to {BYTES.format(most)}": _sized(most) for most in decades if decades[1:]}


def _contacts(first: bool) -> Filter:
    return lambda row: row["first_contact"] == first


def _sized(most: int) -> Filter:
    return lambda row: decade(row["size"]) == most


def _estimate(parts: Sequence[Sequence[TransferRow]], figure: Figure, which: str) -> Estimate:
    """Average a statistic over runs, given the transfers of each that count."""
    found = [samples(rows, figure) for rows in parts]
    scale = MILLISECONDS if figure in _TIMES else 1
    return over_runs([statistic(each, which) if each else None for each in found], scale)


def _kept(runs: Sequence[Result], keep: Filter) -> list[list[TransferRow]]:
    return [list(filter(keep, run["transfers"])) for run in runs]


def _cells(runs: Sequence[Result], keep: Filter) -> list[str]:
    parts = _kept(runs, keep)
    unfinished = sum(row["completion"] is None for rows in parts for row in rows)
    figures = (
        format(_estimate(parts, figure, which), ",.1f" if figure in _TIMES else ",.2f")
        for _, figure, which in _FIGURES
    )
    return [f"{sum(map(len, parts)):,}", f"{unfinished:,}", *figures]


def _slowdown_charts(runs: Sequence[Result]) -> list[Lines]:
    """Chart the mean slowdown against fixed sizes, and against drawn ones by powers of ten."""
    swept = "size" in numeric_axes(runs)
    groups = series(runs, ["size"] * swept)
    charts = []
    for title, first in _CONTACTS.items():
        curves: dict[str, dict[float, Estimate]] = {name: {} for name in groups}
        for name, group in groups.items():
            by_size = [
                grouped(rows, lambda row: row["size"] if swept else decade(row["size"]))
                for rows in _kept(group, _contacts(first))
            ]
            for size in {size for run in by_size for size in run}:
                parts = [run[size] for run in by_size if size in run]
                curves[name][size / 1000] = _estimate(parts, "slowdown", "mean")
        x = "Size, kB" if swept else "Size, kB, rounded up to a power of ten"
        charts.append(Lines(curves, x, "Mean slowdown", title.capitalize(), (None, None)))
    return charts


def _times(run: Result, first: bool) -> list[float]:
    rows = filter(_contacts(first), run["transfers"])
    return [MILLISECONDS * (row["completion"] or float("inf")) for row in rows]


def _timeline(runs: Sequence[Result]) -> dict[float, Estimate]:
    seconds = [grouped(run["transfers"], lambda row: int(row["start"])) for run in runs]
    return {
        second: _estimate([run.get(second, []) for run in seconds], "completion", "p90")
        for second in sorted({second for run in seconds for second in run})
    }
