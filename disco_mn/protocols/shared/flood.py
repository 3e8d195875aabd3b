"""Telling every router one record from each, of which the newest counts."""

import typing
from collections.abc import Callable
from typing import Any, Generic, TypeVar, cast

from disco_mn.protocols.shared.context import Context
from disco_mn.protocols.shared.links import Link, Links
from disco_mn.protocols.shared.vector import MAX_ORIGINS


class _Stamped(typing.Protocol):
    @property
    def origin(self) -> int: ...
    @property
    def stamp(self) -> int: ...


_R = TypeVar("_R", bound=_Stamped)


class Flood(Generic[_R]):
    """Spreads one record from each router to all, and keeps the newest of each.

    Stamps are times, so a router that restarts outbids what it said before.
    """

    def __init__(
        self, context: Context, links: Links, kind: type[_R], on_change: Callable[[], None]
    ) -> None:
        self.newest: dict[int, _R] = {}
        self._context = context
        self._links = cast("Any", links)  # No type says both tuple and _Stamped.
        self._on_change = on_change
        self._links.handle(kind, self._on_record)
        links.on_up.append(self._greet)

    def publish(self, item: _R) -> None:
        self.newest[item.origin] = item
        self._links.broadcast((type(item), item.origin), item)
        self._on_change()

    def _greet(self, link: Link) -> None:
        for origin, item in self.newest.items():
            self._links.send(link, (type(item), origin), item)

    def _on_record(self, link: Link, item: _R) -> None:
        old = self.newest.get(item.origin)
        if item.origin == self._context.me or (old and item.stamp <= old.stamp):
            return
        if not old and len(self.newest) >= MAX_ORIGINS:
            self._context.counters["drop.table-full"] += 1
            return
        self.newest[item.origin] = item
        self._links.broadcast((type(item), item.origin), item, but=link)
        self._on_change()
