"""Percentiles of transfers' times, in which those that never ended count too."""

import math
from collections.abc import Sequence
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
    """A percentile is None if there were no transfers, or if it depends on one that never ended.

    In that case, ``at_least`` has its lower bound.
    """

    p50: float | None
    p90: float | None
    p99: float | None
    at_least: NotRequired[dict[str, float]]


def percentile(samples: Sequence[Sample], per_cent: int) -> Sample:
    """Return the least value that so many of the samples do not pass, or a lower bound of it."""
    rank = -(-len(samples) * per_cent // 100) - 1
    least = sorted(sample.value for sample in samples)[rank]
    most = sorted(sample.value if sample.ended else math.inf for sample in samples)[rank]
    return Sample(least, least == most)


def percentiles(samples: Sequence[Sample]) -> Percentiles:
    if not samples:
        return {"p50": None, "p90": None, "p99": None}
    found = {f"p{per_cent}": percentile(samples, per_cent) for per_cent in (50, 90, 99)}
    p50, p90, p99 = (value if ended else None for value, ended in found.values())
    known: Percentiles = {"p50": p50, "p90": p90, "p99": p99}
    if bounds := {key: value for key, (value, ended) in found.items() if not ended}:
        known["at_least"] = bounds
    return known


def over_runs(samples: Sequence[Sample | None], scale: float = 1) -> Estimate:
    """Average one percentile of several runs. If any is a lower bound, so is the mean."""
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
