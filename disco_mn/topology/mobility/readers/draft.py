"""What a reader of traces fills in."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from operator import itemgetter

from disco_mn.topology.lookalikes import note_of_lookalikes
from disco_mn.topology.mobility.trace import FARTHEST, TIME, LinkEvent, Stay, Trace, Track
from disco_mn.topology.model import plural
from disco_mn.topology.reading import Notes
from disco_mn.topology.units import number

MAX_ENTRIES = 5_000_000
"""The most lines in a trace, and the most waypoints."""

TOO_LONG = f"and the limit is {MAX_ENTRIES:,}; cut out the part that you want to replay"
_STATES = {"up": "up", "down": "down"}
_DIGITS = 9
"""Sums of times are rounded to nanoseconds, so that contacts which should touch do."""


class TraceDraft(Notes):
    """A trace that is being read, with the user's options and the notices so far."""

    def __init__(self, name: str, unit: str | None, interval: float | None) -> None:
        super().__init__()
        self.name = name
        self.unit = unit
        """Of bare times, in place of any that the file gives."""
        self.interval = interval
        """Seconds between two looks, where a trace lists who was seen."""
        self.nodes: dict[str, str] = {}
        """Each maps to itself, so that a million events can share its text."""
        self.tracks: dict[str, Track] = {}
        self.events: list[LinkEvent] = []
        self.stays: dict[str, Stay] = {}
        self.whole = True
        self.origin = 0.0
        self._contacts: dict[tuple[str, str], list[tuple[float, float]]] = defaultdict(list)
        self._with_itself = 0

    def time(self, text: str, unit: str | None = None) -> float:
        """Read a time in seconds. ``unit`` is the one that the file gives for bare numbers."""
        unit = self.unit or unit or "s"
        if unit == "s" and len(text) < 40 and (seconds := _plain(text)) <= FARTHEST:
            return seconds
        if ":" in text:
            raise ValueError(f"{text!r} is a time of day; give seconds from any moment instead")
        try:
            return TIME.parse(text, unit)
        except ValueError as error:
            hint = ". If it is not in seconds, give --time-unit"
            raise ValueError(f"{error}{hint * (unit == 's' and text.isdecimal())}") from None

    @staticmethod
    def metres(text: str) -> float:
        if abs(value := _plain(text) if text[:1] != "-" else -_plain(text[1:])) <= FARTHEST:
            return value
        if abs(value := number(text)) > FARTHEST:
            raise ValueError(f"{text} is out of range; give metres up to {FARTHEST:g}")
        return value

    def node(self, name: str) -> str:
        if known := self.nodes.get(name):
            return known
        if not name or "\n" in name:
            raise ValueError("a node has no name, or one that runs over several lines")
        self.nodes[name] = name
        return name

    def add_event(self, at: float, state: str, a: str, b: str) -> None:
        if (kind := _STATES.get(state.lower())) is None:
            raise ValueError(f"{state!r} is no state of a link; write up or down")
        if a == b:
            raise ValueError(f"both ends are {a!r}; a link joins two nodes")
        self.events.append(LinkEvent(at, kind, self.node(a), self.node(b)))

    def add_contact(self, a: str, b: str, start: float, end: float) -> None:
        """Contacts of one pair may overlap, as they do when each end records the other."""
        if end < start:
            raise ValueError("the contact ends before it starts; check the order of the columns")
        if a == b:
            self._with_itself += 1
            return
        a, b = self.node(a), self.node(b)
        self._contacts[(a, b) if a < b else (b, a)].append(
            (round(start, _DIGITS), round(end, _DIGITS))
        )

    def add_samples(self, samples: Mapping[str, Track], linger: float) -> None:
        """Take positions at moments. A node is there from its first until just after its last."""
        self.tracks = {node: tuple(track) for node, track in samples.items()}
        self.origin = min(track[0][0] for track in samples.values())
        end = max(track[-1][0] for track in samples.values())
        for node, track in samples.items():
            first, last = track[0][0], track[-1][0]
            if (first, last) != (self.origin, end):
                leaves = math.inf if last == end else round(last + linger, _DIGITS)
                self.stays[node] = first, leaves

    def build(self) -> Trace:
        if self._with_itself:
            self.note(f"dropped {plural(self._with_itself, 'contact')} of a node with itself")
        self._join_contacts()
        if not (self.tracks or self.events):
            raise ValueError("it holds no events, contacts or positions; check that it is whole")
        if self.tracks and self.stays:
            self.note(
                f"{len(self.stays):,} of its {plural(len(self.tracks), 'node')} arrive late or "
                "leave early, and have no links while they are absent"
            )
        nodes = _in_order(self.tracks or self.stays or self.nodes)
        if twins := note_of_lookalikes(nodes):
            self.note(twins)
        self.note_ignored()
        tracks = tuple(self.tracks[node] for node in nodes) if self.tracks else ()
        events = tuple(sorted(self.events, key=itemgetter(0)))
        how = self.whole, self.stays, self.origin
        return Trace(self.name, nodes, tracks, events, *how, tuple(self.notices))

    def _join_contacts(self) -> None:
        """Turn contacts into events. A node is there from its first contact until its last."""
        instants = 0
        for (a, b), contacts in self._contacts.items():
            for start, end in _joined(contacts):
                if start == end:
                    instants += 1
                    continue
                self.events += LinkEvent(start, "up", a, b), LinkEvent(end, "down", a, b)
                for node in (a, b):
                    arrives, leaves = self.stays.get(node, (start, end))
                    self.stays[node] = min(arrives, start), max(leaves, end)
        if instants:
            advice = "--sighting-interval lengthens each by the time between two looks"
            if not self.events:
                raise ValueError(f"none of its contacts has any length; {advice}")
            lone = len(self.nodes) - len(self.stays)
            more = f", and {plural(lone, 'node')} with no other" * bool(lone)
            self.note(f"left out {plural(instants, 'contact')} of no length{more}; {advice}")
        if self._contacts:
            self.origin = min(arrives for arrives, _ in self.stays.values())


def _plain(text: str) -> float:
    """Read a number of digits and at most a point, quickly. Any other text gives infinity."""
    return float(text) if text.isascii() and text.replace(".", "", 1).isdigit() else math.inf


def _joined(spans: Iterable[tuple[float, float]]) -> Iterator[tuple[float, float]]:
    (start, end), *later = sorted(spans)
    for next_start, next_end in later:
        if next_start > end:
            yield start, end
            start = next_start
        end = max(end, next_end)
    yield start, end


def _in_order(nodes: Iterable[str]) -> tuple[str, ...]:
    """Sort nodes that are all numbers. Others stay in the order in which the file named them."""
    names = tuple(nodes)
    numbered = all(name.isdecimal() for name in names)
    return tuple(sorted(names, key=lambda name: (len(name), name))) if numbered else names
