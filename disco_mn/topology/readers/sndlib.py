"""SNDlib's networks and demands (sndlib.put.poznan.pl), in its native format and in XML.

A link's rate is its pre-installed capacity, and its cost the routing cost, if every link has one.
The modules that could be bought are not used. A demand is its value times its routing unit, which
is the capacity that one unit of it takes (Orlowski et al., 2010, §2.1).
"""

import re
from typing import NamedTuple

from disco_mn.topology.readers.draft import Draft
from disco_mn.topology.readers.markup import load_xml, required
from disco_mn.topology.source import Source
from disco_mn.topology.units import number

_UNITS = {"BITSPERSEC": "bit/s", "KBITPERSEC": "kbit/s", "MBITPERSEC": "Mbit/s", "GBITPERSEC": "G"}
_SECTION = re.compile(r"([A-Za-z_]+) \(( \))?")
_ENTRIES = {
    "NODES": (r"([^\s()]+)(?: \( ([^\s()]+) ([^\s()]+) \))?(?: \( \))*", "id ( x y )"),
    "LINKS": (
        r"\S+ \( (\S+) (\S+) \) (\S+) \S+ (\S+) \S+ \([^()]*\)(?: \( \))*",
        "id ( a b ) capacity its_cost routing_cost setup_cost ( modules )",
    ),
    "DEMANDS": (
        r"\S+ \( (\S+) (\S+) \) (\S+) (\S+) \S+(?: \( \))*",
        "id ( a b ) unit value max_length",
    ),
}


class _Content(NamedTuple):
    links: list[tuple[str, ...]]
    """Both ends, the capacity and the routing cost."""
    demands: list[tuple[str, ...]]
    """Both ends, the routing unit and the value."""
    meta: dict[str, str]


def fits(source: Source) -> bool:
    return source.has(r"(?i)\A\s*\?SNDlib|^[ \t]*NODES[ \t]*\([ \t]*$")


def fits_xml(source: Source) -> bool:
    return source.has(r"<networkStructure\b|xmlns=.http://sndlib")


def read(source: Source, draft: Draft) -> None:
    content, section, depth = _Content([], [], {}), "", 0
    with source.lines() as lines:
        for line in lines:
            spaced = " ".join(re.sub(r"[()]", r" \g<0> ", line.partition(" #")[0]).split())
            if not depth and line.lower().startswith("?sndlib"):
                if not re.search(r"(?i)type:\s*network", line):
                    raise ValueError("it is a model or a solution; give the network's file")
            elif not depth:
                if not (heading := _SECTION.fullmatch(spaced)):
                    raise ValueError("expected a section, like 'NODES ('")
                section, depth = heading[1].upper(), int(not heading[2])
            elif depth := depth + line.count("(") - line.count(")"):
                _take(draft, content, section, spaced)
            elif spaced != ")":
                raise ValueError("put the bracket that ends a section on a line of its own")
        if depth:
            raise ValueError(f"the section {section} has no end; the file may be cut short")
    _finish(draft, content)


def _take(draft: Draft, content: _Content, section: str, line: str) -> None:
    if section == "META":
        key, _, value = line.partition("=")
        content.meta[key.strip().lower()] = value.strip()
    elif section not in _ENTRIES:
        draft.ignore("sections", [section])
    elif not (match := re.fullmatch(_ENTRIES[section][0], line)):
        raise ValueError(f"expected '{_ENTRIES[section][1]}'")
    elif section == "NODES":
        draft.declare(match[1], None, match[2], match[3])
    else:
        (content.links if section == "LINKS" else content.demands).append(match.groups())
        for end in match.groups()[:2]:
            draft.declared(end)


def read_xml(source: Source, draft: Draft) -> None:
    if (root := load_xml(source)).tag != "network":
        raise ValueError(f"it holds a <{root.tag}>; give the network's file")
    draft.keep("sections", (p.tag for p in root if len(p)), ("meta", "networkStructure", "demands"))
    for node in root.iterfind("networkStructure/nodes/node"):
        x, y = (node.findtext(f"coordinates/{axis}") for axis in "xy")
        draft.declare(required(node, "id"), None, x, y)

    def rows(path: str, *values: str) -> list[tuple[str, ...]]:
        return [
            (
                *(draft.declared(part.findtext(end, "").strip()) for end in ("source", "target")),
                *(part.findtext(value, str(int(value == "routingUnit"))) for value in values),
            )
            for part in root.iterfind(path)
        ]

    links = rows("networkStructure/links/link", "preInstalledModule/capacity", "routingCost")
    meta = {part.tag: (part.text or "").strip() for part in root.iterfind("meta/*")}
    _finish(draft, _Content(links, rows("demands/demand", "routingUnit", "demandValue"), meta))
    draft.geographic &= root.find("networkStructure/nodes[@coordinatesType='pixel']") is None


def _finish(draft: Draft, content: _Content) -> None:
    unit = _UNITS.get(content.meta.get("unit", "").upper())
    rated = draft.wants_demands or any(number(link[2]) for link in content.links)
    if rated and not unit and "rate" not in draft.options.units:
        draft.note("it names no unit that we know, so its amounts were taken for Mbit/s")
    unit = unit or "Mbit/s"
    if draft.wants_demands:
        for a, b, routing_unit, value in content.demands:
            if (factor := number(routing_unit)) != 1:
                draft.note("multiplied demands by their routing units, as SNDlib defines them")
            draft.add_demand(a, b, value if factor == 1 else repr(factor * number(value)), unit)
        return
    if content.demands and not content.links:
        raise ValueError("it has demands but no links; give it to --demands, beside a network")
    priced = all(number(link[3]) > 0 for link in content.links)
    for a, b, capacity, cost in content.links:
        given = {f"capacity ({unit})": capacity, "cost" if priced else "routing cost": cost}
        draft.link(a, b, {name: value for name, value in given.items() if number(value)})
    draft.ignore("link attributes", ["modules", "setup cost"])
    draft.ignore("sections", ["DEMANDS"] * bool(content.demands))
    draft.guess_geography()
