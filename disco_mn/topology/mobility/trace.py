"""A trace: movement as a file recorded it, in the file's own time."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from hashlib import sha256
from typing import NamedTuple

import msgspec

from disco_mn.topology.units import DURATION, SPELT_TIMES

FARTHEST = 1e12
"""The most metres of a coordinate, and the most seconds of a time."""

TIME = DURATION._replace(units=DURATION.units | SPELT_TIMES, most=FARTHEST)
"""A moment of a trace, which may be counted from 1970."""

Track = Sequence[tuple[float, float, float, float]]
"""Times with their x, y and z, in metres. A router goes straight from each to the next."""

Stay = tuple[float, float]
"""When a node arrives, and when it leaves."""

ALWAYS: Stay = (-math.inf, math.inf)


class LinkEvent(NamedTuple):
    """A link that comes up or goes down.

    Stored runs are named by a hash of these fields and of their text, so neither may change.
    """

    at: float
    kind: str
    a: str
    b: str
    delay: float = 0.0

    def __repr__(self) -> str:
        at, kind, a, b, delay = self
        return f"Change({at=}, {kind=}, {a=}, {b=}, {delay=})"


@dataclass(frozen=True)
class Trace:
    """The content of a file of movement: either a track for each node, or link events."""

    name: str
    nodes: tuple[str, ...]
    tracks: tuple[Track, ...]
    events: tuple[LinkEvent, ...]
    """In time order."""
    whole: bool = True
    """Whether it gives every link. If not, it changes those of a topology."""
    stays: Mapping[str, Stay] = field(default_factory=dict)
    """For the nodes that are not always there."""
    origin: float = 0.0
    """Where a run begins, unless it is given a window."""
    notices: tuple[str, ...] = field(default=(), compare=False)
    read_as: str = field(default="", compare=False)

    @cached_property
    def span(self) -> tuple[float, float]:
        """The times of the first and the last thing that it records."""
        if self.events:
            return self.events[0].at, self.events[-1].at
        return min(track[0][0] for track in self.tracks), max(track[-1][0] for track in self.tracks)

    def present(self, start: float, end: float) -> list[str]:
        """Return the nodes that are there at some moment from ``start`` until ``end``."""
        stays = ((node, self.stays.get(node, ALWAYS)) for node in self.nodes)
        return [node for node, (arrives, leaves) in stays if arrives < end and start < leaves]

    @cached_property
    def digest(self) -> str:
        """A short hash of all that decides a run."""
        if self._is_plain:
            return sha256(repr((self.tracks, self.events)).encode()).hexdigest()[:12]
        content = self.nodes, self.tracks, self.events, self.stays, self.origin
        return sha256(msgspec.json.encode(content)).hexdigest()[:12]

    @property
    def identity(self) -> object:
        """What stands for the trace in the names of an experiment's runs."""
        return (self.name, self.tracks, self.events) if self._is_plain else (self.name, self.digest)

    @property
    def _is_plain(self) -> bool:
        """Whether tracks or events say it all. Stored runs of such traces are named by those."""
        return not (self.stays or self.origin or (self.events and self.whole))
