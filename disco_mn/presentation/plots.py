"""Drawing charts with Matplotlib, sized for a paper's page and readable in grey."""

import math
from collections.abc import Iterator, Mapping, Sequence
from itertools import cycle
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator

from disco_mn.files import replacing
from disco_mn.presentation.charts import (
    Bars,
    Chart,
    Distribution,
    Lines,
    NetworkMap,
    Scatter,
    TradeOff,
)
from disco_mn.presentation.estimates import margin_factor
from disco_mn.presentation.layout import layout

STYLE: dict[Any, Any] = {
    "font.size": 8,
    "axes.titlesize": 8,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "#e8e8e8",
    "legend.frameon": False,
    "lines.linewidth": 1.3,
    "lines.markersize": 4,
    "pdf.fonttype": 42,
    "savefig.dpi": 200,
    "text.parse_math": False,  # A $ in a name is just a $.
}
# Okabe and Ito's palette, which colour-blind readers can tell apart.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")
PANEL_WIDTH, PANEL_HEIGHT, BAR_HEIGHT, LEGEND_ROW, LETTER = 3.3, 2.4, 0.2, 0.16, 0.058
"""In inches."""

MOST_ACROSS = 4
MOST_LABELS = 80
ENDINGS = (".png", ".pdf", ".svg")


class _Style(NamedTuple):
    colour: str
    dashes: str
    mark: str

    def line(self, name: str) -> dict[str, Any]:
        return {"color": self.colour, "linestyle": self.dashes, "label": name}


_Styles = Mapping[str, _Style]


def draw(charts: Sequence[Chart]) -> Figure:
    """Set charts side by side. A series looks the same in all, and the figure grows to fit."""
    keyed = [chart for chart in charts if not isinstance(chart, Bars | NetworkMap)]
    names = list(dict.fromkeys(name for chart in keyed for name in chart.series))
    styles = dict(zip(names, _styles(), strict=False))
    down = math.ceil(len(charts) / MOST_ACROSS)
    across = math.ceil(len(charts) / down)
    width, height = _size(charts, across)
    entry = 0.6 + LETTER * max(map(len, names), default=0)
    width = max(width, entry + 0.2)
    legend_columns = max(1, min(len(names), int(width / entry)))
    legend_height = LEGEND_ROW * math.ceil(len(names) / legend_columns)
    figure = Figure(figsize=(width, down * height + legend_height), layout="constrained")
    for at, chart in enumerate(charts):
        axes = figure.add_subplot(down, across, at + 1)
        _draw_chart(axes, chart, styles)
        axes.set_title(chart.title)
        before = charts[at - 1] if at % across else None
        if isinstance(chart, Bars) and isinstance(before, Bars):
            axes.tick_params(labelleft=list(chart.series) != list(before.series))
    _share_scale(figure.axes, charts)
    lines = {str(line.get_label()): line for axes in figure.axes for line in axes.lines}
    if shown := [name for name in names if name in lines]:
        handles, blanks = [lines[name] for name in shown], [" "] * len(shown)
        # Curves may run anywhere, so the legend goes beneath the axes, never over them.
        legend = figure.legend(
            handles, blanks, loc="outside lower center", ncols=legend_columns, fontsize=7
        )
        # Matplotlib would leave out a name that starts with _.
        for text, name in zip(legend.get_texts(), shown, strict=True):
            text.set_text(name)
    return figure


def save(figure: Figure, path: Path) -> None:
    with replacing(path) as scratch:
        figure.savefig(scratch)


def _styles() -> Iterator[_Style]:
    return map(_Style, cycle(COLOURS), cycle(("-", "--", "-.", ":")), cycle("osD^v<>PX"))


def _size(charts: Sequence[Chart], across: int) -> tuple[float, float]:
    """Return the width of a figure, and the height of one row of its charts."""
    if isinstance(charts[0], NetworkMap):
        return 8, 6
    if bars := [chart.series for chart in charts if isinstance(chart, Bars)]:
        labels = LETTER * max((len(name) for series in bars for name in series), default=0)
        return labels + min(4.5 * across, 8.5), 0.8 + BAR_HEIGHT * max(map(len, bars))
    return across * PANEL_WIDTH, PANEL_HEIGHT


