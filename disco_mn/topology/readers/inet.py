"""The Inet generator's output: two counts, each node with its place, then each weighted link."""

from itertools import islice

from disco_mn.topology.readers.draft import Draft, words
from disco_mn.topology.source import Source
from disco_mn.topology.units import whole_number


def fits(source: Source) -> bool:
    """An edge list under its counts could begin alike, but has no lines for nodes."""
    rows = [line.split() for line in source.first_lines(4)]
    if len(rows) < 2 or len(rows[0]) != 2 or not all(word.isdecimal() for word in rows[0]):
        return False
    nodes, links = map(whole_number, rows[0])
    listed = all(len(row) == 3 and row[0] == str(at) for at, row in enumerate(rows[1:][:nodes]))
    return nodes > 0 and listed and len(source.first_lines(min(links, 1 << 30) + 2)) != links + 1


def read(source: Source, draft: Draft) -> None:
    with source.lines() as lines:
        nodes, links = map(whole_number, words(next(lines, ""), "nodes links"))
        for line in islice(lines, min(max(nodes, 0), len(source.text))):
            node, x, y = words(line, "id x y")
            draft.declare(node, None, x, y)
        found = 0
        for line in lines:
            a, b, weight = words(line, "from to weight")
            draft.link(a, b, {"weight": weight})
            found += 1
    draft.check_count("node", nodes, len(draft.nodes))
    draft.check_count("link", links, found)
