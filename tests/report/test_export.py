"""Tables as CSV and LaTeX, and the intervals in figures."""

import csv

import numpy as np
import pytest
from scipy import stats

from disco_mn.presentation import plots
from disco_mn.presentation.charts import Distribution, Scatter
from disco_mn.presentation.estimates import Estimate
from disco_mn.presentation.export import as_csv, as_latex
from disco_mn.presentation.parts import Table

TABLE = Table(
    "Costs",
    ("", "First: mean", "max", "Lost", "Recovered"),
    [
        ("=a_b & {c}", "1,234.5 ± 0.2", "≥ 3", "12.5% ± 1.0% (2 of 3 runs)", "1 of 2"),
        (r"[\input]", "-0.5", "-", "0.0%", "2 of 2"),
    ],
    note="± is 95%.",
)


def test_csv_has_plain_numbers_and_keeps_their_doubts():
    assert list(csv.reader(as_csv(TABLE).splitlines())) == [
        [
            *("Row", "First: mean", "First: mean: margin", "First: max", "First: max: at least"),
            *("Lost", "Lost: margin", "Lost: remark", "Recovered"),
        ],
        ["'=a_b & {c}", "1234.5", "0.2", "3", "yes", "0.125", "0.010", "2 of 3 runs", "1 of 2"],
        [r"[\input]", "-0.5", "", "", "", "0.000", "", "", "2 of 2"],
    ]


def test_latex_keeps_text_as_text():
    lines = as_latex(TABLE, "On #1", ["2 runs failed."]).splitlines()
    assert r"\caption{On \#1: Costs. $\pm$ is 95\%. 2 runs failed.}" in lines
    assert r"\begin{tabular}{lrrrr}" in lines
    assert lines[-5].startswith(r"=a\_b \& \{c\} & 1,234.5 $\pm$ 0.2 & $\geq$ 3 & 12.5\% ")
    assert lines[-4] == r"{[}\textbackslash{}input] & -0.5 & - & 0.0\% & 2 of 2 \\"


def test_a_distribution_has_a_band_over_its_runs_and_stops_short_of_what_never_ended():
    runs = [[1] * ones + [2] * (19 - ones) + [np.inf] for ones in (9, 10, 11, 10)]
    [axes] = plots.draw([Distribution({"a": runs}, "x", "y")]).axes
    assert list(axes.lines[0].get_ydata()) == pytest.approx([0, 0.5, 0.95])
    shares = [0.45, 0.5, 0.55, 0.5]
    interval = stats.t.interval(0.95, 3, 0.5, stats.sem(shares))
    edges = sorted({round(y, 9) for _, y in axes.collections[0].get_paths()[0].vertices})
    assert edges == pytest.approx([*interval, 0.95])


def test_a_point_has_an_interval_each_way():
    [axes] = plots.draw([Scatter({"a": (Estimate(10, 2), Estimate(3, 1))}, "x", "y")]).axes
    drawn = [lines.get_segments()[0].tolist() for lines in axes.collections]
    assert drawn == [[[8, 3], [12, 3]], [[10, 2], [10, 4]]]
