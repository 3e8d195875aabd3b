"""CAIDA's AS relationships, and SNAP's version of them, in which -1 means the opposite."""

from disco_mn.topology.model import Link
from disco_mn.topology.readers.draft import Draft
from disco_mn.topology.source import Source

_AS_REL = {"-1": "provider", "0": "peer", "1": "sibling", "2": "sibling"}
_SNAP_REL = {"-1": "customer", "1": "provider", "0": "peer", "2": "sibling"}


def fits(source: Source) -> bool:
    return source.has(r"^\d+\|\d+\|(-1|0)\b|^#\s*FromNodeId\s+ToNodeId\s+Relationship")


def read(source: Source, draft: Draft) -> None:
    snap = draft.both_ways = "|" not in "".join(source.first_lines(1))
    meanings = _SNAP_REL if snap else _AS_REL
    with source.lines() as lines:
        for line in lines:
            cells = line.split() if snap else [cell.strip() for cell in line.split("|")]
            if len(cells) < 3 or not all(cells[:3]):
                raise ValueError("expected 'AS|AS|relationship'")
            if cells[2] not in meanings:
                raise ValueError(f"{cells[2]!r} is no relationship; expected -1, 0, 1 or 2")
            draft.add_link(Link(cells[0], cells[1], relation=meanings[cells[2]]))
            draft.ignore("columns", range(4, len(cells) + 1))
