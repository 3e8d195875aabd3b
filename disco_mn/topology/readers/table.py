"""Edge lists and CSV, as programs write them and as spreadsheets save them."""

import ast
import csv
import re
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from typing import Any

from disco_mn.topology.model import Builder, Link, Node, Topology
from disco_mn.topology.readers.attributes import link_values, parse, recognise
from disco_mn.topology.source import Source

LOOKAHEAD = 50
_ENDS = [
    ("source", "target"),
    ("source", "destination"),
    ("from", "to"),
    ("src", "dst"),
    ("src", "dest"),
    ("node1", "node2"),
    ("nodea", "nodeb"),
    ("fromnodeid", "tonodeid"),
]
_DECIMAL_COMMA = re.compile(r"([-+]?\d+),(\d+[^,.]*)")
_THOUSANDS = re.compile(r"[1-9]\d{0,2}\.\d{3}(\D.*)?")

Row = tuple[int, list[str]]
Column = tuple[int, str, str | None]


def read_table(source: Source) -> Topology:
    # SNAP lists an undirected link from both ends, and says so in a comment.
    builder = Builder(source.name, both_ways="# Directed graph" in source.text[:1000])
    delimiter = _delimiter(source)
    rows = _rows(source, delimiter)
    head = list(islice(rows, LOOKAHEAD))
    skipped, (first, second), columns, width = _layout(source, head, builder.notices)
    commas = delimiter == ";" and re.search(r"\d,\d", source.text)
    lone = []
    for line, cells in chain(head[skipped:], rows):
        try:
            if len(cells) > width or (len(cells) < width and not skipped):
                raise ValueError(f"it has {len(cells)} values, where other lines have {width}")
            cells += [""] * (width - len(cells))
            a, b = cells[first], cells[second]
            if a and not b and not any(cells[at] for at, _, _ in columns):
                builder.nodes.setdefault(a, Node(a))
                lone.append(line)
            elif not a or not b:
                raise ValueError("a link needs both its ends")
            else:
                builder.add_link(
                    Link(a, b, **_values(cells, columns, bool(commas), builder.notices))
                )
        except ValueError as error:
            raise source.error(error, line) from None
    if lone:
        builder.notices.append(
            f"took a lone value for a node on line {lone[0]} ({len(lone)} in all)"
        )
    return builder.build()


def _values(
    cells: list[str], columns: list[Column], commas: bool, notices: list[str]
) -> dict[str, Any]:
    values: dict[str, Any] = {}
    for at, key, unit in columns:
        if (text := cells[at]).startswith("{"):  # NetworkX's edge lists.
            try:
                values |= link_values(dict(ast.literal_eval(text[:10_000])), notices)
            except (SyntaxError, TypeError, RecursionError, MemoryError):
                raise ValueError(f"{text[:40]!r} is not a dictionary of attributes") from None
        elif text:
            if commas and _THOUSANDS.fullmatch(text):
                raise ValueError(f"{text!r} is ambiguous among decimal commas; drop the point")
            match = _DECIMAL_COMMA.fullmatch(text) if commas else None
            values[key] = parse(key, f"{match[1]}.{match[2]}" if match else text, unit)
    return values


def _is_content(line: str) -> bool:
    return bool(line.strip()) and not line.lstrip().startswith(("#", "%", "sep="))


def _delimiter(source: Source) -> str | None:
    """The mark that most lines share, or None for plain spaces."""
    if declared := re.match(r'"?sep=(.)', source.text):
        return declared[1]
    lines = list(filter(_is_content, source.text[: 1 << 16].split("\n")))[:LOOKAHEAD]
    bare = [re.sub(r'"[^"]*"|\{.*\}', "", line).strip(" ") for line in lines]
    shares = {mark: sum(mark in line for line in bare) for mark in "\t;|,"}
    best = max(shares, key=shares.__getitem__)
    spaced = all(re.fullmatch(r"[^\s,]+ +[^\s,]+ +\d+,\d+", line) for line in bare if "," in line)
    return best if 2 * shares[best] >= len(lines) and not (best == "," and spaced) else None


def _rows(source: Source, delimiter: str | None) -> Iterator[Row]:
    lines = (line if _is_content(line) else "" for line in source.raw_lines())
    rows: Iterable[Row]
    if delimiter is None:
        rows = (
            (at, line.split(None, 2 if "{" in line else -1)) for at, line in enumerate(lines, 1)
        )
    else:
        reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
        rows = ((reader.line_num, cells) for cells in reader)
    try:
        for line, cells in rows:
            cells = [cell.strip() for cell in cells]
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                yield line, cells
    except csv.Error as error:
        raise source.error(f"not valid CSV: {error}") from None


def _layout(
    source: Source, head: list[Row], notices: list[str]
) -> tuple[int, tuple[int, int], list[Column], int]:
    """How many rows precede the links; the columns of their ends and attributes; the width."""
    for at, (line, cells) in enumerate(head):
        names = [re.sub(r"[\s_-]", "", cell).lower() for cell in cells]
        ends = next(
            ((names.index(a), names.index(b)) for a, b in _ENDS if {a, b} <= set(names)), None
        )
        columns = [(i, *known) for i, cell in enumerate(cells) if (known := recognise(cell))]
        if not ends and columns and columns[0][0] >= 2 and at < 3:
            ends = (0, 1)
        if ends:
            if len({key for _, key, _ in columns}) < len(columns):
                raise source.error("two columns give the same attribute; keep one", line)
            used = {*ends, *(i for i, _, _ in columns)}
            if unused := [repr(cell) for i, cell in enumerate(cells) if cell and i not in used]:
                notices.append(f"ignored the columns {', '.join(unused)}")
            return at + 1, ends, columns, len(cells)
    if head and len(head[0][1]) == 1 < len(head[-1][1]):
        notices.append(f"took line {head[0][0]} for a title")
        del head[0]
    if not head:
        raise source.error("the file holds no links")
    (line, cells), rest = head[0], [row for _, row in head[1:]]
    numbered = len(rest) > 1 and all(cell.isdecimal() for row in rest for cell in row[:2])
    if len(cells) not in (2, 3) or (numbered and not any(cell.isdecimal() for cell in cells[:2])):
        raise source.error(
            "cannot tell what the columns are; begin with a header like 'source,target,cost', "
            "and put # before any other text",
            line,
        )
    return 0, (0, 1), [(2, "cost", None)] * (len(cells) - 2), len(cells)
