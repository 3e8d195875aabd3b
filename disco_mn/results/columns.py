"""A figure of a summary, declared once, from which its table cells and its charts follow."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple, TypeVar

from disco_mn.presentation.charts import Bars, Chart, Lines
from disco_mn.presentation.estimates import Estimate
from disco_mn.presentation.parts import Section, Table, grouped
from disco_mn.results.conditions import parameters
from disco_mn.results.record import Record, label_of
from disco_mn.results.series import (
    UNITS,
    along,
    describe,
    detection,
    differences,
    seeds_note,
    series,
    values_at,
)

_R = TypeVar("_R", bound=Record)
Groups = Mapping[str, Sequence[Record]]

DELIVERED = "The share of the packets sent that arrived."
STRETCH = "The length of a packet's path, divided by that of the shortest path."
ENTRIES = "The rows of a router's forwarding tables: its routing state."


class Column(NamedTuple):
    """One figure of a result's summary, and how to show it."""

    title: str
    path: str
    """Its keys, as in ``first.mean``. One that ends in ``.max`` is never averaged over seeds."""
    form: str = ".3f"
    """As for ``format``. A percentage is taken for a share, which cannot pass 1."""
    meaning: str = ""
    axis: str = ""
    """The title of its axis in a chart, if that is not its own."""
    scale: float = 1
    """What it is multiplied by to be shown, as 1,000 for milliseconds."""

    def over(self, runs: Sequence[Record]) -> Estimate:
        """Sum up the figure over the runs of one series."""
        values = [value and value * self.scale for value in values_at(runs, self.path)]
        return Estimate.most(values) if self.path.endswith(".max") else Estimate.of(values)

    def cell(self, runs: Sequence[Record]) -> str:
        return format(self.over(runs), self.form)

    def bars(self, groups: Groups) -> Bars:
        values = {name: self.over(runs) for name, runs in groups.items()}
        return Bars(values, self.axis or self.title, share=self.form.endswith("%"))


def add_table(
    section: Section, title: str, groups: Groups, columns: Sequence[Column], timers: bool = False
) -> None:
    """Add a table with a row for each series. ``timers`` adds a column of detection times."""
    rows = [
        [name, str(len(runs)), *[detection(runs)] * timers, *(c.cell(runs) for c in columns)]
        for name, runs in groups.items()
    ]
    runs = [run for same in groups.values() for run in same]
    note = seeds_note(runs)
    if len(runs) > len(groups) and any(column.path.endswith(".max") for column in columns):
        note += " A maximum is the largest in any of those runs."
    heads = ["", "Runs", *["Detection, s"] * timers, *(column.title for column in columns)]
    section.tables.append(Table(title, heads, rows, note=note))
    section.terms |= {c.title.partition(":")[0]: c.meaning for c in columns if c.meaning}
    if timers:
        section.terms["Detection"] = "How long a router takes to notice that a link is silent."


def note_seeds(section: Section, runs: Sequence[Record]) -> Section:
    """Say beneath each table that has no note how many seeds these runs, its sources, have."""
    section.tables = [t._replace(note=t.note or seeds_note(runs)) for t in section.tables]
    return section


def numeric_axes(runs: Sequence[Record]) -> tuple[str | None, str | None]:
    """Name the two numeric parameters that were swept over the most values, as far as any were."""
    by_label = [list(map(parameters, same)) for same in grouped(runs, label_of).values()]
    sizes = {}
    for key in differences(runs):
        values = [[given[key] for given in same if key in given] for same in by_label]
        if all(type(value) in (int, float) for same in values for value in same):
            sizes[key] = max(len(set(same)) for same in values)
    swept = iter(sorted((key for key in sizes if sizes[key] > 1), key=lambda key: -sizes[key]))
    return next(swept, None), next(swept, None)


def panels(runs: Sequence[_R], key: str | None) -> dict[str, Sequence[_R]]:
    """Split runs by a numeric parameter, under titles. Runs without it are in every part."""
    if key is None:
        return {"": runs}
    rest = [run for run in runs if key not in parameters(run)]
    return {describe(same[0], [key])[0]: [*same, *rest] for same in along(runs, key).values()}


def add_curves(
    section: Section, name: str, runs: Sequence[Record], columns: Sequence[Column]
) -> bool:
    """Chart the columns against the sweep's first numeric axis, and return whether it has one.

    A second axis makes panels, and then each column has a figure of its own.
    """
    x, second = numeric_axes(runs)
    if x and second:
        for column in columns:
            parts = panels(runs, second).items()
            section.figures[f"{name}-{column.path}"] = [curve(p, x, column, t) for t, p in parts]
    elif x:
        section.figures[name] = [curve(runs, x, column) for column in columns]
    return bool(x)


def add_charts(
    section: Section, name: str, runs: Sequence[Record], columns: Sequence[Column]
) -> None:
    """Chart the columns as curves if the sweep has a numeric axis, and else as bars."""
    if not add_curves(section, name, runs, columns):
        section.figures[name] = [column.bars(series(runs)) for column in columns]


def curve(runs: Sequence[Record], x: str, column: Column, title: str = "") -> Chart:
    """Chart a column against a parameter. A protocol without that parameter is a level line."""
    xs = along(runs, x)
    lines = {
        name: {at: column.over(same) for at, same in along(group, x).items()}
        or dict.fromkeys(xs, column.over(group))
        for name, group in series(runs, [x]).items()
    }
    return against(x, lines, column.axis or column.title, title, column.form.endswith("%"))


def against(
    x: str, lines: Mapping[str, Mapping[float, Estimate]], y: str, title: str, share: bool = False
) -> Lines:
    """Chart curves against a parameter, in the unit that people write it in."""
    unit, words = 1.0, x.replace("_", " ")
    if quantity := UNITS.get(x):
        unit, words = float(quantity.units[quantity.written_in]), f"{words}, {quantity.written_in}"
    scaled = {
        name: {round(at / unit, 9): value for at, value in points.items()}
        for name, points in lines.items()
    }
    return Lines(scaled, words, y, title, share=share)
