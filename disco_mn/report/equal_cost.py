"""Delivery under movement against control traffic, as each protocol's detection time is swept."""

from collections.abc import Mapping, Sequence

from disco_mn.experiments.record import Result, label_of
from disco_mn.report import plots
from disco_mn.report.parts import Estimate, Section, Table, grouped
from disco_mn.report.series import detection, summarised

_COLUMNS = {
    "Delivered": (("delivered",), ".1%"),
    "Control, B/s": (("control_bytes_s",), ",.0f"),
    "With probes": (("link_bytes_s",), ",.0f"),
    "Mean outage, s": (("outage_seconds", "mean"), ".2f"),
    "Processor": (("processor",), ".2%"),
}
_NOTE = (
    "Each point is one setting of a protocol's timers, and a ring marks its defaults. Costs are "
    "for one router. Bars and ± are 95% confidence intervals over the seeds, and each seed gives "
    "every protocol the same movement and pairs. An arrow marks a cost that includes the probes, "
    "because they are encrypted and cannot be told from control traffic."
)


def section(settings: Mapping[str, Sequence[Result]]) -> Section:
    """Draw a curve for each protocol. ``settings`` holds the runs of each point, by its name."""
    curves = grouped(settings.items(), lambda point: _curve_of(point[1][0]))
    for points in curves.values():
        points.sort(key=lambda point: -(point[1][0].get("detection_seconds") or 0))
    rows = [
        [
            name,
            detection(runs),
            str(len(runs)),
            *(f"{summarised(runs, *path):{form}}" for path, form in _COLUMNS.values()),
        ]
        for points in curves.values()
        for name, runs in points
    ]
    table = Table(
        "Among the pairs that were connected", ["", "Detection, s", "Seeds", *_COLUMNS], rows
    )
    figure, (by_cost, by_time) = plots.panels(2)
    figure.set_size_inches(9, 3.8)
    for panel, place, x in (
        (by_cost, _at_cost, "Control bytes a second a router"),
        (by_time, _at_detection, "Seconds to detect a silent link"),
    ):
        placed = {name: [place(runs) for _, runs in points] for name, points in curves.items()}
        plots.trade_off(panel, placed, x, "Share delivered")
    return Section("Mesh, at equal cost", [_NOTE], [table], {"curves": figure})


def _curve_of(run: Result) -> str:
    return str(run["protocol"]) + " with BFD" * bool(run["settings"].get("bfd"))


def _at_cost(runs: Sequence[Result]) -> plots.Point:
    hidden = runs[0]["summary"]["control_bytes_s"] is None
    cost = summarised(runs, "link_bytes_s" if hidden else "control_bytes_s")
    return plots.Point(cost, summarised(runs, "delivered"), _has_defaults(runs[0]), hidden)


def _at_detection(runs: Sequence[Result]) -> plots.Point:
    seconds = Estimate.of([runs[0].get("detection_seconds")])
    return plots.Point(seconds, summarised(runs, "delivered"), _has_defaults(runs[0]))


def _has_defaults(run: Result) -> bool:
    """Go by the label, which in this sweep is the bare name only if no option was set."""
    return bool(label_of(run) == run["protocol"])
