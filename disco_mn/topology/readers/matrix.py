"""An adjacency matrix, with or without the nodes' names along its top and its side."""

from collections.abc import Iterator
from itertools import dropwhile, islice, takewhile

from disco_mn.topology.model import Link
from disco_mn.topology.readers.draft import Draft
from disco_mn.topology.readers.header import usual_ends
from disco_mn.topology.readers.rows import Row, Rows, is_number
from disco_mn.topology.source import Source
from disco_mn.topology.units import LINK_QUANTITIES, NoUnitError, number

_INFINITE = ("inf", "infinity", "∞")
_NO_LINK = ("", "-", *_INFINITE)


def fits(source: Source) -> bool:
    """Only with no link on its diagonal, which rules out an edge list with costs."""
    body = _square(source)
    return bool(body) and all(
        _is_blank(cell) for at, (_, cells) in enumerate(body) for cell in cells[at : at + 1]
    )


def fits_demands(source: Source) -> bool:
    """Names along two sides, or over three columns, rule out a list whatever the diagonal holds."""
    top, *rest = [cells for _, cells in islice(_untitled(Rows(source)), 4)] or [[]]
    names, side = {name.lower() for name in top[1:]}, [cells[0].lower() for cells in rest]
    if len(top) > 2 and not top[0] and 2 * sum(name in names for name in side) > len(side):
        return True
    if usual_ends(top) or not (body := _square(source)):
        return False
    return len(body) > 3 or len(body) < len(top) or fits(source)


def _square(source: Source) -> list[Row]:
    """Return the rows of values if the file is a square of numbers, and otherwise none."""
    rows = Rows(source)
    widest = max((len(cells) for _, cells in islice(_untitled(rows), 3)), default=0)
    if widest < 3 or "source" in source.options.columns:
        return []
    try:
        _, body = _shape(source, list(islice(_untitled(rows), widest + 3)))
    except ValueError:
        return []
    values = (cell for _, cells in body for cell in cells)
    return body if all(is_number(cell) or cell.lower() in _NO_LINK for cell in values) else []


def read(source: Source, draft: Draft) -> None:
    rows = Rows(source)
    names, body = _shape(source, list(_untitled(rows)))
    draft.ignore("lines above the matrix", (cells[0] for _, cells in takewhile(_is_title, rows)))
    draft.both_ways = True
    draft.how.append(rows.describe())
    for name in names:
        draft.declare(name)
    entries = []
    for a, (line, cells) in zip(names, body, strict=True):
        entries += [
            (line, a, b, cell)
            for b, cell in zip(names, cells, strict=False)
            if not _is_blank(cell) or (draft.wants_demands and cell.lower() in _INFINITE)
        ]
    ones = draft.plain == "cost" and all(_equals(cell, 1) for *_, cell in entries)
    valued = not ones or draft.options.columns
    key = next(iter(draft.options.columns), draft.plain)
    draft.how += [f"values are the {key}"] * bool(valued)
    for line, a, b, cell in entries:
        try:
            values = draft.value(key, rows.plain_number(cell), None) if valued else {}
            draft.add_link(Link(a, b, **values))
        except NoUnitError as error:
            option = draft.unit_option(key, LINK_QUANTITIES[key].written_in)
            raise source.error(f"{error}, or give {option}", line) from None
        except ValueError as error:
            raise source.error(error, line) from None


def _is_title(row: Row) -> bool:
    return len(row[1]) == 1 and " " in row[1][0]


def _untitled(rows: Rows) -> Iterator[Row]:
    return dropwhile(_is_title, rows)


def _is_blank(cell: str) -> bool:
    return cell == "0" or cell.lower() in _NO_LINK or _equals(cell, 0)


def _equals(cell: str, value: int) -> bool:
    try:
        return number(cell) == value
    except ValueError:
        return False


def _shape(source: Source, rows: list[Row]) -> tuple[list[str], list[Row]]:
    """The nodes, and the rows of values alone. A row may end in blanks, and so seem short."""
    if not rows:
        raise ValueError("the file holds no matrix")
    (_, top), rest, header = rows[0], rows[1:], source.options.header
    side = [cells[0] for _, cells in rest]
    widest = max(len(cells) for _, cells in rows)
    # The corner above the names may be blank, hold a title, or be missing.
    named = side == top or (side == top[1:] and (header or not is_number(top[0])))
    if header is not False and named and 1 < len(set(side)) == len(side) >= widest - 1:
        return side, [(line, cells[1:]) for line, cells in rest]
    even = all(len(cells) == widest for _, cells in rows)
    if header is not False and even and len(rest) == widest and len(set(top)) == widest:
        return top, rest
    if not header and even and len(rows) == widest:
        return [str(at) for at in range(widest)], rows
    raise ValueError(
        f"{len(rows):,} rows of up to {widest:,} cells are no square matrix; "
        "any names must be the same along its top and its side"
    )
