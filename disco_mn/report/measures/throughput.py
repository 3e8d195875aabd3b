"""The report of throughput, loss and the load on links."""

from collections.abc import Sequence
from itertools import zip_longest

from disco_mn.experiments.conditions import packet_loss
from disco_mn.experiments.record import Result
from disco_mn.report import plots
from disco_mn.report.parts import Estimate, Section, Table
from disco_mn.report.series import along, curves, numeric_axis, series, summarised


def fill(section: Section, runs: list[Result]) -> None:
    runs = list(map(with_both_losses, runs))
    shares = loss_columns(runs)
    rows = [
        [name, str(len(group)), f"{summarised(group, 'mbit_s'):,.2f}"]
        + [f"{summarised(group, key):.1%}" for key in shares]
        for name, group in series(runs).items()
    ]
    section.tables.append(Table("Throughput", ["", "Runs", "Mbit/s", *shares.values()], rows))
    if any(run["backend"] == "emulate" and not _has_rates(run) for run in runs):
        section.notes.append("Where no link has a rate, the machine sets the throughput.")
    if demanded := [run for run in runs if run.get("parameters", {}).get("scale")]:
        _fill_demands(section, demanded)
    x = numeric_axis(runs)
    section.figures["throughput"], axes = plots.panels(2)
    for panel, key, y in zip(
        axes, ("mbit_s", "packet_loss"), ("Throughput, Mbit/s", "Share lost"), strict=True
    ):
        if x:
            plots.lines(panel, curves(runs, x, key), x.capitalize(), y)
        else:
            plots.bars(panel, {name: summarised(g, key) for name, g in series(runs).items()}, y)
    title = ""
    if x:
        # Time and links are shown for one load, the middle one.
        loads = along(runs, x)
        middle = sorted(loads)[len(loads) // 2]
        runs, title = loads[middle], f"{x} {middle:g}"
    section.figures["timeline"], [panel] = plots.panels(1)
    plots.lines(
        panel, {n: _timeline(g) for n, g in series(runs).items()}, "Seconds", "Throughput, Mbit/s"
    )
    panel.set_title(title)
    section.figures["link-load"], [panel] = plots.panels(1)
    rated = all(link["utilisation"] is not None for run in runs for link in run["link_load"])
    key, unit = ("utilisation", "Utilisation") if rated else ("mbit_s", "Load, Mbit/s")
    loads_of = {n: [k[key] for run in g for k in run["link_load"]] for n, g in series(runs).items()}
    plots.cdf(panel, loads_of, unit, "Share of link directions")
    panel.set_xscale("linear")  # Links that carry only hellos would stretch it over many powers.
    panel.set_title(title)


def with_both_losses(run: Result) -> Result:
    """A copy whose summary holds the packets lost and TCP's repeats apart, whatever its release."""
    again = run["summary"]["loss"] if run["workload"] == "tcp" else None
    return run | {"summary": run["summary"] | {"packet_loss": packet_loss(run), "again": again}}


def loss_columns(runs: Sequence[Result]) -> dict[str, str]:
    """The keys of such summaries to show, with their titles."""
    tcp = any(run["workload"] == "tcp" for run in runs)
    return {"packet_loss": "Loss"} | ({"again": "Sent again"} if tcp else {})


def _fill_demands(section: Section, runs: list[Result]) -> None:
    rated = all(run["summary"].get("busiest", {}).get("utilisation") is not None for run in runs)
    key, unit, form = (
        ("utilisation", "utilisation", ".1%") if rated else ("mbit_s", "Mbit/s", ",.2f")
    )
    rows = [
        [name, f"{summarised(g, 'delivered'):.1%}", f"{summarised(g, 'busiest', key):{form}}"]
        for name, g in series(runs).items()
    ]
    busiest = f"Busiest link, {unit}"
    section.tables.append(Table("Demands", ["", "Delivered", busiest], rows))
    section.figures["demands"], (left, right) = plots.panels(2)
    plots.lines(left, curves(runs, "scale", "delivered"), "Scale of demands", "Share delivered")
    plots.lines(right, curves(runs, "scale", "busiest", key), "Scale of demands", busiest)


def _has_rates(run: Result) -> bool:
    return any(link["utilisation"] is not None for link in run["link_load"])


def _timeline(runs: Sequence[Result]) -> dict[float, Estimate]:
    totals = [
        [sum(rates) for rates in zip_longest(*(f["timeline"] for f in run["flows"]), fillvalue=0)]
        for run in runs
    ]
    step = runs[0]["sample_seconds"]
    return {(at + 1) * step: Estimate.of(rates) for at, rates in enumerate(zip_longest(*totals))}
