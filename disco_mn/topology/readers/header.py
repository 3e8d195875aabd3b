"""Whether a row is a table's header. ``node1 node2`` may be one, or may be a link."""

import re
from collections.abc import Iterable
from itertools import combinations

from disco_mn.topology.readers.draft import Draft
from disco_mn.topology.readers.rows import Row, Rows, is_number
from disco_mn.topology.source import Source

_USUAL = [
    ("source", "target"),
    ("source", "destination"),
    ("from", "to"),
    ("src", "dst"),
    ("src", "dest"),
    ("node1", "node2"),
    ("nodea", "nodeb"),
    ("fromnodeid", "tonodeid"),
]
_FILLER = re.compile(r"node|router|switch|vertex|column|col|name|id")
_STEMS = [*map(set, _USUAL[:5]), {"1", "2"}, {"a", "b"}]

Ends = tuple[int, int]


def usual_ends(cells: list[str]) -> Ends | None:
    names = list(map(_plain, cells))
    return next(((names.index(a), names.index(b)) for a, b in _USUAL if {a, b} <= {*names}), None)


def likely_ends(cells: list[str]) -> Ends | None:
    """Names such as ``u`` and ``v``, or ``node_1_id`` and ``node_2_id``."""
    names = list(map(_plain, cells[:20]))
    for (i, a), (j, b) in combinations(enumerate(names), 2):
        stems = {_FILLER.sub("", a), _FILLER.sub("", b)}
        if (a, b) == ("u", "v") or (stems in _STEMS and not stems & {a, b}):
            return i, j
    return None


def find_header(source: Source, draft: Draft, rows: Rows, head: list[Row]) -> int | None:
    """Its place in ``head``."""
    given = source.options.header
    if given is False:
        return None
    if named := {c.lower() for c in source.options.columns.values() if isinstance(c, str)}:
        for at, (_, cells) in enumerate(head):
            if named <= {cell.lower() for cell in cells}:
                return at
        raise source.error(f"no header has the columns {', '.join(sorted(named))}; check --columns")
    for at, (line, cells) in enumerate(head):
        verdict = _judge(source, draft, rows, head, at)
        if verdict or (verdict is None and given):
            return at
        if verdict is None:
            cause = f"{' '.join(cells)[:60]!r} may be a header or a link"
            raise source.error(f"{cause}; give --header or --no-header", line)
    return next((at for at, (_, cells) in enumerate(head) if len(cells) > 1), 0) if given else None


def doubt_first_row(source: Source, draft: Draft, row: Row, rest: Iterable[str]) -> None:
    """A first row that shares no node with the ``rest`` may be a title, or an unusual header."""
    (line, names), others = row, set(rest)
    if source.options.header is not None or not others or others.intersection(names):
        return
    if not set(map(_looks, names)) <= set(map(_looks, others)):
        cause = f"{' '.join(names)[:60]!r} may be a title or a header, or part of the graph"
        raise source.error(f"{cause}; give --header or --no-header", line)
    draft.note(f"took line {line} for nodes, though no other meets it; if not, give --header")


def _looks(name: str) -> tuple[bool, bool]:
    return " " in name, bool(re.search(r"\d", name))


def _judge(source: Source, draft: Draft, rows: Rows, head: list[Row], at: int) -> bool | None:
    """None if both readings fit."""
    line, cells = head[at]
    usual = usual_ends(cells)
    if at < 3 and any(draft.recognise(cell) for cell in cells[2:]):
        return True
    if not (ends := usual or likely_ends(cells)):
        return False
    others = [cell for place, cell in enumerate(cells) if place not in ends]
    above = [row for _, row in head[:at] if len(row) == len(cells)]
    valued = all(cell[:1].isdecimal() or cell.startswith(("{", ".", "#")) for cell in others)
    if not valued and not above:
        return True
    # Is there any sign that the names are those of nodes?
    nodes = [row[e] for _, row in head[at + 1 :] for e in ends if e < len(row)]
    numbered = {re.sub(r"\d+", "0", node) for node in nodes if re.search(r"\D\d", node)}
    alike = any(re.sub(r"\d+", "0", cells[end]) in numbered for end in ends)
    recurs = alike or _recurs(source, rows, {cells[end] for end in ends}, {line})
    titles = {number for number, _ in head[:at]}
    linked = _recurs(source, rows, {cell for row in above for cell in row[:2]}, titles)
    if not usual:
        if recurs or at or others or len(head) == 1:
            return False
        return all(map(is_number, nodes)) or None
    if recurs and (alike or linked or len(cells) == 3) and valued and (at or others):
        return False
    return None if recurs or linked or (valued and len(cells) == 3) else True


def _recurs(source: Source, rows: Rows, names: set[str], lines: set[int]) -> bool:
    """Whether any of these names is also on some other line."""
    names = {name for name in names if source.text.count(name) > 1}
    return bool(names) and any(at not in lines and names.intersection(cells) for at, cells in rows)


def _plain(cell: str) -> str:
    return re.sub(r"[\s_-]", "", cell).lower()