def _share_scale(panels: Sequence[Axes], charts: Sequence[Chart]) -> None:
    """Give charts of one quantity the same y axis, so that the eye can compare them."""
    if len({chart.y if isinstance(chart, Lines) else at for at, chart in enumerate(charts)}) == 1:
        lows, highs = zip(*(axes.get_ylim() for axes in panels), strict=True)
        for axes in panels:
            axes.set_ylim(min(lows), max(highs))


def _draw_chart(axes: Axes, chart: Chart, styles: _Styles) -> None:
    match chart:
        case Lines():
            _lines(axes, chart, styles)
        case Distribution():
            _distribution(axes, chart, styles)
        case Scatter():
            _scatter(axes, chart, styles)
        case TradeOff():
            _trade_off(axes, chart, styles)
        case Bars():
            _bars(axes, chart)
        case NetworkMap():
            _network(axes, chart)


def _lines(axes: Axes, chart: Lines, styles: _Styles) -> None:
    for name, points in filter(lambda item: item[1], chart.series.items()):
        xs, style = sorted(points), styles[name]
        means = np.array([points[at].value for at in xs])
        margins = np.array([points[at].margin or 0 for at in xs])
        mark = style.mark if len(xs) < 16 else None  # Hollow, so that equal curves all show.
        axes.plot(xs, means, marker=mark, markersize=5, markerfacecolor="none", **style.line(name))
        highs = np.minimum(means + margins, 1) if chart.share else means + margins
        axes.fill_between(xs, means - margins, highs, color=style.colour, alpha=0.12, lw=0)
        for at in (at for at in xs if points[at].at_least):
            arrow = {"arrowstyle": "<-", "color": style.colour}
            place = at, points[at].value
            axes.annotate("", place, (0, 16), textcoords="offset points", arrowprops=arrow)
            axes.margins(y=0.15)
    xs = sorted({at for points in chart.series.values() for at in points})
    axes.xaxis.set_major_locator(MaxNLocator(5, integer=all(at == int(at) for at in xs)))
    if 2 < len(xs) < 12 and xs[-1] > 20 * xs[1] > 0:  # They span orders of magnitude.
        axes.set_xscale("symlog", linthresh=xs[1], linscale=0.6)
        axes.set_xticks(xs, [f"{x:,g}" for x in xs])
        axes.set_xticks([], minor=True)
        axes.set_xlim(xs[0] - xs[1] / 4, 1.3 * xs[-1])
    if chart.limits[0] == 0 and xs:  # So that the margin above is a share of the whole axis.
        axes.update_datalim([(xs[0], 0)])
        axes.autoscale_view()
    axes.set(xlabel=chart.x, ylabel=chart.y, ylim=chart.limits)
    if chart.share:
        axes.set_ylim(top=min(axes.get_ylim()[1], 1.01))


def _distribution(axes: Axes, chart: Distribution, styles: _Styles) -> None:
    for name, given in chart.series.items():
        runs = [np.sort(values) for values in given if len(values)]
        steps = np.unique(np.concatenate([[], *runs]))
        if not len(steps := steps[np.isfinite(steps)]):
            continue
        curves = np.array([np.searchsorted(run, steps, "right") / len(run) for run in runs])
        shares, style = curves.mean(axis=0), styles[name]
        axes.step([steps[0], *steps], [0, *shares], where="post", **style.line(name))
        if len(runs) > 1:
            margins = margin_factor(len(runs)) * curves.std(axis=0, ddof=1)
            lows, highs = np.clip([shares - margins, shares + margins], 0, 1)
            axes.fill_between(steps, lows, highs, step="post", color=style.colour, alpha=0.12, lw=0)
    if not chart.linear:
        _spread_out(axes)
    axes.set(xlabel=chart.x, ylabel=chart.y, ylim=(chart.least, 1 + (1 - chart.least) / 50))


def _scatter(axes: Axes, chart: Scatter, styles: _Styles) -> None:
    """Use hollow marks of different shapes, so that equal points all show."""
    for name, (x, y) in chart.series.items():
        colour, _, mark = styles[name]
        axes.plot(x.value, y.value, mark, ms=7, color=colour, markerfacecolor="none", label=name)
    _spread_out(axes)
    for name, (x, y) in chart.series.items():
        faint: Any = {"color": styles[name].colour, "alpha": 0.45, "lw": 0.8}
        if x.margin:
            axes.hlines(y.value, max(x.value - x.margin, x.value / 10), x.value + x.margin, **faint)
        if y.margin:
            axes.vlines(x.value, y.value - y.margin, y.value + y.margin, **faint)
    axes.set(xlabel=chart.x, ylabel=chart.y)


