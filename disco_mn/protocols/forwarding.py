"""What a protocol declares so that a faster datapath can forward for it.

The ``python``, ``ebpf`` and ``p4`` datapaths know no protocol. They know three families of rules,
and the tables that those rules read.
"""

from collections.abc import Collection, Mapping, Sequence
from enum import IntEnum
from typing import NamedTuple


class Rules(IntEnum):
    """A family of forwarding rules that the faster datapaths can follow.

    docs/wire-format.md gives the modes. forward.c has the same numbers.
    """

    SHORTEST = 0
    """Leave by the port for ``dst``. The header changes only in its hop limit."""
    COMPACT = 1
    """Disco's: go toward ``landmark``, then follow the labels; and take shortcuts."""
    RANDOMIZED = 2
    """RDVRP's: draw an intermediate for each packet, go there, and then to ``dst``."""


class Forwarding(NamedTuple):
    """One router's forwarding tables, in the form that a faster datapath copies."""

    ports: Mapping[int, int]
    """The port toward each name."""
    landmarks: Collection[int] = ()
    """COMPACT: the names in ``ports`` that may stand in a header as its ``landmark``."""
    shortcuts: bool = False
    """COMPACT: whether a packet leaves its route as soon as ``ports`` has its destination..."""
    no_shortcut_flags: int = 0
    """...unless it has one of these flags."""
    intermediates: Sequence[int] = ()
    """RANDOMIZED: the routers to draw from."""
