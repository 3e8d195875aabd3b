"""Figures sized for a paper's page, that also read in grey."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes as Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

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
    least, most = axes.dataLim.intervalx
    if 0 < least < most / 20:
        axes.set_xscale("log")
        axes.xaxis.set_major_formatter("{x:,g}")
        axes.xaxis.set_minor_formatter("")
    axes.set(xlabel=x, ylabel=y, ylim=(0, 1.02))
    legend(axes)


def lines(axes: Axes, series: Mapping[str, Mapping[float, Estimate]], x: str, y: str) -> None:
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
    if all(at == int(at) for points in series.values() for at in points):
        axes.xaxis.set_major_locator(MaxNLocator(5, integer=True))
    axes.set(xlabel=x, ylabel=y, ylim=(0, None))
    legend(axes)


def bars(axes: Axes, values: Mapping[str, Estimate], x: str) -> None:
    means, margins = [e.mean for e in values.values()], [e.margin or 0 for e in values.values()]
    axes.barh(list(values), means, xerr=margins, color=COLOURS, height=0.6, error_kw={"lw": 0.8})
    axes.invert_yaxis()
    axes.grid(axis="y", visible=False)
    axes.set(xlabel=x, xlim=(0, None))


def legend(axes: Axes) -> None:
    if axes.get_legend_handles_labels()[0]:
        # Curves may run anywhere, so the key goes beneath the axes, never over them.
        axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.22), ncols=2, fontsize=7)
