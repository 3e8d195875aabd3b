"""Disco's records. Those up to Tour go to a neighbour; the others are routed."""

from enum import IntEnum
from typing import Annotated, NamedTuple

from disco_mn.wire.records import U8, U32, U64, Labels, Name, Names, Shown, U32s, U64s, record


@record(2)
class Synopsis(NamedTuple):
    """How version 1 counted routers, and ranked them. It is only decoded, for old captures."""

    topic: U8
    epoch: U32
    tokens: Annotated[U32s, Shown(hex=True)]


@record(33)
class Tally(NamedTuple):
    """For the sender's parent: what its subtree holds, while the tree has this root."""

    root: Name
    routers: U32
    names: U32
    tokens: Annotated[U32s, Shown(hex=True)]
    """The smallest, where landmarks go by degree."""


@record(34)
class Count(NamedTuple):
    """For the sender's children: the total that all routers should use."""

    routers: U32
    names: U32
    tokens: Annotated[U32s, Shown(hex=True)]


@record(39)
class Changed(NamedTuple):
    """Goes ahead of a Tally or a Count, once: the network has changed since its cold start."""


@record(8)
class Tour(NamedTuple):
    """Travels a flow's route and back, so that each router on it can shorten it."""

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
    """Puts a name, resident at the sender, into the database."""

    name: Name
    version: U64
    landmark: Name
    route: Labels


@record(19)
class Release(NamedTuple):
    """Ends the sender's registration and watch of ``key``."""

    key: Name


@record(20)
class Watch(NamedTuple):
    """Asks for the routers on either side of ``key``, now and whenever they change."""

    key: Name
    stamp: U64


@record(21)
class Neighbours(NamedTuple):
    """Answers a watch: the last router below ``key`` and the first at or above it."""

    key: Name
    below: Name
    below_landmark: Name
    above: Name
    above_landmark: Name
    below_route: Labels
    above_route: Labels


@record(22)
class Suspect(NamedTuple):
    """Says that ``router`` has stopped answering."""

    router: Name


@record(23)
class Peer(NamedTuple):
    """Opens or renews an overlay link. A new stamp asks for every binding; 0 closes the link."""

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
    """Where a name lives, from its own router. It hands a host's name to that name's group."""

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
    """Asks for the bindings of a group. A new stamp asks for them all; 0 for no more."""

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
    """Carries the sender's address, and gathers the way back to it."""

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
    """Follows a handshake that a tour will need: the routers passed, and the cost up to each."""

    stops: Names
    costs: U64s
