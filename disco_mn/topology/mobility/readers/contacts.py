"""Contacts: two nodes, a start and an end.

The Haggle sets (Scott et al., in CRAWDAD) have no header and two more columns: the number of the
contact among those of its pair, and the time since the pair's last. Their start and end are the
first and the last scan that saw the other device.
"""

from disco_mn.topology.mobility.readers.draft import TraceDraft
from disco_mn.topology.mobility.readers.table import TraceTable, table_of
from disco_mn.topology.model import plural
from disco_mn.topology.source import Source


def fits(source: Source) -> bool:
    if (table := table_of(source)).header:
        roles = table.columns.keys()
        return roles >= {"start", "end"} or "duration" in roles
    return _is_haggle(table)


def read(source: Source, draft: TraceDraft) -> None:
    table, recorders = table_of(source), set[str]()
    lasting = "duration" in table.columns and "end" not in table.columns
    first = "time" if lasting and "start" not in table.columns else "start"

    def take(a: str, b: str, start: float, last: float) -> None:
        recorders.add(a)
        end = start + last if lasting else last
        draft.add_contact(a, b, start - (draft.interval or 0) if start <= end else start, end)

    table.read_columns(draft, ("a", "b", first, "duration" if lasting else "end"), take)
    if _is_haggle(table) and (unheard := len(draft.nodes.keys() - recorders)):
        draft.note(f"{plural(unheard, 'node')} recorded nothing, so never meet each other")


def _is_haggle(table: TraceTable) -> bool:
    """Whether the last two of six columns follow from the others, as they do in those sets."""
    rows = [cells for cells in table.head if len(cells) == 6]
    if table.header or 2 * len(rows) <= len(table.head):
        return False
    latest: dict[tuple[str, str], tuple[float, float]] = {}
    for a, b, *values in rows:
        try:
            start, end, count, gap = (float(table.number(value)) for value in values)
        except ValueError:
            return False
        ended, counted = latest.get((a, b), (start - gap if count > 1 else start, count - 1))
        follows = count == counted + 1 and abs(start - ended - gap) < 1e-6
        if start > end or count < 1 or count % 1 or not (a + b).isdecimal() or not follows:
            return False
        latest[a, b] = end, count
    return True
