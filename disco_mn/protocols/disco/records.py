"""Disco's records. Those up to Tour go to a neighbour; the others are routed."""

from enum import IntEnum
from typing import Annotated, NamedTuple

from disco_mn.wire.records import U8, U32, U64, Labels, Name, Names, Shown, U32s, U64s, record


@record(2)
class Synopsis(NamedTuple):
    """The record by which version 1 counted routers. It is only decoded, for old captures."""

    topic: U8
    epoch: U32
    tokens: Annotated[U32s, Shown(hex=True)]


@record(33)
class Tally(NamedTuple):
    """A record that tells the sender's parent what its subtree holds, under this root."""

    root: Name
    routers: U32
    names: U32
    tokens: Annotated[U32s, Shown(hex=True)]
    """The smallest, where landmarks go by degree."""


@record(34)
class Count(NamedTuple):
    """A record that tells the sender's children the total that all routers should use."""

    routers: U32
    names: U32
    tokens: Annotated[U32s, Shown(hex=True)]


@record(39)
class Changed(NamedTuple):
    """A record, sent once before a Tally or Count, that says that the cold start is over."""


@record(8)
class Tour(NamedTuple):
    """A record that travels a flow's route and back, so that each router can shorten it."""

    name: Name
    returning: U8
    trail: Labels
    ahead: Names
    ahead_costs: U64s
    behind: Names
    behind_costs: U64s
    """Each list of costs counts up along its list of routers."""


@record(18)
class Register(NamedTuple):
    """A record that puts a name, resident at the sender, into the database."""

    name: Name
    version: U64
    landmark: Name
    route: Labels


@record(19)
class Release(NamedTuple):
    """A record that ends the sender's registration and watch of ``key``."""

    key: Name


@record(20)
class Watch(NamedTuple):
    """A record that asks for the routers on either side of ``key``, now and as they change."""

    key: Name
    stamp: U64


@record(21)
class Neighbours(NamedTuple):
    """The answer to a Watch: the last router below ``key`` and the first at or above it."""

    key: Name
    below: Name
    below_landmark: Name
    above: Name
    above_landmark: Name
    below_route: Labels
    above_route: Labels


@record(22)
class Suspect(NamedTuple):
    """A record that says that ``router`` has stopped answering."""

    router: Name


@record(23)
class Peer(NamedTuple):
    """A record that opens or renews an overlay link.

    A new stamp asks for every binding, and a stamp of 0 closes the link.
    """

    stamp: U64


@record(38)
class Listing(NamedTuple):
    """A binding, as its sloppy group stores it and passes it on."""

    name: Name
    version: U64
    hops: U8
    """Over the overlay, so far."""
    landmark: Name
    route: Labels

    def passed_on(self) -> "Listing":
        name, version, hops, landmark, route = self
        return Listing(name, version, min(hops + 1, 255), landmark, route)


@record(24)
class Binding(NamedTuple):
    """A record in which a router tells the group of a host's name where that name lives."""

    name: Name
    version: U64
    hops: U8
    router: Name
    landmark: Name
    route: Labels

    def listing(self) -> Listing:
        return Listing(self.name, self.version, self.hops, self.landmark, self.route)


@record(37)
class Follow(NamedTuple):
    """A record that asks for a group's bindings: all for a new stamp, and no more for 0."""

    key: Name
    stamp: U64
    bits: U8
    """How many the group's names share with ``key``."""


class Step(IntEnum):
    """Which leg of a handshake a record is."""

    ASK_BY_NAME = 0
    ASK_BY_ADDRESS = 1
    REPLY = 2
    REPLY_FROM_VICINITY = 3
    UNKNOWN = 4
    """From the database: nobody has this name."""


@record(25)
class Handshake(NamedTuple):
    """A record that carries the sender's address, and gathers the way back to it."""

    step: Annotated[U8, Shown(names=Step)]
    name: Name
    """The destination of the flow."""
    cost: U64
    """Of the links crossed so far."""
    forward_cost: U64
    """In a reply: what the question cost, if it came by the current address; else 0."""
    landmark: Name
    route: Labels
    trail: Labels
    """The ingress labels so far, latest first: an explicit route back to the sender."""


@record(27)
class Itinerary(NamedTuple):
    """A record that lists the routers that a handshake passed, and the cost up to each."""

    stops: Names
    costs: U64s
