"""The result of the measure stretch."""

from typing import Annotated

from msgspec import Meta
from typing_extensions import NotRequired, TypedDict

from disco_mn.averages import Spread
from disco_mn.backends.base import ColdStart
from disco_mn.backends.overhead import RouterCosts
from disco_mn.results.record import Header
from disco_mn.traffic import latency


class PairRow(latency.Times):
    """The two paths of one pair. A stretch is None if the packet was lost."""

    src: str
    dst: str
    shortest: float
    first: list[str]
    first_stretch: float | None
    later: list[str]
    later_stretch: float | None
    fallback: bool
    first_valley_free: NotRequired[bool | None]
    later_valley_free: NotRequired[bool | None]


class RouterRow(TypedDict):
    """The entries of one router. Each backend adds figures of its own."""

    id: str
    landmark: bool
    state: float
    tables: dict[str, float]


class MapNode(TypedDict):
    """A router as the report's map draws it."""

    id: str
    label: str | None
    position: Annotated[list[float], Meta(min_length=2, max_length=2)] | None
    landmark: bool
    vicinity: list[str]


class Map(TypedDict):
    """The network as the report draws it. A link is its two ends and its cost."""

    geographic: bool
    nodes: list[MapNode]
    links: list[tuple[str, str, float]]


class Histograms(TypedDict):
    """Each number of entries in a router, and of paths over a link, with how often it occurs."""

    state: list[tuple[float, int]]
    congestion: list[tuple[float, int]]


class Summary(latency.TimesSummary):
    """The figures of all pairs and routers. Backends and protocols add their own."""

    delivered: float
    first: Spread
    later: Spread
    state: Spread
    congestion: Spread
    landmarks: int
    fallbacks: int
    control_state: NotRequired[Spread]
    idle: NotRequired[RouterCosts]
    unseen: NotRequired[int]
    not_valley_free: NotRequired[dict[str, float | None]]
    """The share of the ``first`` paths, and of the ``later`` ones."""


class Result(Header):
    """The paths of the pairs that were probed, and the state of the routers."""

    convergence: NotRequired[ColdStart]
    pairs: list[PairRow]
    routers: NotRequired[list[RouterRow]]
    map: NotRequired[Map]
    histograms: Histograms
    summary: Summary
