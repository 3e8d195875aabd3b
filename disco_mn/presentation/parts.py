"""What a report is made of. The terminal, the page and notebooks all show these."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, TypeVar

from disco_mn.presentation.charts import Chart

_T = TypeVar("_T")
_K = TypeVar("_K", bound=Hashable)


class Table(NamedTuple):
    """Rows of text. The first ``text_columns`` name a row, and the rest hold its figures."""

    title: str
    columns: Sequence[str]
    rows: Sequence[Sequence[str]]
    text_columns: int = 1
    note: str = ""
    """How to read the figures. It goes beneath them."""


class Alarm(str):
    """A note that casts doubt on the figures beside it."""


@dataclass
class Section:
    """One titled part of a report."""

    title: str
    notes: list[str] = field(default_factory=list)
    tables: list[Table] = field(default_factory=list)
    figures: dict[str, Sequence[Chart]] = field(default_factory=dict)
    """By the name that their files take."""
    terms: dict[str, str] = field(default_factory=dict)
    """The meaning of each word that a newcomer to its tables may not know."""


def cell(value: float | None, form: str = ".3f") -> str:
    """Write a figure for a table, or a dash if there is none."""
    return "-" if value is None else format(value, form)


def grouped(items: Iterable[_T], key: Callable[[_T], _K]) -> dict[_K, list[_T]]:
    groups = defaultdict(list)
    for item in items:
        groups[key(item)].append(item)
    return dict(groups)
