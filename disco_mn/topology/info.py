"""What ``topo info`` says of a topology, a trace or a file of demands, and which a file is."""

import re
from collections.abc import Mapping
from dataclasses import replace
from itertools import islice
from typing import Any, NamedTuple

from disco_mn.collector import collector_paused
from disco_mn.errors import InputError, blaming
from disco_mn.presentation.parts import Table
from disco_mn.topology.demands import read_demands
from disco_mn.topology.formats import TABLE_FORMATS, format_of, read_topology
from disco_mn.topology.mobility import choice
from disco_mn.topology.mobility.formats import TRACE_FORMATS, formats_that_fit, read_trace
from disco_mn.topology.mobility.summary import summarise
from disco_mn.topology.model import Topology
from disco_mn.topology.options import Options
from disco_mn.topology.readers.rows import Rows
from disco_mn.topology.source import Source

_OF_TRACES = {*choice.READING, "range"}
_ROWS = {
    "nodes": ("Nodes", ",d"),
    "mean_nodes_present": ("Nodes present, mean", ",.1f"),
    "link_events": ("Link events", ",d"),
    "waypoints": ("Waypoints", ",d"),
    "demands": ("Demands", ",d"),
    "start_s": ("From, s", ".12g"),
    "end_s": ("To, s", ".12g"),
    "range_m": ("Range, m", ",g"),
    "mean_degree": ("Mean degree", ",.2f"),
    "pairs_connected": ("Pairs connected", ".1%"),
    "pairs_with_demand": ("Pairs with a demand", ".1%"),
    "total_mbit_s": ("In all, Mbit/s", ",.6g"),
    "largest_mbit_s": ("Largest, Mbit/s", ",.6g"),
}


class Info(NamedTuple):
    """The description of one input."""

    kind: str
    """``topology``, ``movement`` or ``demands``."""
    name: str
    facts: Mapping[str, float | None]
    table: Table
    read_as: str | None
    notices: tuple[str, ...]


def of_topology(topology: Topology) -> Info:
    shown = topology.counts(), topology.table(), topology.read_as, topology.notices
    return Info("topology", topology.name, *shown)


@collector_paused()
def of_file(source: Source, given: Mapping[str, Any]) -> Info:
    """Describe a file. Any ``given`` options are for a trace or for demands, and so say which."""
    if given.keys() & _OF_TRACES and given.keys() - _OF_TRACES:
        raise InputError("those options are for a trace and for demands; give one kind")
    if given.keys() & _OF_TRACES or (not given and _is_trace(source)):
        return _of_trace(source, given)
    if given or _holds_only_demands(source):
        return _of_demands(source, given)
    return of_topology(read_topology(source))


def _is_trace(source: Source) -> bool:
    options = source.options
    if options.format or options.columns or options.header is not None:
        return options.format in TRACE_FORMATS
    try:
        with source.blamed():
            if format_of(source) not in TABLE_FORMATS:
                return False
    except InputError:  # Its ending is no topology's.
        pass
    return bool(formats_that_fit(source))


def _holds_only_demands(source: Source) -> bool:
    with source.blamed():
        name = format_of(source)
    if name == "sndlib":
        return source.has(r"(?i)^\s*LINKS\s*\(\s*\)") and source.has(r"(?i)^\s*DEMANDS\s*\(")
    if name == "sndlib-xml":
        return source.has(r"<demand[\s>]") and not source.has(r"<link[\s>]")
    if name == "repetita":
        return "".join(source.first_lines(1)).upper().startswith("DEMANDS")
    rows = islice(Rows(source), 3) if name in TABLE_FORMATS else ()
    return any(re.fullmatch(r"(?i)demands?\b.*", cell) for _, cells in rows for cell in cells[2:])


def _of_trace(source: Source, given: Mapping[str, Any]) -> Info:
    options = source.options
    if replace(options, format=None, encoding=None, comments=None) != Options():
        raise InputError(
            f"{source.path} is a trace; leave out the options for a topology's columns"
        )
    source.options = replace(options, format=given.get("movement_format") or options.format)
    trace = read_trace(source, given.get("time_unit"), given.get("sighting_interval"))
    if "range" in given and not trace.tracks:
        raise InputError(
            f"{trace.name} gives links and not positions; leave out the range", "range"
        )
    facts = summarise(trace, choice.parsed({"range": given.get("range", choice.RANGE)})["range"])
    alone = ("it changes a topology's links; these figures are for its own alone",) * (
        not trace.whole
    )
    table = _table(trace.name, facts)
    return Info("movement", trace.name, facts, table, trace.read_as, (*trace.notices, *alone))


def _of_demands(source: Source, given: Mapping[str, Any]) -> Info:
    with blaming("demand_unit"):
        own = Options.parse({"units": (unit := given.get("demand_unit")) and {"rate": unit}})
    options = source.options
    source.options = replace(
        options,
        format=given.get("demand_format") or options.format,
        units=own.units or options.units,
    )
    demands, read_as = read_demands(source)
    facts = demands.summarise()
    return Info(
        "demands", demands.name, facts, _table(demands.name, facts), read_as, demands.notices
    )


def _table(name: str, facts: Mapping[str, float | None]) -> Table:
    rows = [
        (title, format(value, spec))
        for key, (title, spec) in _ROWS.items()
        if (value := facts.get(key)) is not None
    ]
    return Table(name, ("", "Value"), rows)
