"""Rows of cells, as programs write them and as spreadsheets save them."""

import csv
import re
from collections.abc import Iterable, Iterator
from itertools import islice

from disco_mn.topology.source import Source

LOOKAHEAD = 50
MARKS = ("#", "%")
_DECIMAL_COMMA = re.compile(r"([-+]?\d+),(\d+[^,.]*)")
_THOUSANDS = re.compile(r"[1-9]\d{0,2}\.\d{3}(\D.*)?")

Row = tuple[int, list[str]]
"""The number of a line, and its cells."""


class Rows:
    """The rows of a table in a text file, split into cells.

    Each pass starts from the top. Blank rows and comments are left out.
    """

    def __init__(self, source: Source) -> None:
        self._source = source
        self._declared = re.match(r'"?sep=(.)"?\n', source.text)
        self.separator = self._separator()
        """None stands for spaces."""
        self._commas = self.separator == ";" and bool(re.search(r"\d,\d", source.text))

    def __iter__(self) -> Iterator[Row]:
        rows: Iterable[Row]
        if self.separator is None:
            rows = (
                (at, line.split(None, 2 if "{" in line else -1))
                for at, line in enumerate(self._lines(), 1)
            )
        else:
            reader = csv.reader(self._lines(), delimiter=self.separator, skipinitialspace=True)
            rows = ((reader.line_num, cells) for cells in reader)
        try:
            for line, cells in rows:
                cells = [cell.strip() for cell in cells]
                while cells and not cells[-1]:
                    cells.pop()
                if cells:
                    yield line, cells
        except csv.Error as error:
            raise self._source.error(f"not valid CSV: {error}") from None

    def describe(self) -> str:
        return f"cells separated by {repr(self.separator) if self.separator else 'spaces'}"

    def plain_number(self, text: str) -> str:
        """Where semicolons separate cells, a comma is the decimal mark."""
        if not self._commas:
            return text
        if _THOUSANDS.fullmatch(text):
            raise ValueError(f"{text!r} is ambiguous among decimal commas; drop the point")
        match = _DECIMAL_COMMA.fullmatch(text)
        return f"{match[1]}.{match[2]}" if match else text

    def check_separator(self) -> None:
        """Names may hold commas, as ``0,0 0,1`` do."""
        source, mark = self._source, self.separator
        if mark in (None, "\t") or source.options.format or source.suffix == ".csv":
            return
        rows, name = [line.split() for line in self._head()], rf"[^{mark}\"].*[{mark}].*[^{mark}\"]"
        if all(len(row) in (2, 3) and all(re.fullmatch(name, w) for w in row[:2]) for row in rows):
            raise source.error(
                f"{mark!r} may separate the cells, or be part of names; "
                "give --format csv for the first, or --format edge-list for the second"
            )

    def _lines(self) -> Iterator[str]:
        is_comment = self._source.comments.is_one
        for at, line in enumerate(self._source.raw_lines(), 1):
            text = line.strip()
            skipped = not text or is_comment(text, at, MARKS) or (at == 1 and self._declared)
            yield "" if skipped else line

    def _head(self) -> list[str]:
        return list(islice(filter(None, self._lines()), LOOKAHEAD))

    def _separator(self) -> str | None:
        """The mark that most lines share."""
        if self._declared:
            return self._declared[1]
        lines = [line[: 1 << 16].rstrip("\n") for line in self._head()]
        bare = [re.sub(r'"[^"]*"|\{.*', "", line).strip(" ") for line in lines]
        marks = "\t" if self._source.options.format == "edge-list" else "\t;|,"
        shares = {mark: sum(mark in line for line in bare) for mark in marks}
        best = max(shares, key=shares.__getitem__)
        spaced = all(re.fullmatch(r"[^\s,]+ +[^\s,]+ +\d+,\d+", b) for b in bare if "," in b)
        return best if 2 * shares[best] >= len(lines) and not (best == "," and spaced) else None


def is_number(text: str) -> bool:
    return bool(re.fullmatch(r"[-+]?(\d[\d.,]*|\.\d+)([eE][-+]?\d+)?", text))
