"""Charts as plain data. A figure is a list of them, side by side, with one legend."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from disco_mn.presentation.estimates import Estimate

Curves = Mapping[str, Mapping[float, Estimate]]
Limits = tuple[float | None, float | None]


@dataclass(frozen=True)
class Lines:
    """A curve for each series, with its confidence interval as a band."""

    series: Curves
    x: str
    y: str
    title: str = ""
    limits: Limits = (0, None)
    """Of y. None leaves one to the data."""
    share: bool = False
    """Whether y cannot pass 1."""


@dataclass(frozen=True)
class Distribution:
    """The cumulative distribution of each series' values, with its confidence interval as a band.

    The curve is the mean of its runs' curves. An infinite value lies beyond the end of the axis.
    """

    series: Mapping[str, Sequence[Sequence[float]]]
    """The values of each run."""
    x: str
    y: str
    title: str = ""
    least: float = 0.0
    """The share at which the y axis starts."""
    linear: bool = False
    """Whether x stays linear even if its values span orders of magnitude."""


@dataclass(frozen=True)
class Scatter:
    """One point for each series, with a confidence interval in each direction."""

    series: Mapping[str, tuple[Estimate, Estimate]]
    x: str
    y: str
    title: str = ""


class Point(NamedTuple):
    """One point of a trade-off, with a confidence interval in each direction."""

    x: Estimate
    y: Estimate
    ringed: bool = False
    at_most: bool = False
    """Whether x is only an upper bound."""
    label: str = ""


@dataclass(frozen=True)
class TradeOff:
    """Each series' points, joined in the order given. x is logarithmic."""

    series: Mapping[str, Sequence[Point]]
    x: str
    y: str
    title: str = ""
    share: bool = True
    """Whether y cannot pass 1."""


@dataclass(frozen=True)
class Bars:
    """A horizontal bar for each series. A lower bound is hatched, and a remark is written out."""

    series: Mapping[str, Estimate]
    x: str
    title: str = ""
    share: bool = False


@dataclass(frozen=True)
class NetworkMap:
    """A picture of a network. Nodes without positions are laid out."""

    title: str
    positions: Mapping[str, Sequence[float] | None]
    labels: Mapping[str, str]
    links: Sequence[tuple[str, str]]
    geographic: bool


Chart = Lines | Distribution | Scatter | TradeOff | Bars | NetworkMap
