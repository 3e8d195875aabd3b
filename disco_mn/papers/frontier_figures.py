"""State against stretch, with a curve for each of Disco's choices."""

from collections.abc import Mapping, Sequence

from disco_mn.measures.stretch.record import Result
from disco_mn.measures.stretch.tables import COLUMNS
from disco_mn.papers.frontier import CURVES, NAME, label_for
from disco_mn.presentation.charts import Point, TradeOff
from disco_mn.presentation.parts import Section, grouped
from disco_mn.results.columns import Column, add_table
from disco_mn.results.record import Header, experiment_of, label_of

AXES = ()
_STATE = Column("Entries a router: mean", "state.mean")
_STRETCHES = (
    Column("Worst stretch of a first packet", "first.max"),
    Column("Mean stretch of first packets", "first.mean"),
    Column("Mean stretch of later packets", "later.mean"),
)
_SAMPLED = (
    "The worst stretch is that of the pairs that were probed, so the true worst may be higher, up "
    "to the bound. A ring marks the paper's Disco. Only routers' own names are counted, and "
    "shortcuts are the default."
)


def is_ours(result: Header) -> bool:
    return experiment_of(result) == NAME


def sections(results: Sequence[Result]) -> list[Section]:
    found = []
    for name, runs in grouped(results, lambda run: run["topology"]["name"]).items():
        by_label = grouped(runs, label_of)
        found.append(section := Section(f"{NAME} on {name}", [_SAMPLED]))
        add_table(section, "State and stretch", by_label, COLUMNS)
        discos = {label: same for label, same in by_label.items() if same[0]["protocol"] == "disco"}
        for figure, shown in (("frontier", by_label), ("close-up", discos)):
            section.figures[figure] = [_chart(shown, column, name) for column in _STRETCHES]
    return found


def _chart(by_label: Mapping[str, Sequence[Result]], stretch: Column, title: str) -> TradeOff:
    """Only a close-up has room for labels, and only at the ends of its curves."""
    curves, close_up = {}, "path-vector" not in by_label
    for name, points in CURVES.items():
        ends = (next(iter(points)), next(reversed(points))) * close_up
        drawn = [
            Point(_STATE.over(runs), stretch.over(runs), not options, label=words * (words in ends))
            for words, options in points.items()
            if (runs := by_label.get(label_for(options)))
        ]
        if drawn:
            curves[name] = drawn
    return TradeOff(curves, _STATE.title, stretch.title, title, share=False)
