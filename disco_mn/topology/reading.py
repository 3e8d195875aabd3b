"""What the readers of topologies, traces and demands share: a format, and a record of a reading."""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from disco_mn.topology.source import Source

MOST_LISTED = 12
_D = TypeVar("_D")


@dataclass(frozen=True)
class Format(Generic[_D]):
    """One file format: how to read it into a draft, and how to recognise it."""

    read: Callable[[Source, _D], None]
    fits: Callable[[Source], object] = lambda source: False
    """Whether the content is plainly of this format."""
    endings: tuple[str, ...] = ()


class Notes:
    """What a reader has decided, assumed and ignored so far."""

    def __init__(self) -> None:
        self.notices: list[str] = []
        self.how: list[str] = []
        """What the reader decided, for ``topo info``."""
        self._ignored: dict[str, dict[str, None]] = defaultdict(dict)

    def note(self, text: str) -> None:
        if text not in self.notices:
            self.notices.append(text)

    def ignore(self, what: str, names: Iterable[Any]) -> None:
        """``what`` is in the plural, as in "node attributes"."""
        for name in names:
            self._ignored[what][str(name)] = None

    def keep(self, what: str, found: Iterable[Any], used: Collection[str]) -> None:
        """Ignore all of ``found`` but those ``used``."""
        self.ignore(what, (name for name in found if name not in used))

    def note_ignored(self) -> None:
        if self._ignored:
            kinds = "; ".join(
                f"the {what} {listed(names)}" for what, names in self._ignored.items()
            )
            self.note(f"ignored {kinds}")

    def read_as(self, format_name: str, source: Source) -> str:
        return "; ".join([format_name, source.encoding, *self.how])


def listed(names: Collection[str]) -> str:
    shown = ", ".join(repr(name[:60]) for name, _ in zip(names, range(MOST_LISTED), strict=False))
    return shown + (f" and {len(names) - MOST_LISTED:,} more" if len(names) > MOST_LISTED else "")
