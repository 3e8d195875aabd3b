"""Edge lists and CSV: a link on each row."""

import ast
import csv
from collections.abc import Iterator
from itertools import chain, islice
from typing import Any

from disco_mn.topology.model import Link, Node
from disco_mn.topology.readers.draft import Draft
from disco_mn.topology.readers.header import doubt_first_row
from disco_mn.topology.readers.layout import Layout, find_layout, without_comment
from disco_mn.topology.readers.rows import Row, Rows
from disco_mn.topology.source import Source
from disco_mn.topology.units import LINK_QUANTITIES, NoUnitError

_OTHERWISE = "if it is not, give --columns, or --format adjacency-list"


def read(source: Source, draft: Draft) -> None:
    # SNAP lists an undirected link from both ends, and says so in a comment.
    draft.both_ways = "# Directed graph" in source.text[:1000]
    rows = Rows(source)
    draft.how.append(rows.describe())
    layout, lone, count = find_layout(source, draft, rows), [], 0
    links = chain(
        islice(rows, layout.start, None), _mistaken_for_comments(source, draft, rows, layout)
    )
    for line, cells in links:
        try:
            if not _add_row(draft, rows, layout, cells):
                lone.append(line)
        except ValueError as error:
            raise source.error(error, line) from None
        count += 1
    if lone:
        draft.note(f"took a lone value for a node on line {lone[0]} ({len(lone)} in all)")
    if layout.assumed and not source.options.ignore_costs:
        draft.note(f"took column 3 for the {draft.plain}; {_OTHERWISE}")
    if layout.counts:
        draft.check_count("link", layout.counts[1], count)
        draft.check_count("node", layout.counts[0], len(draft.nodes), firm=False)
    elif not layout.header and source.options.header is None and count > 1:
        _doubt_first_link(source, draft, next(islice(rows, layout.start, None)), count - 1)


def _mistaken_for_comments(
    source: Source, draft: Draft, rows: Rows, layout: Layout
) -> Iterator[Row]:
    """CSV has no comments of its own, so under a header a full row like ``#3,b`` is a link."""
    for line in source.comments.like_nodes(draft.nodes) if rows.separator and layout.header else ():
        text = source.comments.doubtful[line][: csv.field_size_limit()]
        [cells] = csv.reader([text], delimiter=str(rows.separator), skipinitialspace=True)
        if len(cells) == layout.width:
            del source.comments.doubtful[line]
            draft.note("took rows that begin like '#3' for links; --comments leaves them out")
            yield line, [cell.strip() for cell in cells]


def _add_row(draft: Draft, rows: Rows, layout: Layout, cells: list[str]) -> bool:
    """Returns whether it was a link, and not a node alone."""
    if len(cells) != layout.width:
        cells = _fitted(layout, cells)
    if cells == layout.header and layout.width > 2:
        raise ValueError("the header appears again; keep only the first")
    a, b = cells[layout.ends[0]], cells[layout.ends[1]]
    if "\n" in a or "\n" in b:
        raise ValueError("a name runs over several lines; close the quote above")
    if a and not b and not any(cells[at] for at, _ in layout.roles):
        draft.nodes.setdefault(a, Node(a))
        return False
    if not a or not b:
        raise ValueError("a link needs both its ends")
    draft.add_link(
        Link(a, b, **_values(draft, rows, layout, cells)) if layout.roles else Link(a, b)
    )
    return True


def _fitted(layout: Layout, cells: list[str]) -> list[str]:
    if len(cells) > layout.width:
        cells = without_comment(cells)
    if len(cells) > layout.width or (len(cells) < layout.width and not layout.header):
        raise ValueError(
            f"it has {len(cells)} values, where other lines have {layout.width}; mend it, "
            "put # before any title, or give --format adjacency-list"
        )
    return cells + [""] * (layout.width - len(cells))


def _values(draft: Draft, rows: Rows, layout: Layout, cells: list[str]) -> dict[str, Any]:
    values: dict[str, Any] = {}
    for at, (key, unit) in layout.roles:
        try:
            if (text := cells[at]).startswith("{"):
                values |= draft.values(_dictionary(text))
            elif text:
                values |= draft.value(key, rows.plain_number(text), unit)
        except NoUnitError:
            name = layout.header[at] if layout.header else key
            unit = LINK_QUANTITIES[key].written_in
            raise ValueError(
                f"the {key} {text!r} has no unit; call its column '{name} ({unit})' in the header, "
                f"or give {draft.unit_option(key, unit)}"
            ) from None
        except ValueError as error:
            why = f". Column 3 was taken for the {key}; {_OTHERWISE}" * layout.assumed
            raise ValueError(f"{error}{why}") from None
    return values


def _dictionary(text: str) -> dict[Any, Any]:
    """As in NetworkX's edge lists."""
    try:
        return dict(ast.literal_eval(text[:10_000]))
    except (SyntaxError, TypeError, ValueError, RecursionError, MemoryError):
        raise ValueError(f"{text[:40]!r} is not a dictionary of attributes") from None


def _doubt_first_link(source: Source, draft: Draft, row: Row, others: int) -> None:
    line, (a, b, *more) = row
    if more:
        return
    if a.isdecimal() and b == str(others) and int(a[:9]) >= len(draft.nodes) - 2:
        draft.note(f"took line {line} for a link; if it counts nodes and links, give --header")
    elif a != b:
        rest = (end for link in islice(draft.links, 1, None) for end in (link.a, link.b))
        doubt_first_row(source, draft, row, rest)
