"""BonnMotion's own files (Aschenbruck et al., 2010): a line of waypoints for each node.

A waypoint is a time, x and y; after a line ``#3D``, also z.
"""

from itertools import pairwise

from disco_mn.topology.mobility.readers.draft import MAX_ENTRIES, TOO_LONG, TraceDraft
from disco_mn.topology.mobility.readers.table import TraceTable, table_of
from disco_mn.topology.readers.rows import is_number
from disco_mn.topology.source import Source

_THREE_DIMENSIONS = r'(?i)^"?#3D\b'


def fits(source: Source) -> bool:
    """Rows of three or six whole numbers might as well be links, sightings or contacts."""
    table = table_of(source)
    if source.has(_THREE_DIMENSIONS):
        return True
    rows = [cells for cells in table.head if len(cells) % 3 == 0 and all(map(is_number, cells))]
    if not table.is_bare or 2 * len(rows) <= len(table.head) or rows[0] is not table.head[0]:
        return False
    if not all(map(_in_time_order, rows)):
        return False
    if len({len(cells) for cells in rows}) > 1 or len(rows[0]) > 6:
        return True
    has_fractions = any(_value(cells[1]) % 1 for cells in rows)
    from_zero = all(_value(cells[0]) == 0 for cells in rows)  # BonnMotion starts every node then.
    return (from_zero or has_fractions) if len(rows[0]) == 6 else (from_zero and has_fractions)


def stands_still(table: TraceTable) -> bool:
    """Whether each row is one waypoint at time 0, and some x is 0 or equals its y."""
    return any(cells[1] in (cells[0], cells[2]) for cells in table.head if cells[2:]) and all(
        len(cells) == 3 and _value(cells[0]) == 0 for cells in table.first_rows(MAX_ENTRIES)
    )


def read(source: Source, draft: TraceDraft) -> None:
    table, size = table_of(source), 4 if source.has(_THREE_DIMENSIONS) else 3
    if (waypoints := table.count_cells() // size) > MAX_ENTRIES:
        raise ValueError(f"it has {waypoints:,} waypoints, {TOO_LONG}")

    def take(cells: list[str]) -> None:
        texts = list(map(table.number, cells))
        times = list(map(draft.time, texts[::size]))
        if len(texts) % size or times != sorted(times):
            raise ValueError(
                f"BonnMotion gives a time and {size - 1} coordinates for each waypoint, in "
                "time order; for three coordinates, begin the file with #3D"
            )
        x, y, *z = (list(map(draft.metres, texts[axis::size])) for axis in range(1, size))
        heights = z[0] if z else [0.0] * len(times)
        draft.tracks[str(len(draft.tracks))] = tuple(zip(times, x, y, heights, strict=True))

    table.read_rows(draft, take)


def _value(text: str) -> float:
    try:
        return float(text.replace(",", "."))
    except ValueError:
        return -1


def _in_time_order(cells: list[str]) -> bool:
    return all(a <= b for a, b in pairwise(map(_value, cells[:300:3])))
