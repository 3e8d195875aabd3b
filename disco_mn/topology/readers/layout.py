"""Which rows of a table are links, and what each column holds."""

import re
from dataclasses import dataclass
from itertools import islice

from disco_mn.topology.options import ENDS
from disco_mn.topology.readers.draft import Draft, Role
from disco_mn.topology.readers.header import Ends, find_header, likely_ends, usual_ends
from disco_mn.topology.readers.rows import LOOKAHEAD, Row, Rows
from disco_mn.topology.source import Source

_UNCLEAR = (
    "cannot tell what the columns are; begin with a header like 'source,target,cost', "
    "or give --columns. If it is an adjacency-matrix or an adjacency-list, give that --format"
)


@dataclass
class Layout:
    """Where a table's links begin, and what each of its columns holds."""

    start: int
    """How many rows precede the links."""
    width: int
    ends: Ends = (0, 1)
    roles: tuple[tuple[int, Role], ...] = ()
    header: list[str] | None = None
    counts: list[int] | None = None
    """Of nodes and links, if the file declares them."""
    assumed: bool = False
    """Whether nothing says what its third column is."""


def find_layout(source: Source, draft: Draft, rows: Rows) -> Layout:
    head = list(islice(rows, LOOKAHEAD))
    if not head:
        raise source.error("the file holds no links")
    at = find_header(source, draft, rows, head)
    if at is None or _are_counts(head[at][1]):
        rows.check_separator()
        layout = _without_header(source, draft, head, 0 if at is None else at + 1)
    else:
        line, cells = head[at]
        draft.ignore("lines above the header", (" ".join(row) for _, row in head[:at]))
        draft.how.append(f"header on line {line}")
        layout = Layout(at + 1, len(cells), header=cells)
        try:
            _name_columns(draft, layout, cells, [row for _, row in head[at + 1 :]])
        except ValueError as error:
            raise source.error(error, line) from None
    kinds = dict(zip(layout.ends, ENDS, strict=True)) | {at: key for at, (key, _) in layout.roles}
    if max(kinds) >= layout.width:
        raise source.error(f"it has {layout.width} columns, fewer than --columns lists")
    names = layout.header or [""] * layout.width
    draft.ignore("columns", (name or at + 1 for at, name in enumerate(names) if at not in kinds))
    draft.how.append(f"columns {','.join(kinds.get(at, '-') for at in range(layout.width))}")
    return layout


def without_comment(cells: list[str]) -> list[str]:
    """One may follow the two ends."""
    return cells[: next((at for at, cell in enumerate(cells) if at > 1 and cell[:1] == "#"), None)]


def _are_counts(cells: list[str]) -> bool:
    return len(cells) == 2 and all(re.fullmatch(r"[0-9]{1,9}", cell) for cell in cells)


def _place_columns(draft: Draft, layout: Layout) -> bool:
    """Returns whether the options list the columns in order."""
    places = {key: at for key, at in draft.options.columns.items() if isinstance(at, int)}
    if places:
        layout.ends = places.pop("source"), places.pop("target")
        named = dict(enumerate(map(draft.recognise, layout.header or ())))
        layout.roles = tuple(
            (at, role if (role := named.get(at)) and role[0] == key else (key, None))
            for key, at in places.items()
        )
    return "source" in draft.options.columns and isinstance(draft.options.columns["source"], int)


def _name_columns(draft: Draft, layout: Layout, names: list[str], rows: list[list[str]]) -> None:
    if _place_columns(draft, layout):
        return
    roles = {at: role for at, name in enumerate(names) if (role := draft.role(name))}
    if len({key for key, _ in roles.values()}) < len(roles):
        raise ValueError("two columns give the same attribute; keep one, or give --columns")
    chosen = {key: at for at, (key, _) in roles.items() if key in ENDS}
    layout.roles = tuple((at, role) for at, role in roles.items() if role[0] not in ENDS)
    ends = (
        (chosen["source"], chosen["target"]) if chosen else usual_ends(names) or likely_ends(names)
    )
    layout.ends = ends or _first_two(names[: min(roles, default=len(names))], rows)


def _first_two(names: list[str], rows: list[list[str]]) -> Ends:
    """The ends are the first two columns, unless one is an index or a third holds nodes too."""
    a, b, *others = [{row[at] for row in rows if at < len(row)} for at in range(max(len(names), 2))]
    rivalled = others and (not a & b or any(other & (a | b) for other in others))
    if len(names) < 2 or names[0].lower() in ("", "id", "index", "#") or rivalled:
        raise ValueError("cannot tell which columns are the ends; give --columns source=A,target=B")
    return 0, 1


def _without_header(source: Source, draft: Draft, head: list[Row], start: int) -> Layout:
    rows = [without_comment(cells) for _, cells in head]
    width = len(rows[-1])
    counts = rows[start - 1] if start else None
    if not start and _are_counts(rows[0]) and width > 2:
        counts, start = rows[0], 1
    elif not start and width > 1 and _are_counts([" ".join(row) for row in rows[:2]]):
        counts, start = [*rows[0], *rows[1]], 2
    elif not start and len(rows[0]) == 1 < width:
        draft.note(f"took line {head[0][0]} for a title")
        start = 1
    if start >= len(rows):
        raise source.error("the file holds no links")
    line, first, rest = head[start][0], rows[start], rows[start + 1 :]
    layout = Layout(start, len(first), counts=(counts and list(map(int, counts))) or None)
    draft.how.append("counts above the links" if counts else "no header")
    if _place_columns(draft, layout) or _take_comment(source, draft, layout, line):
        return layout
    numbered = len(rest) > 1 and all(cell.isdecimal() for row in rest for cell in row[:2])
    worded = numbered and not any(cell.isdecimal() for cell in first[:2])
    if len(first) not in (2, 3) or (worded and source.options.header is None):
        raise source.error(_UNCLEAR + (". If this line is a header, give --header" * worded), line)
    if len(first) == 3:
        layout.roles, layout.assumed = ((2, (draft.plain, None)),), not first[2].startswith("{")
    return layout


def _take_comment(source: Source, draft: Draft, layout: Layout, line: int) -> bool:
    """A comment just above the links may name their columns, as ``# src dst rate_mbps`` does."""
    above = [text for text in islice(source.raw_lines(), line - 1) if text.strip()]
    names = re.findall(r"[^\s,;|#%]+", "".join(above[-1:]))
    roles = [draft.recognise(name) for name in names[2:]]
    clear = [role for role in roles if role and (role[1] or role[0] == "cost")]
    if len(names) != layout.width or not usual_ends(names[:2]) or len(dict(clear)) < len(roles):
        return False
    layout.roles = tuple(enumerate(clear, 2))
    return True
