"""Rocketfuel's router maps, and its inferred weights and latencies."""

import re
from urllib.parse import unquote_plus

from disco_mn.topology.model import Link, Node
from disco_mn.topology.readers.draft import Draft, words
from disco_mn.topology.source import Source

_ROUTER = re.compile(r"(\d+)\s+@(\S*).*?->(.*)")


def fits_map(source: Source) -> bool:
    return source.has(r"^\d+[ \t]+@.*->")


def read_map(source: Source, draft: Draft) -> None:
    """Lines with negative ids, and neighbours in braces, are outside the ISP."""
    draft.both_ways, routers = True, set()
    draft.ignore("node attributes", ["name", "radius", "flags", "count of neighbours"])
    with source.lines() as lines:
        for line in lines:
            if line.startswith("-") or "{" in line:
                draft.note("left out the addresses outside the ISP")
            if line.startswith("-"):
                continue
            if "->" not in line or not (match := _ROUTER.match(line)):
                raise ValueError("expected a router, like '7 @Oslo (1) -> <8> =name r0'")
            place = None if match[2] in ("T", "?", "") else unquote_plus(match[2])
            draft.add_node(Node(match[1], place))
            routers.add(match[1])
            for neighbour in re.findall(r"<(\d+)>", match[3]):
                draft.add_link(Link(match[1], neighbour))
    draft.note_undeclared(node for node in draft.nodes if node not in routers)


def fits_weights(source: Source) -> bool:
    """Its names are like ``Oslo,+Norway7``."""
    rows = [line.split() for line in source.first_lines(50)]
    return all(len(row) == 3 for row in rows) and any(re.search(r",\+\D", r[0]) for r in rows)


def read_weights(source: Source, draft: Draft) -> None:
    """Only the file's name tells latencies from weights."""
    draft.both_ways = True
    name = "value" if draft.options.columns else "weight"
    if "latenc" in source.name.lower() and name == "weight":
        name = "latency (ms)"
    elif "weight" not in source.name.lower() and name == "weight":
        draft.note("read the values as costs; for delays, name the file latencies.intra")
    with source.lines() as lines:
        for line in lines:
            a, b, value = words(line, "from to value")
            draft.add_link(Link(a, b, **draft.values({name: value})))
