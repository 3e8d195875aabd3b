"""Delivery under movement against control traffic, as each protocol's detection time is swept."""

from collections.abc import Mapping, Sequence

from disco_mn.measures.mobility import Mobility, Result
from disco_mn.presentation.charts import Point, TradeOff
from disco_mn.presentation.estimates import Estimate
from disco_mn.presentation.parts import Section, grouped
from disco_mn.results.columns import add_table
from disco_mn.results.record import label_of
from disco_mn.results.series import mean_of

_SHOWN = ("delivered", "control_bytes_s", "link_bytes_s", "outage_seconds.mean", "processor")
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
    found = Section("Mesh, at equal cost", [_NOTE])
    ordered = {name: runs for points in curves.values() for name, runs in points}
    columns = [column for column in Mobility.columns if column.path in _SHOWN]
    add_table(found, "Among the pairs that were connected", ordered, columns, timers=True)
    found.figures["curves"] = [
        TradeOff(
            {n: [place(runs) for _, runs in points] for n, points in curves.items()},
            x,
            "Share delivered",
        )
        for place, x in (
            (_at_cost, "Control bytes a second a router"),
            (_at_detection, "Seconds to detect a silent link"),
        )
    ]
    return found


def _curve_of(run: Result) -> str:
    return run["protocol"] + " with BFD" * bool(run["settings"].get("bfd"))


def _at_cost(runs: Sequence[Result]) -> Point:
    hidden = runs[0]["summary"]["control_bytes_s"] is None
    cost = mean_of(runs, "link_bytes_s" if hidden else "control_bytes_s")
    return Point(cost, mean_of(runs, "delivered"), _has_defaults(runs[0]), hidden)


def _at_detection(runs: Sequence[Result]) -> Point:
    seconds = Estimate.of([runs[0].get("detection_seconds")])
    return Point(seconds, mean_of(runs, "delivered"), _has_defaults(runs[0]))


def _has_defaults(run: Result) -> bool:
    """Say whether no option was set, in which case this sweep labels a run by its protocol."""
    return label_of(run) == run["protocol"]
