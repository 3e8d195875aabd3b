"""YAML that users write. Every scalar stays text as typed, and remembers its line.

The caller says what it expects of each item, so ``no`` and ``007`` are never taken for a boolean
or a number, and an error can name its place.
"""

from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, TypeVar

import yaml

from disco_mn.errors import InputError, unknown
from disco_mn.topology.source import Source

MAX_DEPTH = 32
MAX_ALIASED = 1_000_000
"""How many items aliases may add to a document."""

_T = TypeVar("_T")
_Loader = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
_TRUTH = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}


@dataclass(slots=True)
class Item:
    """A scalar, list or mapping. ``value`` is None where the file left a blank."""

    source: Source
    line: int
    value: "str | list[Item] | dict[str, Item] | None"
    size: int = 1

    def error(self, cause: object) -> InputError:
        return self.source.error(cause, self.line)

    @property
    def blank(self) -> bool:
        """Programs write ``null`` where people write nothing."""
        return self.value in (None, "null", "~")

    def text(self) -> str:
        if not isinstance(self.value, str):
            raise self.error(f"expected a single value, found {self._kind()}")
        return self.value

    def parse(self, parser: Callable[[str], _T]) -> _T:
        text = self.text()
        try:
            return parser(text)
        except ValueError as error:
            raise self.error(error) from None

    def choice(self, what: str, choices: Collection[str]) -> str:
        if (text := self.text()) not in choices:
            raise self.error(unknown(what, text, choices))
        return text

    def truth(self) -> bool:
        if (value := _TRUTH.get(self.text().lower())) is None:
            raise self.error(f"expected true or false, found {self.value!r}")
        return value

    def items(self) -> "list[Item]":
        """The members of a list. Anything else counts as a list of one, and a blank as none."""
        if self.value is None:
            return []
        return self.value if isinstance(self.value, list) else [self]

    def mapping(self) -> "dict[str, Item]":
        if self.blank:
            return {}
        if not isinstance(self.value, dict):
            raise self.error(f"expected 'key: value' pairs, found {self._kind()}")
        return self.value

    def fields(self, known: Collection[str], required: Collection[str] = ()) -> "dict[str, Item]":
        """A mapping with fixed keys, in any case. Keys left blank are left out."""
        found: dict[str, Item] = {}
        for written, item in self.mapping().items():
            key = written.strip().lower()
            if key not in known:
                raise item.error(unknown("key", written, known))
            if key in found:
                raise item.error(f"the key {key!r} appears twice; keep one")
            if item.value is not None:
                found[key] = item
        for key in required:
            if key not in found:
                raise self.error(f"the key {key!r} is missing")
        return found

    def plain(self) -> Any:
        """Return it as text, lists and dicts, with each key spelt as :func:`option_key` does."""
        if isinstance(self.value, dict):
            return {option_key(key): item.plain() for key, item in self.value.items()}
        return (
            [item.plain() for item in self.value] if isinstance(self.value, list) else self.text()
        )

    def check_format(self, newest: int) -> None:
        """Refuse a document from a later release. A missing ``format`` means 1."""
        item = self.mapping().get("format")
        if item and item.text() not in map(str, range(1, newest + 1)):
            raise item.error(
                f"format {item.value} is unknown; this disco-mn reads up to {newest}, so upgrade it"
            )

    @contextmanager
    def blamed(self) -> Iterator[None]:
        """Give a ValueError in the block this item's line."""
        try:
            yield
        except InputError:
            raise
        except ValueError as error:
            raise self.error(error) from None

    def _kind(self) -> str:
        if isinstance(self.value, str):
            return repr(self.value[:40])
        return (
            "a list" if isinstance(self.value, list) else "a mapping" if self.value else "nothing"
        )


def option_key(written: str) -> str:
    """Spell a key as Python does, whatever its case and its hyphens."""
    return written.strip().lower().replace("-", "_")


def read_document(source: Source) -> Item:
    try:
        return _Composer(source).document()
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else None
        tabs = line and "\t" in "".join(source.text.split("\n")[line - 1 : line])
        hint = "; indent with spaces, not tabs" if tabs else ""
        raise source.error(f"not valid YAML: {error.problem}{hint}", line) from None
    except yaml.YAMLError as error:
        raise source.error(f"not valid YAML: {str(error).splitlines()[0]}") from None


class _Composer:
    """Builds items from the parser's events, which lets it stop a bomb before it grows."""

    def __init__(self, source: Source) -> None:
        self._source = source
        self._events: Iterator[yaml.Event] = yaml.parse(source.text, _Loader)
        self._anchors: dict[str, Item] = {}
        self._aliased = 0

    def document(self) -> Item:
        roots = [self._item(e, 0) for e in self._events if isinstance(e, yaml.NodeEvent)]
        roots = [root for root in roots if root.value is not None]
        if len(roots) > 1:
            raise roots[1].error("a second YAML document begins; keep one to a file")
        if not roots:
            raise self._source.error("the file is empty")
        return roots[0]

    def _item(self, event: yaml.NodeEvent, depth: int) -> Item:
        item = Item(self._source, event.start_mark.line + 1 if event.start_mark else 0, None)
        if depth > MAX_DEPTH:
            raise item.error(f"nested deeper than {MAX_DEPTH} levels, which is the limit")
        if isinstance(event, yaml.AliasEvent):
            return self._alias(str(event.anchor), item)
        if isinstance(event, yaml.ScalarEvent):
            item.value = event.value if event.value or event.style else None
        else:
            children = []
            while isinstance(child := next(self._events), yaml.NodeEvent):
                children.append(self._item(child, depth + 1))
            item.size += sum(child.size for child in children)
            is_list = isinstance(event, yaml.SequenceStartEvent)
            item.value = children if is_list else _pair_up(children)
        if event.anchor:
            self._anchors[event.anchor] = item
        return item

    def _alias(self, anchor: str, here: Item) -> Item:
        if anchor not in self._anchors:
            raise here.error(f"the alias *{anchor} has no finished anchor before it")
        target = self._anchors[anchor]
        self._aliased += target.size
        if self._aliased > MAX_ALIASED:
            raise here.error(f"aliases expand to more than {MAX_ALIASED:,} items, the limit")
        return Item(here.source, here.line, target.value, target.size)


def _pair_up(children: list[Item]) -> dict[str, Item]:
    merged: dict[str, Item] = {}
    own: dict[str, Item] = {}
    for key, value in zip(children[::2], children[1::2], strict=True):
        if key.value == "<<" and not isinstance(value.value, str):
            for base in reversed(value.items()):
                merged.update(base.mapping())
        elif key.text() in own:
            raise key.error(f"the key {key.value!r} appears twice; keep one")
        else:
            value.line = key.line
            own[key.text()] = value
    return merged | own
