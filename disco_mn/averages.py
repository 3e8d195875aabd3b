"""The mean and the maximum of some values, as results store them."""

from collections.abc import Sequence
from statistics import fmean

from typing_extensions import TypedDict


class Spread(TypedDict):
    """The mean and the maximum of some values. Both are None if there were no values."""

    mean: float | None
    max: float | None


def spread(values: Sequence[float]) -> Spread:
    return {"mean": fmean(values) if values else None, "max": max(values, default=None)}
