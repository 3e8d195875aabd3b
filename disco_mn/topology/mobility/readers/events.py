"""Link events: a time, two nodes, and up or down. They change the links of a topology."""

from disco_mn.topology.mobility.readers import one
from disco_mn.topology.mobility.readers.draft import TraceDraft
from disco_mn.topology.mobility.readers.table import STATES, table_of
from disco_mn.topology.source import Source


def fits(source: Source) -> bool:
    if (table := table_of(source)).header:
        return table.columns.keys() >= {"time", "state"} and not one.fits_events(source)
    return any(len(cells) > 3 and cells[3].lower() in STATES for cells in table.head)


def read(source: Source, draft: TraceDraft) -> None:
    draft.whole = False
    table_of(source).read_columns(
        draft, ("time", "a", "b", "state"), lambda at, a, b, state: draft.add_event(at, state, a, b)
    )
