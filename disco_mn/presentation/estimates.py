"""One figure over several seeds, with all that a reader must know to trust it."""

import math
from collections.abc import Iterable, Sequence
from statistics import fmean, stdev
from typing import NamedTuple


class Estimate(NamedTuple):
    """A figure that sums up several runs, and half the width of its 95% confidence interval."""

    value: float
    """Not a number, if no run has the figure."""
    margin: float | None = None
    at_least: bool = False
    """Whether it is only a lower bound, as for an outage that had not ended."""
    remark: str = ""
    """Says so if only some of the runs have the figure."""

    @classmethod
    def of(cls, samples: Iterable[float | None]) -> "Estimate":
        """Take the mean, with Student's interval if there are several samples."""
        values, remark = _present(samples)
        if len(values) < 2:
            return cls(values[0] if values else math.nan, remark=remark)
        return cls(fmean(values), margin_factor(len(values)) * stdev(values), remark=remark)

    @classmethod
    def most(cls, samples: Iterable[float | None]) -> "Estimate":
        """Take the largest sample."""
        values, remark = _present(samples)
        return cls(max(values, default=math.nan), remark=remark)

    @classmethod
    def so_far(cls, times: Sequence[tuple[float | None, float]]) -> "Estimate":
        """Average times, each with the lower bound that stands in for it if it had not ended."""
        mean = cls.of(least if whole is None else whole for whole, least in times)
        return cls(mean.value, at_least=True) if any(t is None for t, _ in times) else mean

    def __format__(self, form: str) -> str:
        if math.isnan(self.value):
            return "-"
        margin = "" if self.margin is None else f" ± {self.margin:{form}}"
        remark = self.remark and f" ({self.remark})"
        return f"{'≥ ' * self.at_least}{self.value:{form}}{margin}{remark}"


def bounds_note(rows: Sequence[Sequence[str]], note: str) -> str:
    """Return ``note`` if a cell of the table is marked as a lower bound, and else nothing."""
    return note * any(text.startswith("≥") for row in rows for text in row)


def margin_factor(runs: int) -> float:
    """Return what turns the standard deviation of so many runs into the margin of their mean."""
    from scipy.special import stdtrit

    return float(stdtrit(runs - 1, 0.975)) / math.sqrt(runs)


def _present(samples: Iterable[float | None]) -> tuple[list[float], str]:
    given = list(samples)
    values = [value for value in given if value is not None]
    return values, f"{len(values)} of {len(given)} runs" * (0 < len(values) < len(given))
