"""Sightings: a time, and two nodes that were in contact during the interval that ended then.

SocioPatterns (sociopatterns.org) publishes these with an interval of 20 s, and without a header.
"""

import math
import re
from itertools import pairwise

from disco_mn.topology.mobility.readers.draft import TraceDraft
from disco_mn.topology.mobility.readers.table import STATES, TraceTable, table_of
from disco_mn.topology.source import Source

SOCIOPATTERNS = 20
_SAMPLED = 1 << 16


def fits(source: Source) -> bool:
    """Only if the times rise in steps of 20 s. Otherwise a file does not say its interval."""
    return may_be(table := table_of(source)) and _has_steps_of_sociopatterns(table)


def may_be(table: TraceTable) -> bool:
    """Whether it has the columns of sightings. A number with a fraction is no node."""
    ends = table.columns.get("a", 1), table.columns.get("b", 2)
    nodes = (cell for cells in table.head for at, cell in enumerate(cells) if at in ends)
    if any(re.fullmatch(r"-?\d*[.,]\d*[1-9]\d*", node) for node in nodes):
        return False
    if table.header:
        return table.columns.keys() == {"time", "a", "b"}
    return table.is_bare and all(
        len(cells) == len(table.head[0]) >= 3
        and not any(cell.lower() in STATES for cell in cells[3:5])
        for cells in table.head
    )


def read(source: Source, draft: TraceDraft) -> None:
    table, given = table_of(source), draft.interval
    if not (given or (_has_steps_of_sociopatterns(table) and not draft.unit)):
        raise ValueError(
            "it lists sightings, and does not say how long each lasts; give --sighting-interval"
        )
    interval, phases = given or SOCIOPATTERNS, set[float]()

    def take(at: float, a: str, b: str) -> None:
        phases.add(at % SOCIOPATTERNS if not given else 0)
        draft.add_contact(a, b, at - interval, at)

    table.read_columns(draft, ("time", "a", "b"), take)
    draft.how.append(f"a sighting covers the {interval:g} s before its time")
    if not given:
        uneven = ", though not all its times are in such steps" * (len(phases) > 1)
        draft.note(
            f"took each sighting to last {interval} s, as in SocioPatterns' sets{uneven}; "
            "--sighting-interval gives another length"
        )


def _has_steps_of_sociopatterns(table: TraceTable) -> bool:
    """Look past the first rows, as a crowd can give hundreds of sightings at one time."""
    place, times = table.columns.get("time", 0), list[int]()
    for cells in table.first_rows(_SAMPLED):
        text = cells[place].removesuffix(".0") if place < len(cells) else ""
        if not (text.isascii() and text.isdecimal() and len(text) < 13):
            return False
        times += [int(text)] * (times[-1:] != [int(text)])
        if len(times) > SOCIOPATTERNS:
            break
    nodes = {cell for cells in table.head for cell in cells[1:3]}
    if table.is_bare and 2 * sum(str(time) in nodes for time in times) >= len(times):
        return False  # They are links between the nodes 20, 40 and so on.
    steps = [later - earlier for earlier, later in pairwise(times)]
    in_seconds = table.units.get("time", "s") in ("s", "sec", "seconds")
    return in_seconds and min(steps, default=0) > 0 and math.gcd(*steps) == SOCIOPATTERNS
