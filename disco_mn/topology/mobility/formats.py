"""Every format of trace, and which one a file has: as given, by its name, or by its content."""

import os
from dataclasses import replace
from pathlib import Path

from disco_mn.collector import collector_paused
from disco_mn.errors import InputError, blaming, unknown
from disco_mn.topology.mobility.readers import bonnmotion, contacts, events, ns2, one, sightings
from disco_mn.topology.mobility.readers.draft import MAX_ENTRIES, TOO_LONG, TraceDraft
from disco_mn.topology.mobility.readers.table import table_of
from disco_mn.topology.mobility.trace import TIME, Trace
from disco_mn.topology.options import Options
from disco_mn.topology.reading import Format
from disco_mn.topology.source import Source

# Unlike with topologies, the order settles nothing: a file that fits two of these is refused.
TRACE_FORMATS: dict[str, Format[TraceDraft]] = {
    "link-events": Format(events.read, events.fits),
    "contacts": Format(contacts.read, contacts.fits),
    "sightings": Format(sightings.read, sightings.fits),
    "one-events": Format(one.read_events, one.fits_events),
    "one-positions": Format(one.read_positions, one.fits_positions),
    "bonnmotion": Format(bonnmotion.read, bonnmotion.fits, (".movements",)),
    "ns-2": Format(ns2.read, ns2.fits),
    "sumo": Format(ns2.read_sumo, ns2.fits_sumo),
}
_WITH_INTERVAL = ("contacts", "sightings")
_LAYOUTS = "'time,a,b,state', 'a,b,start,end' or 'time,a,b'"


def load_trace(
    path: str | os.PathLike[str],
    format_name: object = None,
    unit: object = None,
    interval: object = None,
) -> Trace:
    """Read a file of movement. The rest are its format, its unit of time and its sightings'."""
    with blaming("movement", path):
        source = Source.read(Path(path), Options.parse({"format": format_name}), has_options=False)
    return read_trace(source, unit, interval)


@collector_paused()
def read_trace(source: Source, unit: object = None, interval: object = None) -> Trace:
    with blaming("time_unit", unit):
        TIME.scale(str(unit or "s"))
    with blaming("sighting_interval", interval):
        if (seconds := None if interval is None else TIME.parse(str(interval), "s")) == 0:
            raise ValueError("the interval between sightings must be above zero")
    draft = TraceDraft(source.name, str(unit) if unit else None, seconds)
    with blaming("movement", source.path), source.blamed():
        if (lines := source.count_lines()) > MAX_ENTRIES:
            raise ValueError(f"it has {lines:,} lines, {TOO_LONG}")
        name = _format_of(source, has_interval=bool(seconds))
        if seconds and name not in _WITH_INTERVAL:
            raise ValueError(
                f"its format is {name}, which has no sightings; leave their interval out"
            )
        TRACE_FORMATS[name].read(source, draft)
        trace = draft.build()
    notices = (*source.notices, *trace.notices)
    return replace(trace, notices=notices, read_as=draft.read_as(name, source))


def formats_that_fit(source: Source) -> list[str]:
    if by_ending := [name for name, own in TRACE_FORMATS.items() if source.suffix in own.endings]:
        return by_ending
    return [name for name, own in TRACE_FORMATS.items() if own.fits(source)]


def _format_of(source: Source, has_interval: bool) -> str:
    if given := source.options.format:
        if given not in TRACE_FORMATS:
            raise InputError(unknown("format of movement", given, TRACE_FORMATS))
        return given
    fitting, table = formats_that_fit(source), table_of(source)
    if len(fitting) > 1:
        raise ValueError(f"it may be {' or '.join(fitting)}; give --movement-format")
    if fitting:
        return fitting[0]
    has_three = table.is_bare and len(table.head[0]) == 3
    if sightings.may_be(table) and (table.header or (has_interval and has_three)):
        return "sightings"
    if has_three and bonnmotion.stands_still(table):
        return "bonnmotion"
    if not table.head:
        raise ValueError("it holds no movement; give link events, contacts or positions")
    raise ValueError(
        f"it is not plainly of any format of movement; begin a table with a header like "
        f"{_LAYOUTS}, or give --movement-format, one of {', '.join(TRACE_FORMATS)}"
    )
