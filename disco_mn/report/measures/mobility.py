"""The report of a network that moves."""

from collections.abc import Callable, Sequence
from typing import Any

from disco_mn.experiments.record import Result
from disco_mn.report import plots
from disco_mn.report.parts import Estimate, Section, Table
from disco_mn.report.series import detection, series, summarised

COLUMNS = {
    "Delivered": (("delivered",), ".2%"),
    "Stretch": (("stretch", "mean"), ".3f"),
    "Outages": (("outages",), ",.0f"),
    "Mean, s": (("outage_seconds", "mean"), ".2f"),
    "Longest, s": (("outage_seconds", "max"), ".1f"),
    "Entries": (("state", "mean"), ",.0f"),
    "Control, B/s": (("control_bytes_s",), ",.0f"),
    "With probes": (("link_bytes_s",), ",.0f"),
    "Processor": (("processor",), ".2%"),
    "MB": (("megabytes",), ".1f"),
}
Row = dict[str, Any]
_CURVES: dict[str, Callable[[Row], float | None]] = {
    "Share delivered": lambda row: row["delivered"],
    "Mean stretch": lambda row: row["stretch"]["mean"],
    "Longest outage begun, s": lambda row: row["longest_outage"],
    "Control bytes a second a router": lambda row: row["control_bytes_s"],
}


def fill(
    section: Section, runs: list[Result], named: dict[str, list[Result]] | None = None
) -> None:
    groups = named or series(runs)
    rows = [
        [
            name,
            detection(group),
            *(f"{summarised(group, *path):{form}}" for path, form in COLUMNS.values()),
        ]
        for name, group in groups.items()
    ]
    section.tables.append(
        Table("Among the pairs that were connected", ["", "Detection, s", *COLUMNS], rows)
    )
    section.notes.append("Costs are for one router. A dash is what could not be measured.")
    curves = {
        title: {name: over_time(group, read) for name, group in groups.items()}
        for title, read in _CURVES.items()
    }
    titles = [title for title, lines in curves.items() if any(lines.values())]
    for name, shown in (("delivery", titles[:2]), ("cost", titles[2:])):
        if shown:
            section.figures[name], axes = plots.panels(len(shown))
            for panel, title in zip(axes, shown, strict=True):
                plots.lines(
                    panel, curves[title], "Seconds", title, from_zero="stretch" not in title
                )


def over_time(runs: Sequence[Result], read: Callable[[Row], float | None]) -> dict[float, Estimate]:
    seconds = zip(*(run["timeline"] for run in runs), strict=True)
    return {
        float(rows[0]["second"]): Estimate.of(map(read, rows))
        for rows in seconds
        if any(read(row) is not None for row in rows)
    }
