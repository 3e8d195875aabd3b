"""An adjacency list: on each line a node, perhaps a colon, and its neighbours."""

import re
from itertools import chain

from disco_mn.topology.model import Link, Node
from disco_mn.topology.readers.draft import Draft
from disco_mn.topology.readers.header import doubt_first_row
from disco_mn.topology.source import Source


def read(source: Source, draft: Draft) -> None:
    draft.both_ways = True
    spaced = all(re.search(r"[^\s,:]\s+[^\s,:]|^[^,]*$", line) for line in source.first_lines(50))
    with source.lines() as lines:
        if source.options.header:
            draft.ignore("header", [next(lines, "")])
        rows = [names for line in lines if (names := _names(line, spaced))]
    for node, *neighbours in rows:
        draft.nodes.setdefault(node, Node(node))
        for neighbour in neighbours:
            draft.add_link(Link(node, neighbour))
    if len({row[0] for row in rows}) < len(rows):
        draft.note("some nodes begin more than one line; check that it is no edge list")
    if rows:
        first = next(at for at, line in enumerate(source.raw_lines(), 1) if rows[0][0] in line)
        doubt_first_row(source, draft, (first, rows[0]), chain(*rows[1:]))


def _names(line: str, spaced: bool) -> list[str]:
    """Commas separate names only where spaces do not, since a name may be like ``0,1``."""
    if "{" in line:
        raise ValueError("an adjacency list holds only names; write attributes in a CSV")
    text = re.sub(r"^([^\s,]+)\s*:(?:\s|$)", r"\1 ", re.split(r"\s#(?:\s|$)", line)[0])
    words = (text if spaced else text.replace(",", " ")).split()
    return [name for word in words if (name := word.removesuffix(","))]
