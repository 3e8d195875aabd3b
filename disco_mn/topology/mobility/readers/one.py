"""The files of the ONE simulator (Keränen et al., 2009): its events, and its positions.

They follow its classes StandardEventsReader and ExternalMovementReader.
"""

from collections import defaultdict
from operator import itemgetter

from disco_mn.topology.mobility.readers.draft import TraceDraft
from disco_mn.topology.mobility.readers.table import STATES, table_of
from disco_mn.topology.readers.rows import is_number
from disco_mn.topology.source import Source

_ABOUT_MESSAGES = ("C", "S", "DE", "A", "DR", "R")


def fits_events(source: Source) -> bool:
    head = table_of(source).head
    actions = [cells[1].upper() if len(cells) > 3 else "" for cells in head]
    if any(a == "CONN" and len(cells) > 4 for a, cells in zip(actions, head, strict=True)):
        return True
    stateless = not any(cell.lower() in STATES for cells in head for cell in cells[3:4])
    return "C" in actions and stateless and set(actions) <= {*_ABOUT_MESSAGES}


def read_events(source: Source, draft: TraceDraft) -> None:
    """All links start down. One may name an interface, and is up while any of those is."""
    table, rows = table_of(source), list[tuple[float, bool, str, str, str]]()

    def take(cells: list[str]) -> None:
        action = cells[1].upper() if len(cells) > 1 else ""
        if action in _ABOUT_MESSAGES:
            draft.ignore("events about messages", [action])
            return
        if action != "CONN" or len(cells) < 5 or cells[4].lower() not in STATES:
            raise ValueError("write the ONE's events as 'time CONN a b up', or 'down'")
        if cells[2] == cells[3]:
            raise ValueError(f"both ends are {cells[2]!r}; a link joins two nodes")
        at = draft.time(table.number(cells[0]), table.units.get("time"))
        interface = cells[5] if len(cells) > 5 else ""
        draft.ignore("columns", range(7, len(cells) + 1))
        a, b = map(draft.node, cells[2:4])
        rows.append((at, cells[4].lower() == "up", a, b, interface))

    table.read_rows(draft, take)
    if not rows:
        raise ValueError("it holds no events of links; the ONE's ConnectivityONEReport writes them")
    interfaces: dict[tuple[str, str], set[str]] = defaultdict(set)
    for at, up, a, b, interface in sorted(rows, key=itemgetter(0)):
        pair = (a, b) if a < b else (b, a)
        is_first, was_up = pair not in interfaces, bool(interfaces[pair])
        (interfaces[pair].add if up else interfaces[pair].discard)(interface)
        if is_first or was_up != bool(interfaces[pair]):
            draft.add_event(at, STATES[not up], a, b)


def fits_positions(source: Source) -> bool:
    """A line of limits in time and space comes first, and then rows of a time, a node, x and y."""
    limits, *rows = table_of(source).head or [[]]
    return (
        len(limits) in (6, 8)
        and all(map(is_number, limits))
        and bool(rows)
        and all(len(cells) in (4, 5) for cells in rows[:2])
        and not source.has(r"^#3D\b")
    )


def read_positions(source: Source, draft: TraceDraft) -> None:
    table, limits = table_of(source), list[str]()
    samples: dict[str, list[tuple[float, float, float, float]]] = defaultdict(list)

    def take(cells: list[str]) -> None:
        if not limits:
            if len(cells) not in (6, 8):
                raise ValueError("begin with the line 'minTime maxTime minX maxX minY maxY'")
            limits.extend(cells)
            return
        if len(cells) != 4 and (len(cells), len(limits)) != (5, 8):
            raise ValueError("write the ONE's positions as 'time node x y'")
        at, track = draft.time(table.number(cells[0])), samples[draft.node(cells[1])]
        if track and at <= track[-1][0]:
            raise ValueError(f"node {cells[1]} is not in time order, or is there twice at one time")
        x, y, *z = (draft.metres(table.number(cell)) for cell in cells[2:])
        track.append((at, x, y, z[0] if z else 0.0))

    table.read_rows(draft, take)
    if samples:
        times = sorted({sample[0] for track in samples.values() for sample in track[:2]})
        draft.add_samples(samples, linger=times[1] - times[0] if len(times) > 1 else 0)
