"""Figures sized for a paper's page, that also read in grey."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import cycle
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes as Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator

from disco_mn.report.parts import Estimate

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
PANEL = (3.3, 2.8)


def panels(count: int) -> tuple[Figure, list[Axes]]:
    figure = Figure(figsize=(PANEL[0] * count, PANEL[1]), layout="constrained")
    return figure, list(figure.subplots(1, count, squeeze=False)[0])


def styles() -> Iterator[dict[str, Any]]:
    for colour, dashes in zip(cycle(COLOURS), cycle(("-", "--", "-.", ":"))):
        yield {"color": colour, "linestyle": dashes}


def cdf(axes: Axes, series: Mapping[str, Sequence[float]], x: str, y: str) -> None:
    for (label, values), style in zip(series.items(), styles(), strict=False):
        if len(values):
            steps, counts = np.unique(values, return_counts=True)
            shares = np.cumsum(counts) / len(values)
            axes.step([steps[0], *steps], [0, *shares], where="post", label=label, **style)
    _spread_out(axes)
    axes.set(xlabel=x, ylabel=y, ylim=(0, 1.02))
    legend(axes)


def lines(
    axes: Axes,
    series: Mapping[str, Mapping[float, Estimate]],
    x: str,
    y: str,
    from_zero: bool = True,
) -> None:
    """Means, with their confidence intervals as bands."""
    for (label, points), style, mark in zip(
        series.items(), styles(), cycle("osD^vP"), strict=False
    ):
        xs = sorted(points)
        means = np.array([points[at].mean for at in xs])
        margins = np.array([points[at].margin or 0 for at in xs])
        axes.plot(xs, means, marker=mark if len(xs) < 16 else None, label=label, **style)
        axes.fill_between(
            xs, means - margins, means + margins, color=style["color"], alpha=0.12, lw=0
        )
    whole = all(at == int(at) for points in series.values() for at in points)
    axes.xaxis.set_major_locator(MaxNLocator(5, integer=whole))
    axes.set(xlabel=x, ylabel=y, ylim=(0 if from_zero else None, None))
    legend(axes)


def savings(axes: Axes, series: Mapping[str, Sequence[Sequence[float]]]) -> None:
    """Each run lists the share of space that 0, 1, 2... trees save."""
    curves = {
        name: {
            float(k): Estimate.of(100 * s for s in at)
            for k, at in enumerate(zip(*runs, strict=False))
        }
        for name, runs in series.items()
    }
    lines(axes, curves, "Trees", "Space saved, %")
    axes.set_ylim(50, 100)


def scatter(axes: Axes, points: Mapping[str, tuple[float, float]], x: str, y: str) -> None:
    """Hollow marks of different shapes, so that equal points all show."""
    for (label, point), colour, mark in zip(points.items(), cycle(COLOURS), cycle("osD^v<>PX")):
        axes.plot(*point, mark, markersize=7, color=colour, markerfacecolor="none", label=label)
    _spread_out(axes)
    axes.set(xlabel=x, ylabel=y)
    legend(axes)


class Point(NamedTuple):
    """One point of a trade-off, with a confidence interval in each direction."""

    x: Estimate
    y: Estimate
    ringed: bool = False
    at_most: bool = False
    """Whether x is only an upper bound."""


def trade_off(axes: Axes, curves: Mapping[str, Sequence[Point]], x: str, y: str) -> None:
    """Join each curve's points in the order given. ``x`` is logarithmic, and ``y`` a share."""
    for (label, points), style, mark in zip(
        curves.items(), styles(), cycle("osD^vP"), strict=False
    ):
        xs, ys = np.array([(point.x.mean, point.y.mean) for point in points]).T
        across, up = np.array([(p.x.margin or 0, p.y.margin or 0) for p in points]).T
        axes.plot(xs, ys, marker=mark, label=label, **style)
        faint = {"color": style["color"], "alpha": 0.45, "lw": 0.8}
        axes.hlines(ys, np.maximum(xs - across, xs / 10), xs + across, **faint)
        axes.vlines(xs, np.maximum(ys - up, 0), np.minimum(ys + up, 1), **faint)
        for point, at in zip(points, zip(xs, ys, strict=True), strict=True):
            if point.ringed:
                axes.scatter(*at, s=110, facecolors="none", edgecolors=style["color"])
            if point.at_most:
                arrow = {"arrowstyle": "<-", "color": style["color"]}
                axes.annotate("", at, (-26, 0), textcoords="offset points", arrowprops=arrow)
    axes.set(xlabel=x, ylabel=y, xscale="log", ylim=(None, 1.01))
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 3)))
    axes.xaxis.set_major_formatter("{x:,g}")
    axes.xaxis.set_minor_formatter("")
    legend(axes)


def by_powers(axes: Axes) -> None:
    """Where the x values span orders of magnitude, space them so and label each."""
    xs = sorted({float(x) for line in axes.lines for x in np.asarray(line.get_xdata())})
    if len(xs) > 2 and xs[-1] > 20 * xs[1]:
        axes.set_xscale("symlog", linthresh=xs[1], linscale=0.6)
        axes.set_xticks(xs, [f"{x:,g}" for x in xs])
        axes.set_xticks([], minor=True)
        axes.set_xlim(xs[0] - xs[1] / 4, 1.3 * xs[-1])


def _spread_out(axes: Axes) -> None:
    least, most = axes.dataLim.intervalx
    if 0 < least < most / 20:
        axes.set_xscale("log")
        axes.xaxis.set_major_formatter("{x:,g}")
        axes.xaxis.set_minor_formatter("")


def bars(axes: Axes, values: Mapping[str, Estimate], x: str) -> None:
    means, margins = [e.mean for e in values.values()], [e.margin or 0 for e in values.values()]
    axes.barh(list(values), means, xerr=margins, color=COLOURS, height=0.6, error_kw={"lw": 0.8})
    axes.invert_yaxis()
    axes.grid(axis="y", visible=False)
    axes.set(xlabel=x, xlim=(0, None))
    axes.locator_params(axis="x", nbins=4)  # Small shares have long labels, which would overlap.


def legend(axes: Axes) -> None:
    """Every line of the axes has a name."""
    if labels := [str(line.get_label()) for line in axes.lines]:
        longest = max(map(len, labels))
        # Curves may run anywhere, so the key goes beneath the axes, never over them.
        key = axes.legend(
            list(axes.lines),
            [" "] * len(labels),
            loc="upper center",
            bbox_to_anchor=(0.5, -0.22),
            ncols=3 if longest < 12 else 2 if longest < 28 else 1,
            fontsize=7,
        )
        # Matplotlib would leave out a name that starts with _.
        for text, label in zip(key.get_texts(), labels, strict=True):
            text.set_text(label)
