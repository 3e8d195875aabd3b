"""ns-2's movement: each node is placed, and then sent to one destination after another.

The ONE puts a backslash before a node. BonnMotion may give a destination three coordinates.
SUMO's traceExporter uses the same words for something else: where each car is at each step, from
when it sets off until it arrives.
"""

import math
import re
from collections import defaultdict
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

from disco_mn.topology.mobility.readers.draft import TraceDraft
from disco_mn.topology.mobility.trace import Track
from disco_mn.topology.source import Source

SUMOS_STEP = 1.0
_SUMOS_XML = r"<fcd-export\b"
_OTHERWISE = "give --movement-format ns-2"
_COMMAND = re.compile(
    r'(?:\$ns_? at (?P<at>\S+) ["{] ?)?\\?\$node_?\((?P<node>[^\s()]+)\) '
    r'(?:set (?P<axis>[XYZ])_ (?P<value>[^\s";}]+)|setdest (?P<to>[^";}#]+))["}]? ?;?(?: ?#.*)?',
    re.IGNORECASE,
)
_SETTING_OFF = re.compile(
    r"X_\s+(\S+)\s+(\$node_\(\S+\))\s+set\s+Y_\s+(\S+)\s+\2\s+set\s+Z_\s+0\s+"
    r'\$ns_\s+at\s+\S+\s+"\2\s+setdest\s+\1\s+\3\s',
    re.IGNORECASE,
)


class _Command(NamedTuple):
    at: float | None
    axis: str
    """Empty for a setdest."""
    values: tuple[float, ...]


def fits(source: Source) -> bool:
    return _has_nodes(source) and not fits_sumo(source)


def fits_sumo(source: Source) -> bool:
    """SUMO sends each car to the very place where it has just put it. No other tool does that."""
    if not _has_nodes(source):
        return source.has(_SUMOS_XML)
    text = re.sub(r"(?m)^[ \t]*#.*", "", source.start)
    placed = len(re.findall(r"(?i)\bset\s+X_", text))
    return len(_SETTING_OFF.findall(text)) >= max(placed - source.is_long, 1)


def read(source: Source, draft: TraceDraft) -> None:
    for node, (start, orders) in _nodes(source, draft).items():
        if "Z" not in start and any(len(order.values) == 4 for order in orders):
            raise ValueError(
                f"node {node} has no Z_, so the fourth value of its setdest is unclear; set its "
                "Z_ if they are x, y, z and a speed"
            )
        draft.tracks[node] = _follow(start, orders)


def read_sumo(source: Source, draft: TraceDraft) -> None:
    if source.has(_SUMOS_XML):
        raise ValueError("it is SUMO's XML; convert it by 'traceExporter.py --ns2mobility-output'")
    samples: dict[str, Track] = {}
    for node, (_, orders) in _nodes(source, draft).items():
        if not orders or any(order.axis or len(order.values) != 3 for order in orders):
            raise ValueError(f"node {node} does not move as SUMO's cars do; {_OTHERWISE}")
        samples[node] = [(at or 0.0, x, y, 0.0) for at, _, (x, y, _) in orders]
    steps = {round(b[0] - a[0], 6) for track in samples.values() for a, b in pairwise(track)}
    if min(steps, default=1) <= 0 or (len(steps) > 1 and not source.options.format):
        raise ValueError(
            f"it begins as SUMO's files do, but its steps in time are uneven; {_OTHERWISE}, or "
            "--movement-format sumo"
        )
    if samples:
        draft.add_samples(samples, linger=min(steps, default=SUMOS_STEP))
    draft.how.append("each setdest is where a car is then")


def _has_nodes(source: Source) -> bool:
    return source.has(r"(?i)^[^#\n]*\$node_?\(")


def _nodes(source: Source, draft: TraceDraft) -> dict[str, tuple[dict[str, float], list[_Command]]]:
    """Return each node's place at the start, and its later commands."""
    nodes: dict[str, tuple[dict[str, float], list[_Command]]] = defaultdict(lambda: ({}, []))
    with source.lines() as lines:
        for node, command in _commands(lines, draft):
            start, orders = nodes[node]
            if command.axis and command.at is None:
                start[command.axis] = command.values[0]
            else:
                orders.append(command)
    for node, (start, _) in nodes.items():
        if not start.keys() >= {"X", "Y"}:
            raise ValueError(f"node {node} has no place to start; set its X_ and Y_")
    return nodes


def _commands(lines: Iterator[str], draft: TraceDraft) -> Iterator[tuple[str, _Command]]:
    for line in lines:
        if not (match := _COMMAND.fullmatch(" ".join(line.split()))):
            if re.search(r"(?i)\$god_|^set god_", line):  # Distances, for ns-2's own use.
                draft.ignore("commands to", ["$god_"])
                continue
            raise ValueError(
                "ns-2's movement is 'set X_', 'set Y_', 'set Z_' and 'setdest'; put # before any "
                "other line"
            )
        values = tuple(map(draft.metres, (match["value"] or match["to"]).split()))
        if match["to"] and (len(values) not in (3, 4) or values[-1] < 0):
            raise ValueError("setdest takes x, y, perhaps z, and a speed")
        at = draft.time(match["at"]) if match["at"] else None
        yield match["node"], _Command(at, (match["axis"] or "").upper(), values)


def _follow(start: dict[str, float], orders: list[_Command]) -> Track:
    """A new order cuts short the trip that is under way."""
    track = [(0.0, start["X"], start["Y"], start.get("Z", 0.0))]
    for at, axis, values in sorted(orders, key=lambda order: order.at or 0.0):
        when, place = at or 0.0, list(track[-1][1:])
        if track[-1][0] > when:
            (ends, *there), (began, *here) = track.pop(), track[-1]
            share = (when - began) / (ends - began)
            place = [a + share * (b - a) for a, b in zip(here, there, strict=True)]
        track.append((when, place[0], place[1], place[2]))
        if axis:
            place["XYZ".index(axis)] = values[0]
            track.append((when, place[0], place[1], place[2]))
        elif speed := values[-1]:
            x, y, z = values[:3] if len(values) == 4 else (*values[:2], place[2])
            track.append((when + math.dist(place, (x, y, z)) / speed, x, y, z))
    return tuple(track)
