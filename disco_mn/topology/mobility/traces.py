"""Files of movement: BonnMotion's and ns-2's positions, and lists of link events."""

import math
import os
import re
from collections import defaultdict
from hashlib import sha256
from pathlib import Path
from typing import NamedTuple

from disco_mn.errors import InputError, blaming, unknown
from disco_mn.topology.changes import LinkState, SetLink, Timed
from disco_mn.topology.mobility.movement import Movement, between
from disco_mn.topology.mobility.radio import Track
from disco_mn.topology.model import Topology
from disco_mn.topology.source import Source
from disco_mn.topology.units import DURATION, number

FARTHEST = 1e12
"""The most metres of a coordinate, and the most seconds of a waypoint's time."""

_NS2 = re.compile(
    r'(?:\$ns_? at (?P<at>\S+) " ?)?\$node_\((?P<node>\d{1,9})\) '
    r'(?:set (?P<axis>[XYZ])_ (?P<value>[^\s";]+)|setdest (?P<to>[^";]+))"? ?;?(?: ?#.*)?'
)
_STATES = ("up", "down")


class LinkEvent(NamedTuple):
    """One row of a file of link events.

    Stored runs are named by a hash of these fields and of their text, so neither may change.
    """

    at: float
    kind: str
    a: str
    b: str
    delay: float = 0.0

    def __repr__(self) -> str:
        return f"Change({', '.join(f'{key}={value!r}' for key, value in self._asdict().items())})"


class Recording(NamedTuple):
    """The content of a file of movement: either the routers' tracks, or link events."""

    name: str
    tracks: tuple[Track, ...]
    changes: tuple[LinkEvent, ...]

    @property
    def digest(self) -> str:
        return sha256(repr(self[1:]).encode()).hexdigest()[:12]


def load_recording(path: str | os.PathLike[str]) -> Recording:
    with blaming("movement", path):
        source = Source.read(Path(path))
        if source.has(r"\$node_\("):
            found = Recording(source.name, _ns2(source), ())
        elif source.has(r"(?i)^[^#\n]*\b(up|down)\b"):
            found = Recording(source.name, (), _link_events(source))
        else:
            found = Recording(source.name, _bonnmotion(source), ())
        if not (found.tracks or found.changes):
            raise source.error("it holds no movement; give positions or link events")
        return found


def replay(routers: Topology, changes: tuple[LinkEvent, ...], seconds: float) -> Movement:
    """Apply link events to a topology, whose own links are up at first."""
    up, kept = {frozenset((link.a, link.b)) for link in routers.links}, []
    first = [(link.a, link.b) for link in routers.links]
    for change in changes:
        for node in {change.a, change.b} - routers.nodes.keys():
            raise InputError(
                f"at {change.at:g} s: {unknown('node', node, routers.nodes)}", "movement"
            )
        if (frozenset(change[2:4]) in up) != (change.kind == "up") and change.at < seconds:
            up ^= {frozenset(change[2:4])}
            state: LinkState = "up" if change.kind == "up" else "down"
            kept.append(Timed(change.at, SetLink(change.a, change.b, state)))
    return between(routers, first, kept, keep=True)


def _link_events(source: Source) -> tuple[LinkEvent, ...]:
    """Rows of a time, two nodes and up or down. The ONE simulator puts CONN after the time."""
    changes: list[LinkEvent] = []
    if spoilt := re.search(r"^#[A-Z/0]+[!?]?(?=[,;\t])", source.text, re.MULTILINE):
        place = source.text.count("\n", 0, spoilt.start()) + 1
        raise source.error(f"{spoilt[0]} is a spreadsheet's error; write the time", place)
    with source.lines() as lines:
        for count, line in enumerate(lines):
            mark = next((mark for mark in ";\t," if mark in line), None)
            cells = [cell.strip().strip('"') for cell in line.split(mark)]
            cells = [cell for at, cell in enumerate(cells) if cell and (at, cell) != (1, "CONN")]
            if not cells or (not count and len(cells) == 4 and cells[0].lower().startswith("time")):
                continue
            if len(cells) != 4 or cells[3].lower() not in _STATES or cells[1] == cells[2]:
                raise ValueError("write just a time in seconds, two nodes, and up or down")
            changes.append(
                LinkEvent(DURATION.parse(cells[0], "s"), cells[3].lower(), cells[1], cells[2])
            )
    return tuple(sorted(changes, key=lambda change: change.at))


def _bounded(text: str) -> float:
    if abs(value := number(text)) > FARTHEST:
        raise ValueError(f"{text} is out of range; give metres and seconds up to {FARTHEST:g}")
    return value


def _bonnmotion(source: Source) -> tuple[Track, ...]:
    """A line for each node: a time, x and y, over and over. After ``#3D``, also z."""
    size, tracks = 4 if source.has(r"^#3D\b") else 3, []
    with source.lines() as lines:
        for line in lines:
            values = list(map(_bounded, line.split()))
            times = values[::size]
            if len(values) % size or times != sorted(times):
                raise ValueError(
                    f"BonnMotion gives a time and {size - 1} coordinates for each waypoint, in "
                    "time order; for three coordinates, begin the file with #3D"
                )
            heights = values[3::size] if size == 4 else [0.0] * len(times)
            tracks.append(tuple(zip(times, values[1::size], values[2::size], heights, strict=True)))
    return tuple(tracks)


def _ns2(source: Source) -> tuple[Track, ...]:
    starts: dict[int, dict[str, float]] = defaultdict(dict)
    orders: dict[int, list[tuple[float, str, list[float]]]] = defaultdict(list)
    with source.lines() as lines:
        for line in lines:
            if "$god_" in line or line.startswith("set god_"):  # Distances, for ns-2's own use.
                continue
            if not (match := _NS2.fullmatch(" ".join(line.split()))):
                raise ValueError("ns-2's movement is 'set X_', 'set Y_', 'set Z_' and 'setdest'")
            values = list(map(_bounded, (match["value"] or match["to"]).split()))
            if match["to"] and (len(values) != 3 or values[2] < 0):
                raise ValueError("setdest takes x, y and a speed")
            if match["axis"] and not match["at"]:
                starts[int(match["node"])][match["axis"]] = values[0]
            else:
                when = DURATION.parse(match["at"] or "0", "s")
                orders[int(match["node"])].append((when, match["axis"], values))
    nodes = sorted({*starts, *orders})
    for node in nodes:
        if not starts[node].keys() >= {"X", "Y"}:
            raise source.error(f"node {node} has no place to start; set its X_ and Y_")
    return tuple(_follow(starts[node], orders[node]) for node in nodes)


def _follow(start: dict[str, float], orders: list[tuple[float, str, list[float]]]) -> Track:
    """A new order cuts short the trip that is under way."""
    track = [(0.0, start["X"], start["Y"], start.get("Z", 0.0))]
    for when, axis, values in sorted(orders, key=lambda order: order[0]):
        place = list(track[-1][1:])
        if track[-1][0] > when:
            (ends, *there), (began, *here) = track.pop(), track[-1]
            share = (when - began) / (ends - began)
            place = [a + share * (b - a) for a, b in zip(here, there, strict=True)]
        track.append((when, place[0], place[1], place[2]))
        if axis:
            place["XYZ".index(axis)] = values[0]
            track.append((when, place[0], place[1], place[2]))
        elif speed := values[2]:
            arrives = when + math.dist(place[:2], values[:2]) / speed
            track.append((arrives, values[0], values[1], place[2]))
    return tuple(track)