def _trade_off(axes: Axes, chart: TradeOff, styles: _Styles) -> None:
    most = 1 if chart.share else math.inf
    for name, points in chart.series.items():
        style = styles[name]
        xs, ys = np.array([(point.x.value, point.y.value) for point in points]).T
        across, up = np.array([(p.x.margin or 0, p.y.margin or 0) for p in points]).T
        axes.plot(xs, ys, marker=style.mark, **style.line(name))
        faint: Any = {"color": style.colour, "alpha": 0.45, "lw": 0.8}
        axes.hlines(ys, np.maximum(xs - across, xs / 10), xs + across, **faint)
        axes.vlines(xs, np.maximum(ys - up, 0), np.minimum(ys + up, most), **faint)
        for point, at in zip(points, zip(xs, ys, strict=True), strict=True):
            if point.label:
                beside: Any = {"textcoords": "offset points", "color": style.colour, "size": 6}
                axes.annotate(point.label, at, (3, 3), **beside)
            if point.ringed:
                axes.scatter(*at, s=110, facecolors="none", edgecolors=style.colour)
            if point.at_most:
                arrow = {"arrowstyle": "<-", "color": style.colour}
                axes.annotate("", at, (-26, 0), textcoords="offset points", arrowprops=arrow)
    axes.set(
        xlabel=chart.x, ylabel=chart.y, xscale="log", ylim=(None, 1.01 if chart.share else None)
    )
    least, greatest = axes.dataLim.intervalx
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 3) if greatest > 30 * least else (1, 2, 5)))
    if greatest < 3 * least:  # Too narrow to hold two such ticks.
        axes.set_xscale("linear")
    axes.xaxis.set_major_formatter("{x:,g}")
    axes.xaxis.set_minor_formatter("")


def _bars(axes: Axes, chart: Bars) -> None:
    most = 1 if chart.share else math.inf
    ends = [0.0]
    for at, (estimate, colour) in enumerate(zip(chart.series.values(), cycle(COLOURS))):
        value, margin, remark, end = estimate.value, estimate.margin or 0, estimate.remark, 0.0
        if math.isnan(value):
            remark = "no figure"
        else:
            hatched: Any = {"hatch": "////", "facecolor": "none", "edgecolor": colour}
            axes.barh(at, value, 0.6, **hatched if estimate.at_least else {"color": colour})
            axes.hlines(at, value - margin, end := min(value + margin, most), "black", lw=0.8)
        remark = ", ".join(filter(None, ("at least" * estimate.at_least, remark)))
        axes.annotate(remark, (end, at), (4, 0), textcoords="offset points", va="center", size=7)
        ends.append(end * (1.6 if remark else 1.05))
    axes.set_yticks(range(len(chart.series)), list(chart.series))
    axes.grid(axis="y", visible=False)
    axes.set(xlabel=chart.x, xlim=(0, min(max(ends), most) or 1), ylim=(len(ends) - 1.5, -0.5))
    axes.locator_params(axis="x", nbins=4)  # Small shares have long labels, which would overlap.


def _network(axes: Axes, chart: NetworkMap) -> None:
    places = layout(chart.positions, chart.links, chart.geographic)
    few = len(places) <= MOST_LABELS
    lines = [(places[a], places[b]) for a, b in chart.links]
    axes.add_collection(LineCollection(lines, colors="#a0a0a0", linewidths=0.8 if few else 0.3))
    xs, ys = zip(*places.values(), strict=True)
    axes.scatter(xs, ys, s=24 if few else 4, color=COLOURS[0], linewidths=0, zorder=2)
    for node, label in chart.labels.items() if few else ():
        axes.annotate(label[:24], places[node], (4, 3), textcoords="offset points", fontsize=6.5)
    axes.set_aspect("equal")
    axes.set_axis_off()


def _spread_out(axes: Axes) -> None:
    """Make x logarithmic if its values span orders of magnitude."""
    least, most = axes.dataLim.intervalx
    if 0 < least < most / 20:
        axes.set_xscale("log")
        axes.xaxis.set_major_formatter("{x:,g}")
        axes.xaxis.set_minor_formatter("")
