"""A trace as a table: where its rows begin, and which columns its header names."""

import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from itertools import islice, takewhile
from operator import not_

from disco_mn.topology.mobility.readers.draft import TraceDraft
from disco_mn.topology.mobility.trace import TIME
from disco_mn.topology.model import plural
from disco_mn.topology.readers.header import likely_ends, usual_ends
from disco_mn.topology.readers.rows import LOOKAHEAD, Rows, is_number
from disco_mn.topology.source import Source

MOST_TITLES = 10
STATES = ("up", "down")
_NO_TIMES = ("a", "b", "state")
_SYNONYMS = {
    "time": ("time", "t", "at", "when", "sec", "seconds"),
    "start": ("start", "begin", "first", "onset", "tstart", "tbegin"),
    "end": ("end", "stop", "last", "until", "tend", "tstop"),
    "duration": ("duration",),
    "state": ("state", "status", "event", "action"),
}
_ROLES = {word: role for role, words in _SYNONYMS.items() for word in words}
_FILLER = re.compile(r"time(stamp)?|seen|contact|link|^t[\s_-]|[\s_-]")
_BRACKETED = re.compile(r"(.*?)\s*[(\[]\s*(.+?)\s*[)\]]")
_SUFFIXED = re.compile(r"(.+?)(?:\sin\s|[\s_/])\s*(\w+)")
_THOUSANDS = re.compile(r"[1-9]\d{0,2}\.\d{3}")
_DECIMAL_POINT = r"\d\.(\d\d?\b|\d{4})|(\b0|\d{4})\.\d"
_SPREADSHEET_ERROR = re.compile(r"#[A-Z/0]+[!?]?(?=[,;\t])")


class TraceTable:
    """The rows of a trace, less any titles and header above them."""

    def __init__(self, source: Source) -> None:
        self._source, self._rows = source, Rows(source)
        rows = [(line, self._unquoted(cells)) for line, cells in islice(self._rows, LOOKAHEAD)]
        self.header: list[str] = []
        self.columns: dict[str, int] = {}
        """The place of each role that the header names. The ends are ``a`` and ``b``."""
        self.units: dict[str, str] = {}
        self._titles: list[tuple[int, list[str]]] = []
        self._start = 0
        for at, (_, cells) in enumerate(rows[:MOST_TITLES]):
            if self._take_header(cells, [row for _, row in rows[at + 1 :]]):
                self._start, self._titles = at + 1, rows[:at]
                break
        else:
            begins = (at for at, (_, cells) in enumerate(rows[:MOST_TITLES]) if _is_entry(cells))
            self._start = next(begins, 0)
            self._titles = rows[: self._start]
            if rows:
                self._take_comment(rows[self._start][0], [row for _, row in rows[self._start :]])
        blanks = (sum(1 for _ in takewhile(not_, cells)) for _, cells in rows[self._start :])
        self._indent = 0 if self.header else min(blanks, default=0)
        """How many blank columns a spreadsheet has put before rows without a header."""
        self.head = [cells[self._indent :] for _, cells in rows[self._start :]]
        """The first rows."""
        self._may_group = self._rows.separator == ";" and not source.has(_DECIMAL_POINT)

    @property
    def is_bare(self) -> bool:
        """Whether it has rows, and no header says what they hold."""
        return bool(self.head) and not self.header

    def first_rows(self, count: int) -> Iterator[list[str]]:
        rows = islice(self._rows, self._start, self._start + count)
        return (self._unquoted(cells)[self._indent :] for _, cells in rows)

    def count_cells(self) -> int:
        """Count quickly, for a limit on size."""
        lines = (line for line in self._source.raw_lines() if line[0] != "#")
        return sum(len(line.strip().split(self._rows.separator)) for line in lines)

    def number(self, text: str) -> str:
        """Return a number with a decimal point. Among semicolons, 20.000 may be 20000."""
        if self._may_group and _THOUSANDS.fullmatch(text):
            raise ValueError(f"{text!r} is ambiguous; write {text.replace('.', '')} or {text}0")
        return self._rows.plain_number(text)

    def read_rows(self, draft: TraceDraft, take: Callable[[list[str]], None]) -> None:
        """Hand each row's cells to ``take``. A ValueError is blamed on the row's line."""
        self._account_for_titles(draft)
        for line, cells in islice(self._rows, self._start, None):
            try:
                if self._indent and any(cells[: self._indent]):
                    raise ValueError("it begins in an earlier column than the rows above; move it")
                take(self._unquoted(cells)[self._indent :])
            except ValueError as error:
                raise self._source.error(error, line) from None
        for line, text in self._source.comments.doubtful.items():
            if spoilt := _SPREADSHEET_ERROR.match(text):
                raise self._source.error(f"{spoilt[0]} is a spreadsheet's error; mend it", line)

    def read_columns(
        self, draft: TraceDraft, order: Sequence[str], take: Callable[..., None]
    ) -> None:
        """Hand ``take`` each row's values of these roles, with times in seconds.

        Without a header, ``order`` is also the order of the columns.
        """
        if missing := [role for role in order if self.header and role not in self.columns]:
            raise ValueError(f"its header names no {missing[0]}; write '{','.join(order)}'")
        places = [self.columns.get(role, at) for at, role in enumerate(order)]
        times = [
            (at, self.units.get(role)) for at, role in enumerate(order) if role not in _NO_TIMES
        ]
        needed, width = max(places) + 1, len(self.header or max(self.head, key=len, default=[]))

        def take_row(cells: list[str]) -> None:
            if not needed <= len(cells) <= max(width, needed):
                layout = ",".join(self.header or order)
                raise ValueError(
                    f"it has {plural(len(cells), 'value')}; write each row as '{layout}'"
                )
            if cells == self.header:
                raise ValueError("the header appears again; keep only the first")
            values: list[object] = [cells[place] for place in places]
            for at, unit in times:
                values[at] = draft.time(self.number(cells[places[at]]), unit)
            take(*values)

        self.read_rows(draft, take_row)
        names = self.header or [str(at + 1) for at in range(width)]
        draft.ignore("columns", (n or at + 1 for at, n in enumerate(names) if at not in places))
        roles = dict(zip(places, order, strict=True))
        draft.how.append(f"columns {','.join(roles.get(at, '-') for at in range(width))}")
        if roles.get(0) in ("a", "b"):
            self._source.check_comments(draft.nodes)

    def _account_for_titles(self, draft: TraceDraft) -> None:
        """A header that was not understood might give another unit or order, so it is refused."""
        draft.how.append(self._rows.describe())
        if self._titles and self.is_bare and len(self._titles[-1][1]) == len(self.head[0]):
            line, cells = self._titles[-1]
            raise self._source.error(
                f"{' '.join(cells)[:60]!r} may be a header, but its names are unknown; remove it, "
                "or write one like 'time (s),a,b,state' or 'a,b,start (s),end (s)'",
                line,
            )
        draft.ignore("lines above the rows", (" ".join(cells) for _, cells in self._titles))

    def _unquoted(self, cells: list[str]) -> list[str]:
        if self._rows.separator is None and '"' in "".join(cells):
            return [cell.strip('"') for cell in cells]
        return cells

    def _take_comment(self, line: int, rows: list[list[str]]) -> None:
        """A comment just above the rows may be their header, as ``# t_ms a b state`` is."""
        above = [text for text in islice(self._source.raw_lines(), line - 1) if text.strip()]
        if above and not self._titles:
            cells = _with_units(re.findall(r"[^\s,;|#%]+", above[-1]))
            if len(cells) == len(rows[0]) and _ends(cells, []):
                self._take_header(cells, rows)

    def _take_header(self, cells: list[str], rows: list[list[str]]) -> bool:
        """Take a row for the header if it names a time and two ends, and holds no number."""
        names = cells if self._rows.separator else _with_units(cells)
        if len(names) < 3 or any(map(is_number, names)):
            return False
        found = {at: role for at, name in enumerate(names) if (role := _role(name))}
        for at in range(len(names)):
            values = {row[at].lower() for row in rows if at < len(row)}
            if values and values <= {*STATES}:
                found = {k: role for k, role in found.items() if role[0] != "state"}
                found[at] = ("state", None)
        columns = {role: at for at, (role, _) in found.items()}
        ends = _ends(names, [at for at, name in enumerate(names) if name and at not in found])
        if not ends or len(columns) < len(found) or not columns.keys() & {"time", "start"}:
            return False
        self.header, self.columns = names, columns | {"a": ends[0], "b": ends[1]}
        self.units = _units(dict(found.values()))
        return True


