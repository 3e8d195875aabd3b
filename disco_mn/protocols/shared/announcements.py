"""The records of path vector and distance vector. Each goes to a neighbour."""

from enum import IntEnum
from typing import Annotated, NamedTuple

from disco_mn.wire.records import U8, U16, U32, U64, Labels, Name, Names, Shown, record


class Role(IntEnum):
    """Whether a router is a landmark, and why."""

    ORDINARY = 0
    DRAWN = 1
    PROMOTED = 2


@record(3)
class Announce(NamedTuple):
    """The sender's route to ``origin``."""

    origin: Name
    seqno: U32
    term: U32
    """Changes whenever the origin starts as a landmark with an empty database."""
    cost: U64
    reach: U64
    """Under S4: how far from the origin this announcement is wanted."""
    hops: U16
    role: Annotated[U8, Shown(names=Role)]
    route: Labels
    """Labels from the origin to the sender; only for a landmark within the sender's radius."""
    path: Names
    """Routers from the origin to the sender; empty under distance vector."""
    residents: Names
    """Host names at the origin, if it is in the sender's vicinity."""


@record(4)
class Withdraw(NamedTuple):
    """A record that says that the sender no longer has a route to ``origin``."""

    origin: Name


@record(5)
class SeqnoRequest(NamedTuple):
    """A record that asks, hop by hop, that ``origin`` announce at least this sequence number."""

    origin: Name
    seqno: U32


@record(7)
class Refresh(NamedTuple):
    """A record that asks a neighbour to repeat its route to ``origin``, or all if that is 0."""

    origin: Name


@record(35)
class Radius(NamedTuple):
    """A record that says how far from the sender a router may be for it to want the route.

    It wants none that ranks after this, but for landmarks.
    """

    cost: U64
    tie: Annotated[U64, Shown(hex=True)]
    """Among routers at that cost: the name, with its halves swapped."""
