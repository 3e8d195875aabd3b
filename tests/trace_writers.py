"""One movement, written in every format of trace as that format's own tool would write it.

Nodes visit meeting places that are far apart. Those at one place are in range of each other, and a
node takes a moment to go from one to the next, so the links follow from the visits alone.
"""

from collections import Counter
from itertools import combinations, groupby
from typing import NamedTuple

STEP, APART, FLIGHT = 20, 100_000, 1e-3


class Visits(NamedTuple):
    """For each node, the place where it is in each step of 20 s."""

    places: list[list[int]]

    @property
    def steps(self):
        return len(self.places[0])

    def links(self, step):
        pairs = combinations(range(len(self.places)), 2)
        return [(a, b) for a, b in pairs if self.places[a][step] == self.places[b][step]]

    def contacts(self):
        """List each pair's spans of time together, in the order of their starts."""
        found = []
        for pair in combinations(range(len(self.places)), 2):
            for met, run in groupby(range(self.steps), lambda at, p=pair: p in self.links(at)):
                steps = list(run)
                found += [(*pair, STEP * steps[0], STEP * (steps[-1] + 1))] * met
        return sorted(found, key=lambda contact: contact[2])

    def events(self):
        ups = [(start, a, b, "up") for a, b, start, _ in self.contacts()]
        return sorted(ups + [(end, a, b, "down") for a, b, _, end in self.contacts()])

    def point(self, node, step):
        """Places are at the corners of a zigzag, so no trip passes a third one or another trip."""
        place = self.places[node][step]
        return float(APART * place + node), float(APART * place**2)

    def waypoints(self, node):
        return [
            (float(time), *self.point(node, step))
            for step in range(self.steps)
            for time in (STEP * step, STEP * (step + 1) - FLIGHT)
        ]


def table(header, rows, mark=","):
    return "".join(mark.join(map(str, row)) + "\n" for row in [*filter(None, [header]), *rows])


def haggle(visits):
    counts, ends, rows = Counter(), {}, []
    for a, b, start, end in visits.contacts():
        counts[a, b] += 1
        rows.append((b, a, start, end, counts[a, b], start - ends.get((a, b), start)))
        ends[a, b] = end
    return table((), rows, "\t")


def sightings(visits):
    return [
        (STEP * (step + 1), *pair) for step in range(visits.steps) for pair in visits.links(step)
    ]


def ns2(visits, slash="", height=()):
    lines = []
    for node in range(len(visits.places)):
        start = zip("XYZ", (*visits.point(node, 0), 0.0), strict=True)
        lines += [f"$node_({node}) set {axis}_ {value}" for axis, value in start]
    for node in range(len(visits.places)):
        for step in range(1, visits.steps):
            goal = " ".join(map(str, (*visits.point(node, step), *height, 1e11)))
            lines.append(f'$ns_ at {STEP * step - FLIGHT} "{slash}$node_({node}) setdest {goal}"')
    return "\n".join(lines) + "\n"


def samples(visits):
    """Yield each node's position every second."""
    for second in range(STEP * visits.steps + 1):
        for node in range(len(visits.places)):
            yield float(second), node, *visits.point(node, min(second // STEP, visits.steps - 1))


def sumo(visits):
    lines = []
    for time, node, x, y in samples(visits):
        placing = zip("XYZ", (x, y, 0), strict=True) if not time else ()
        lines += [f"$node_({node}) set {axis}_ {value}" for axis, value in placing]
        lines.append(f'$ns_ at {time} "$node_({node}) setdest {x} {y} 13.89"')
    return "\n".join(lines) + "\n"


def bonnmotion(visits, height=()):
    nodes = range(len(visits.places))
    rows = [[v for waypoint in visits.waypoints(n) for v in (*waypoint, *height)] for n in nodes]
    return "#3D\n" * len(height) + table((), rows, " ")


WRITERS = {
    "events": ("link-events", lambda v: table((), v.events(), " ")),
    "events in ms": (
        "link-events",
        lambda v: table(
            ("state", "from", "to", "time (ms)"), [(s, a, b, 1000 * t) for t, a, b, s in v.events()]
        ),
    ),
    "contacts": ("contacts", lambda v: table(("a", "b", "start", "end"), v.contacts())),
    "durations": (
        "contacts",
        lambda v: table(
            ("time", "id1", "id2", "duration"), [(s, a, b, e - s) for a, b, s, e in v.contacts()]
        ),
    ),
    "haggle": ("contacts", haggle),
    "sociopatterns": ("sightings", lambda v: table((), sightings(v), "\t")),
    "sightings with classes": (
        "sightings",
        lambda v: table(("t", "i", "j", "Ci", "Cj"), [(*r, "3B", "1A") for r in sightings(v)]),
    ),
    "the ONE's events": (
        "one-events",
        lambda v: table((), [(f"{t:.2f}", "CONN", *rest) for t, *rest in v.events()], " "),
    ),
    "the ONE's positions": (
        "one-positions",
        lambda v: table((0, STEP * v.steps, 0, 1e7, 0, 1e7), samples(v), " "),
    ),
    "bonnmotion": ("bonnmotion", bonnmotion),
    "bonnmotion in 3D": ("bonnmotion", lambda v: bonnmotion(v, [5.0])),
    "ns-2": ("ns-2", ns2),
    "the ONE's ns-2": ("ns-2", lambda v: ns2(v, slash="\\")),
    "BonnMotion's ns-2": ("ns-2", lambda v: ns2(v, height=[0.0])),
    "sumo": ("sumo", sumo),
}
