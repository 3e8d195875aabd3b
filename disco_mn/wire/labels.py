"""Explicit routes: one label a hop, each as wide as the router that reads it needs.

A route does not mark where its labels end. Each router knows its own width, reads that many bits
at the packet's cursor, and moves the cursor on.
"""

from functools import lru_cache
from typing import NamedTuple

MAX_ROUTE_BITS = 512
"""The longest route that a data header may carry."""

ROUTES_REMEMBERED = 4096
"""Most routes have a few bits, so the same ones are packed and unpacked again and again."""


def label_width(labels: int) -> int:
    """Bits a hop at a router with this many labels: ⌈log₂ labels⌉, and at least one."""
    return max(1, (labels - 1).bit_length())


class Route(NamedTuple):
    """An explicit route, as ``length`` bits of labels. The first hop is the top of ``bits``."""

    bits: int = 0
    length: int = 0

    def then(self, later: "Route") -> "Route":
        """This route, followed by ``later``."""
        return Route(self.bits << later.length | later.bits, self.length + later.length)

    def label_at(self, cursor: int, width: int) -> int | None:
        """The label that starts at bit ``cursor``, or None if the route ends before it does."""
        spare = self.length - cursor - width
        return self.bits >> spare & (1 << width) - 1 if spare >= 0 else None

    def pack(self) -> bytes:
        """The bits, padded with zeros on the right to whole 32-bit words."""
        size = packed_size(self.length)
        return (self.bits << 8 * size - self.length).to_bytes(size, "big")

    @classmethod
    def unpack(cls, data: bytes, length: int) -> "Route":
        """Invert :meth:`pack`. ``data`` must have ``packed_size(length)`` bytes."""
        return cls(int.from_bytes(data, "big") >> 8 * len(data) - length, length)

    def __str__(self) -> str:
        return f"{self.bits:0{self.length}b}" if self.length else "-"


NO_ROUTE = Route()
unpack_route = lru_cache(ROUTES_REMEMBERED)(Route.unpack)


def packed_size(length: int) -> int:
    """The bytes that a route of ``length`` bits takes on the wire."""
    return (length + 31) // 32 * 4
