"""Graphviz's DOT, by the grammar at graphviz.org/doc/info/lang.html.

pydot takes time that doubles with each level of subgraphs, so it cannot keep our limits.
"""

import re
from collections.abc import Iterator
from itertools import pairwise, product
from typing import NamedTuple

from disco_mn.topology.document import MAX_DEPTH
from disco_mn.topology.readers.draft import Draft
from disco_mn.topology.readers.graphs import Edge, assemble
from disco_mn.topology.readers.markup import TOO_DEEP
from disco_mn.topology.source import Source

MAX_IMPLIED = 1_000_000
"""How many links subgraphs may add, as in ``{a b} -- {c d}``."""

_KEYWORDS = ("strict", "graph", "digraph", "subgraph", "node", "edge")
_TOKEN = re.compile(
    r"""(?P<skip>\s+|//[^\n]*|/\*.*?\*/|(?<![^\n])\#[^\n]*)
    |(?P<mark>--|->|[][{};,=:+<])
    |"(?P<string>[^"\\]*(?:\\.[^"\\]*)*)"
    |(?P<word>[A-Za-z_\x80-\U0010ffff][\w\x80-\U0010ffff]*|-?(?:\.\d+|\d+(?:\.\d*)?)(?![\w.]))""",
    re.VERBOSE | re.DOTALL | re.ASCII,
)
_ANGLE = re.compile("[<>]")

Settings = dict[str, str]


class _Token(NamedTuple):
    kind: str
    """A mark or a keyword; or "id"; or "end"."""
    text: str
    at: int


def fits(source: Source) -> bool:
    return source.has(r"(?i)^[ \t]*(strict\s+)?(di)?graph\b[^{[\n]{0,200}\n?[ \t]*\{")


def read(source: Source, draft: Draft) -> None:
    parser = _Parser(source)
    parser.graph()
    draft.both_ways = parser.arrow == "->"
    draft.ignore("ports", parser.ports)
    for node, settings in parser.nodes.items():
        if "label" in settings:
            settings["label"] = settings["label"].replace("\\N", node)
    assemble(draft, parser.about, parser.nodes.items(), parser.edges)


class _Parser:
    def __init__(self, source: Source) -> None:
        self.nodes: dict[str, Settings] = {}
        self.edges: list[Edge] = []
        self.about: Settings = {}
        self.ports: dict[str, None] = {}
        self.arrow = "--"
        self._source = source
        self._subgraphs: dict[str, dict[str, None]] = {}
        self._implied = 0
        self._tokens = self._scan(source.text)
        self._next = next(self._tokens)

    def graph(self) -> None:
        self._accept("strict")
        if self._accept("digraph"):
            self.arrow = "->"
        else:
            self._expect("graph")
        if self._next.kind == "id":
            self._id()
        self._block({"node": {}, "edge": {}}, 1)
        self._accept(";")
        if self._next.kind != "end":
            raise self._error("more follows the graph; keep one graph to a file")

    def _block(self, outer: dict[str, Settings], depth: int) -> dict[str, None]:
        """Returns the nodes that it mentions. Defaults last to its end."""
        if depth > MAX_DEPTH:
            raise self._error(TOO_DEEP)
        defaults = {kind: dict(settings) for kind, settings in outer.items()}
        members: dict[str, None] = {}
        self._expect("{")
        while not self._accept("}"):
            if (kind := self._next.kind) in ("graph", "node", "edge"):
                self._accept(kind)
                defaults.get(kind, self.about).update(self._settings())
            else:
                members.update(self._statement(defaults, depth))
            self._accept(";")
        return members

    def _statement(self, defaults: dict[str, Settings], depth: int) -> dict[str, None]:
        first = self._id() if self._next.kind == "id" else None
        if first is not None and self._accept("="):
            self.about[first] = self._id()
            return {}
        ends = [self._end(first, defaults, depth)]
        while self._accept(self.arrow):
            ends.append(self._end(None, defaults, depth))
        settings = self._settings()
        for node in ends[0] if len(ends) == 1 and first is not None else ():
            self.nodes[node].update(settings)
        for tails, heads in pairwise(ends):
            self._implied += max(len(tails) * len(heads) - 1, 0)
            if self._implied > MAX_IMPLIED:
                raise self._error(f"subgraphs add more than {MAX_IMPLIED:,} links, the limit")
            own = defaults["edge"] | settings
            self.edges += ((a, b, own) for a, b in product(tails, heads))
        return {node: None for end in ends for node in end}

    def _end(self, first: str | None, defaults: dict[str, Settings], depth: int) -> dict[str, None]:
        """A subgraph, or nodes with commas between them."""
        if first is None and self._next.kind in ("subgraph", "{"):
            named = self._accept("subgraph") and self._next.kind == "id"
            members = self._subgraphs.setdefault(self._id(), {}) if named else {}
            members.update(self._block(defaults, depth + 1))
            return members
        members = {}
        while not members or self._accept(","):
            node = first if first is not None and not members else self._id()
            members[node] = None
            self.nodes.setdefault(node, dict(defaults["node"]))
            while self._accept(":"):
                self.ports[self._id()] = None
        return members

    def _settings(self) -> Settings:
        found = {}
        while self._accept("["):
            while not self._accept("]"):
                key = self._id()
                found[key] = self._id() if self._accept("=") else "true"
                _ = self._accept(",") or self._accept(";")
        return found

    def _id(self) -> str:
        text = self._expect("id")
        while self._accept("+"):
            text += self._expect("id")
        return text

    def _accept(self, kind: str) -> bool:
        if found := self._next.kind == kind:
            self._next = next(self._tokens)
        return found

    def _expect(self, kind: str) -> str:
        text = self._next.text
        if not self._accept(kind):
            wanted = "a name" if kind == "id" else repr(kind)
            raise self._error(f"not valid DOT: expected {wanted}, found {text[:40]!r}")
        return text

    def _error(self, cause: str, at: int | None = None) -> Exception:
        before = self._source.text.count("\n", 0, self._next.at if at is None else at)
        return self._source.error(cause, before + 1)

    def _scan(self, text: str) -> Iterator[_Token]:
        at = 0
        while at < len(text):
            if not (match := _TOKEN.match(text, at)):
                raise self._error(f"not valid DOT: {text[at : at + 20]!r} needs quotes", at)
            start, at = at, match.end()
            if match["mark"] == "<":
                at = self._end_of_html(text, start)
                yield _Token("id", text[start + 1 : at - 1], start)
            elif match["mark"] or match[0].lower() in _KEYWORDS:
                yield _Token(match[0].lower(), match[0], start)
            elif match["word"]:
                yield _Token("id", match[0], start)
            elif not match["skip"]:
                yield _Token("id", match["string"].replace("\\\n", "").replace('\\"', '"'), start)
        yield _Token("end", "the end of the file", at)

    def _end_of_html(self, text: str, start: int) -> int:
        depth = 0
        for angle in _ANGLE.finditer(text, start):
            if not (depth := depth + (1 if angle[0] == "<" else -1)):
                return angle.end()
        raise self._error("not valid DOT: a < is never closed", start)