def table_of(source: Source) -> TraceTable:
    return source.parsed(TraceTable)


def _is_entry(cells: list[str]) -> bool:
    """Whether a row without a header above it is more like the trace's own than like a title."""
    numbers = sum(cell[:1].isdecimal() or is_number(cell) for cell in cells)
    return len(cells) > 2 and (
        2 * numbers >= len(cells)
        or (len(cells) == 3 and is_number(cells[0]))
        or any(cell.lower() in STATES for cell in cells[3:5])
    )


def _with_units(words: Iterable[str]) -> list[str]:
    """Where spaces separate the cells, ``time (ms)`` has come apart."""
    return re.findall(r"\S+(?: [(\[][^\s)\]]+[)\]])?", " ".join(words))


def _role(name: str) -> tuple[str, str | None] | None:
    """Return what a column holds, and the unit that its name gives."""
    text, unit = unicodedata.normalize("NFKC", name).strip().lower(), None
    bracketed, suffixed = _BRACKETED.fullmatch(text), _SUFFIXED.fullmatch(text)
    if match := bracketed or (suffixed if suffixed and suffixed[2] in TIME.units else None):
        text, unit = match[1], match[2]
    word = _FILLER.sub("", text) or ("time" if "time" in text else "")
    return (_ROLES[word], unit) if word in _ROLES else None


def _ends(names: list[str], free: list[int]) -> tuple[int, int] | None:
    """Find the columns of the two nodes: by their names, or as the only two that are ``free``."""
    lower = [name.lower() for name in names]
    for a, b in (("a", "b"), ("i", "j")):
        if a in lower and b in lower:
            return lower.index(a), lower.index(b)
    ends = usual_ends(names) or likely_ends(names)
    return ends or ((free[0], free[1]) if len(free) == 2 else None)


def _units(given: Mapping[str, str | None]) -> dict[str, str]:
    """Return each role's unit. In ``start (ms),end``, the one that is named holds for both."""
    named = {role: unit for role, unit in given.items() if unit and role != "state"}
    if len(set(named.values())) == 1 and "duration" not in given:
        return dict.fromkeys(given, next(iter(named.values())))
    return named
