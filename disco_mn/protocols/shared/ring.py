"""Arithmetic on the circle of names, for every protocol that keeps a ring."""

from bisect import bisect_left, bisect_right, insort
from collections.abc import Iterable

from disco_mn.wire.names import NAME_SPACE


def gap(start: int, end: int) -> int:
    """How far it is clockwise from one name to another."""
    return (end - start) % NAME_SPACE


class Ring:
    """A set of names in circular order. Asking an empty one for a single name is an error."""

    __slots__ = ("names",)

    def __init__(self, names: Iterable[int] = ()) -> None:
        self.names = sorted(set(names))

    def __len__(self) -> int:
        return len(self.names)

    def add(self, name: int) -> None:
        """``name`` must be new."""
        insort(self.names, name)

    def remove(self, name: int) -> None:
        """``name`` must be there."""
        del self.names[bisect_left(self.names, name)]

    def at_or_after(self, key: int) -> int:
        return self.names[bisect_left(self.names, key) % len(self.names)]

    def at_or_before(self, key: int) -> int:
        """The closest name that is not past ``key``."""
        return self.names[bisect_right(self.names, key) - 1]

    def nearest(self, key: int, but: int | None = None) -> int:
        """The closest name on either side, other than ``but`` if there is another."""
        above, below = self.at_or_after(key), self.at_or_before(key)
        above = self.at_or_after(above + 1) if above == but else above
        below = self.at_or_before(below - 1) if below == but else below
        return above if gap(key, above) <= gap(below, key) else below

    def before(self, key: int, count: int) -> set[int]:
        """The ``count`` names before ``key``, or all if there are fewer; never ``key`` itself."""
        names, at = self.names, bisect_left(self.names, key)
        return {names[at - step] for step in range(1, min(count, len(names)) + 1)} - {key}

    def after(self, key: int, count: int) -> set[int]:
        names, at = self.names, bisect_right(self.names, key) - len(self.names)
        return {names[at + step] for step in range(min(count, len(names)))} - {key}

    def around(self, key: int, side: int) -> set[int]:
        return self.before(key, side) | self.after(key, side)
