"""Pajek's networks. Nodes go by their labels if all have a different one, and else by number.

NetworkX's reader merges nodes that share a label, and skips lists of links.
"""

import re

from disco_mn.topology.model import MAX_NODES, Node
from disco_mn.topology.readers.draft import Draft
from disco_mn.topology.source import Source
from disco_mn.topology.units import number, whole_number

_WORD = re.compile(r'"([^"]*)"|(\S+)')
_NUMBER = re.compile(r"[-+]?\.?\d\S*")
_LINKS = ("*edges", "*arcs", "*edgeslist", "*arcslist", "*matrix")
_OTHERS = ("*partition", "*vector", "*permutation", "*cluster", "*hierarchy")


def fits(source: Source) -> bool:
    return source.has(r"(?i)^[ \t]*\*vertices[ \t]+\d")


def read(source: Source, draft: Draft) -> None:
    network, section = _Network(draft), ""
    with source.lines(("%",)) as lines:
        for line in lines:
            words = [quoted or plain for quoted, plain in _WORD.findall(line)]
            heading = words[0].lower() if line.startswith("*") else ""
            if heading == "*network" and section:
                raise ValueError("a second network begins; keep one to a file")
            if heading in _OTHERS:
                draft.ignore("sections", [line])
            elif section in _OTHERS or heading == "*network":
                continue
            elif heading == "*vertices" and not section:
                network.open(list(map(whole_number, words[1:])))
            elif heading in _LINKS and section:
                network.begin_links(heading)
            elif not heading and not section:
                draft.ignore("lines above the vertices", [line])
            elif heading:
                raise ValueError(f"expected *Vertices, then *Edges or *Arcs; found {line[:40]!r}")
            else:
                network.add(section, words)
            section = heading or section
        network.begin_links("")


class _Network:
    def __init__(self, draft: Draft) -> None:
        self._draft = draft
        self._count = self._first_mode = 0
        self._described: dict[int, Node] = {}
        self._ids: list[str] = []
        self._row: int | None = None
        """The next one, in a matrix."""

    def open(self, counts: list[int]) -> None:
        if len(counts) not in (1, 2) or not 0 <= counts[-1] <= counts[0] <= MAX_NODES:
            raise ValueError(f"*Vertices takes a count of up to {MAX_NODES:,}")
        self._count, self._first_mode = [*counts, 0][:2]

    def begin_links(self, heading: str) -> None:
        if self._row is not None:
            self._draft.check_count("row", self._first_mode or self._count, self._row)
        self._row = 0 if heading == "*matrix" else None
        self._draft.both_ways |= heading.startswith(("*arcs", "*matrix"))
        if self._ids:
            return
        named = len({node.label for node in self._described.values()} - {None}) == self._count
        for at in range(self._count):
            node = self._described.get(at) or Node(str(at + 1))
            self._draft.declare_node(Node(str(node.label), None, node.position) if named else node)
        self._ids = list(self._draft.nodes)

    def add(self, section: str, words: list[str]) -> None:
        if self._row is not None:
            self._add_row(self._row, words)
            self._row += 1
            return
        first, rest = self._place(words[0]), words[1:]
        if section == "*vertices":
            self._describe(first, rest)
        elif section.endswith("list"):
            for word in rest:
                self._draft.link(self._ids[first], self._ids[self._place(word)])
        elif not rest:
            raise ValueError("a link needs both its ends")
        else:
            other, *more = rest
            weight = more.pop(0) if more and _NUMBER.fullmatch(more[0]) else None
            given = {"weight": weight, "drawing": " ".join(more)}
            self._draft.link(self._ids[first], self._ids[self._place(other)], given)

    def _place(self, word: str) -> int:
        if not 1 <= (found := whole_number(word)) <= self._count:
            raise ValueError(f"there is no vertex {word}; it declares {self._count:,}")
        return found - 1

    def _describe(self, at: int, words: list[str]) -> None:
        if at in self._described:
            raise ValueError(f"the vertex {at + 1} appears twice; keep one")
        placed = len(words) > 2 and all(map(_NUMBER.fullmatch, words[1:3]))
        position = (number(words[1]), number(words[2])) if placed else None
        self._described[at] = Node(str(at + 1), next(iter(words), "") or None, position)
        self._draft.ignore("node attributes", ["drawing"] * (len(words) > 1 + 2 * placed))

    def _add_row(self, row: int, values: list[str]) -> None:
        if len(values) != self._count - self._first_mode or row >= (
            self._first_mode or self._count
        ):
            raise ValueError("this row does not fit the matrix; check the count of vertices")
        for column, value in enumerate(values, self._first_mode):
            if number(value):
                self._draft.link(self._ids[row], self._ids[column], {"weight": value})
