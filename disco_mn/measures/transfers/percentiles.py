"""Percentiles of transfers' times, in which those that never ended count too."""

import math
from collections.abc import Sequence
from statistics import fmean
from typing import NamedTuple

from typing_extensions import NotRequired, TypedDict

from disco_mn.presentation.estimates import Estimate
from disco_mn.results.columns import Column
from disco_mn.results.record import Record
from disco_mn.results.series import values_at


class Sample(NamedTuple):
    """One transfer's figure. If it never ended, the value is that so far."""

    value: float
    ended: bool


class Percentiles(TypedDict):
    """A figure is None if there were no transfers, or if it depends on one that never ended.

    In that case, ``at_least`` has its lower bound.
    """

    mean: float | None
    p50: float | None
    p90: float | None
    p99: float | None
    at_least: NotRequired[dict[str, float]]


def statistic(samples: Sequence[Sample], which: str) -> Sample:
    """Return the ``mean`` or a percentile such as ``p90``, by nearest rank; or a lower bound."""
    if which == "mean":
        return Sample(fmean(s.value for s in samples), all(s.ended for s in samples))
    rank = -(-len(samples) * int(which[1:]) // 100) - 1
    least = sorted(sample.value for sample in samples)[rank]
    most = sorted(sample.value if sample.ended else math.inf for sample in samples)[rank]
    return Sample(least, least == most)


def percentiles(samples: Sequence[Sample]) -> Percentiles:
    if not samples:
        return {"mean": None, "p50": None, "p90": None, "p99": None}
    found = {which: statistic(samples, which) for which in ("mean", "p50", "p90", "p99")}
    mean, p50, p90, p99 = (value if ended else None for value, ended in found.values())
    known: Percentiles = {"mean": mean, "p50": p50, "p90": p90, "p99": p99}
    if bounds := {key: value for key, (value, ended) in found.items() if not ended}:
        known["at_least"] = bounds
    return known


def over_runs(samples: Sequence[Sample | None], scale: float = 1) -> Estimate:
    """Average one statistic of several runs. If any is a lower bound, so is the mean."""
    mean = Estimate.of(sample and sample.value * scale for sample in samples)
    unsure = any(sample and not sample.ended for sample in samples)
    return mean._replace(margin=None, at_least=True) if unsure else mean


class PercentileColumn(Column):
    """A column of one field of ``Percentiles``, which falls back on its lower bound."""

    def over(self, runs: Sequence[Record]) -> Estimate:
        group, _, key = self.path.rpartition(".")
        both = zip(
            values_at(runs, self.path), values_at(runs, f"{group}.at_least.{key}"), strict=True
        )
        samples = [
            Sample(value, True) if value is not None else Sample(least, False) if least else None
            for value, least in both
        ]
        return over_runs(samples, self.scale)
