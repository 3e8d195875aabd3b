"""ROFL's records. LinkState goes to a neighbour; the others are routed."""

from typing import Annotated, NamedTuple

from disco_mn.wire.records import U8, U64, Blob, Name, Names, Shown, U32s, U64s, record


@record(9)
class LinkState(NamedTuple):
    """The links of ``origin``, flooded to every router."""

    origin: Name
    stamp: U64
    boot: U64
    """When the origin started."""
    member: Name
    """Its ID on the ring."""
    width: Annotated[U8, Shown(default=1)]
    neighbours: Names
    costs: U64s
    labels: U32s


@record(28)
class Join(NamedTuple):
    """A record that opens or updates the pointers from the sender's ``member`` to ``target``."""

    member: Name
    target: Name
    asks: U8
    """Whether the sender awaits a Join in return."""
    ephemeral: U8
    key: Blob
    signature: Blob
    near: Names
    near_routers: Names
    """The IDs nearest to ``target`` that the sender knows, and where each is resident."""


@record(29)
class Teardown(NamedTuple):
    """A record that ends or refuses pointers. It names nearer IDs, unless ``member`` has gone."""

    member: Name
    target: Name
    near: Names
    near_routers: Names
