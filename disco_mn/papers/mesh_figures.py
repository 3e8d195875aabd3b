"""The report of ``reproduce mesh``."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from disco_mn.backends.base import Ability
from disco_mn.measures.mobility import Mobility, Result, over_time
from disco_mn.papers import equal_cost
from disco_mn.papers.mesh import (
    BABELD,
    OSPF,
    RARE_UPDATES,
    SETTLED_SECONDS,
    STEP_SECONDS,
)
from disco_mn.presentation.charts import Bars, Chart, Lines
from disco_mn.presentation.estimates import Estimate
from disco_mn.presentation.parts import Section, Table, grouped
from disco_mn.results.columns import note_seeds
from disco_mn.results.record import Header, backend_of, experiment_of, label_of
from disco_mn.results.series import detection, mean_of, series

AXES = ("idle", "warm_up", "backend", "datapath", "daemon", "kernel", "offloads")
"""These differ between protocols here, never between the runs of one."""

Runs = dict[str, list[Result]]


def is_ours(result: Header) -> bool:
    return experiment_of(result).startswith("Mesh, ")


def sections(results: Sequence[Result]) -> list[Section]:
    parts = grouped(results, lambda run: run["experiment"]["name"].removeprefix("Mesh, "))
    found = []
    if "at equal cost" in parts:
        found.append(equal_cost.section(_named(parts["at equal cost"])))
        found[-1].notes.append(_tuning())
    if "at rest" in parts:
        still, moving = parts["at rest"], parts.get("mobility", [])
        found.append(note_seeds(_side_by_side(_named(still), _named(moving)), still + moving))
    for name, make in (("convergence", _convergence), ("scalability", _scalability)):
        if name in parts:
            found.append(note_seeds(make(parts[name]), parts[name]))
    for name in ("mobility", "constellation"):
        if emulated := [run for run in parts.get(name, ()) if _is_real(run)]:
            found.append(Section(f"Mesh, {name}"))
            Mobility.compare_series(found[-1], _named(emulated))
    return found


def _tuning() -> str:
    """Name the options that the points of a daemon's curve share, and their labels leave out."""
    return (
        f"Except at their defaults, babeld has smoothing {BABELD['smoothing']} and update "
        f"{RARE_UPDATES['update']} s, and OSPF has retransmit {OSPF['retransmit']} s."
    )


def _is_real(run: Header) -> bool:
    return backend_of(run).has(Ability.KERNEL)


def _named(runs: Sequence[Result]) -> Runs:
    """Name each series, and put ours first, in whatever order the runs were made."""
    ordered = sorted(runs, key=lambda r: (r["backend"], r.get("daemon", ""), label_of(r)))
    return {
        # A sweep that was resumed with another build of a daemon has two series for one label.
        name + " (simulated)" * (not _is_real(own[0])): own
        for same in grouped(ordered, lambda run: (run["backend"], label_of(run))).values()
        for name, own in series(same).items()
    }


def _side_by_side(still: Runs, moving: Runs) -> Section:
    columns = {
        "Entries": ("state.mean", ",.0f"),
        "Stretch: first": ("first.mean", ".2f"),
        "later": ("later.mean", ".2f"),
        "Idle, B/s": ("idle.control_bytes_s", ",.0f"),
        "Processor": ("idle.processor", ".2%"),
        "MB": ("idle.megabytes", ".1f"),
        "Delivered": ("delivered", ".1%"),
    }
    overall = {name: mean_of(runs, "delivered") for name, runs in moving.items()}
    settled = {name: Estimate.of(map(_settled, runs)) for name, runs in moving.items()}
    nothing = Estimate.of(())
    rows = [
        [
            name,
            detection(runs),
            *(f"{mean_of(runs, path):{form}}" for path, form in columns.values()),
        ]
        + [f"{shares.get(name, nothing):.1%}" for shares in (overall, settled)]
        for name, runs in still.items()
    ]
    section = Section("Mesh, side by side")
    heads = [
        "",
        "Detection, s",
        *columns,
        "While moving",
        f"{STEP_SECONDS - SETTLED_SECONDS} s after a step",
    ]
    section.tables.append(Table("For one router at rest; and delivery", heads, rows))
    panels = {
        "Entries a router": {n: mean_of(runs, "state.mean") for n, runs in still.items()},
        "Stretch of later packets": {n: mean_of(r, "later.mean") for n, r in still.items()},
        "Idle control bytes a second": {
            n: mean_of(runs, "idle.control_bytes_s") for n, runs in still.items()
        },
        "Share delivered while moving": {n: overall.get(n, nothing) for n in still},
    }
    section.figures["side-by-side"] = [Bars(values, title) for title, values in panels.items()]
    return section


def _settled(run: Result) -> float | None:
    """Return the share delivered in the seconds when meshnet-lab would have pinged."""
    late = STEP_SECONDS - SETTLED_SECONDS
    rows = [r for r in run["timeline"] if r["second"] % STEP_SECONDS >= late and r["connected"]]
    sent = sum(row["connected"] for row in rows)
    return sum((row["delivered"] or 0) * row["connected"] for row in rows) / sent if sent else None


def _by_graph(runs: Sequence[Result]) -> Iterator[tuple[str, Runs]]:
    for graph, same in grouped(runs, lambda run: run["topology"]["name"]).items():
        yield graph, _named(same)


def _convergence(runs: Sequence[Result]) -> Section:
    section, graphs = Section("Mesh, convergence"), dict(_by_graph(runs))
    section.figures["convergence"] = [
        replace(over_time(named, "Share delivered", graph), x="Seconds after the start")
        for graph, named in graphs.items()
    ]
    rows = [
        [name, detection(own)]
        + [f"{Estimate.so_far([*map(_whole_from, g.get(name, ()))]):.0f}" for g in graphs.values()]
        for name, own in {n: own for named in graphs.values() for n, own in named.items()}.items()
    ]
    section.tables.append(
        Table("Seconds until no more probes are lost", ["", "Detection, s", *graphs], rows)
    )
    section.notes.append("≥ means that probes were still lost in some run's last second.")
    return section


def _whole_from(run: Result) -> tuple[float | None, float]:
    """Return the second from which no probe was lost, if there is one, and the run's length."""
    lossy = [row["second"] + 1 for row in run["timeline"] if row["delivered"] != 1]
    length = len(run["timeline"])
    return None if length in lossy else max(lossy, default=0), length


def _scalability(runs: Sequence[Result]) -> Section:
    keys = (("delivered", ".0%"), ("state.mean", ",.0f"), ("link_bytes_s", ",.0f"))
    rows = [
        [graph, name, detection(own), *(f"{mean_of(own, path):{form}}" for path, form in keys)]
        for graph, named in _by_graph(runs)
        for name, own in named.items()
    ]
    columns = ["", "", "Detection, s", "Delivered", "Entries", "On the links, B/s"]
    section = Section("Mesh, scalability", tables=[Table("For one router", columns, rows, 2)])
    shapes = grouped(runs, lambda run: run["topology"]["name"].partition(":")[0])
    section.figures["scalability"] = charts = list[Chart]()
    for shape, same in shapes.items():
        curves: dict[str, dict[float, Estimate]] = {}
        for _, named in _by_graph(same):
            for name, own in named.items():
                size = float(own[0]["topology"]["nodes"])
                curves.setdefault(name, {})[size] = mean_of(own, "link_bytes_s")
        charts.append(Lines(curves, f"Routers in a {shape}", "Bytes a second a router"))
    return section
