"""Every control record. Types below 16 go to a neighbour; the others are routed."""

from enum import IntEnum
from typing import NamedTuple

from disco_mn.wire.records import U8, U16, U32, U64, Blob, Labels, Name, Names, U32s, U64s, record


class Role(IntEnum):
    """Whether a router is a landmark, and why."""

    ORDINARY = 0
    DRAWN = 1
    PROMOTED = 2


@record(1)
class Fragment(NamedTuple):
    """A piece of a record that is too large for one frame."""

    more: U8
    data: Blob


@record(2)
class Synopsis(NamedTuple):
    """The smallest tokens heard in this epoch of counting routers, or of ranking their degrees."""

    topic: U8
    epoch: U32
    tokens: U32s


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
    role: U8
    route: Labels
    """Labels from the origin to the sender; for landmarks only."""
    path: Names
    """Routers from the origin to the sender; empty under distance vector."""
    residents: Names
    """Host names at the origin."""


@record(4)
class Withdraw(NamedTuple):
    """The sender no longer has a route to ``origin``."""

    origin: Name


@record(5)
class SeqnoRequest(NamedTuple):
    """Asks, hop by hop, that ``origin`` announce itself with at least this sequence number."""

    origin: Name
    seqno: U32


@record(6)
class Relay(NamedTuple):
    """A routed message, header and all, on one hop of its way."""

    packet: Blob


@record(7)
class Refresh(NamedTuple):
    """Asks a neighbour to repeat its route to ``origin``; or all its routes, if that is 0."""

    origin: Name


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


@record(16)
class Parcel(NamedTuple):
    """Opens a message whose other records must be acknowledged to the address given."""

    serial: U64
    landmark: Name
    route: Labels


@record(17)
class Receipt(NamedTuple):
    """Acknowledges a parcel."""

    serial: U64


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


@record(24)
class Binding(NamedTuple):
    """Tells a sloppy group where a name lives."""

    name: Name
    version: U64
    hops: U8
    """Over the overlay, so far."""
    router: Name
    landmark: Name
    route: Labels


class Step(IntEnum):
    """Which leg of a handshake a record is."""

    ASK_BY_NAME = 0
    ASK_BY_ADDRESS = 1
    REPLY = 2
    REPLY_FROM_VICINITY = 3


@record(25)
class Handshake(NamedTuple):
    """Carries the sender's address, and gathers the way back to it."""

    step: U8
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


@record(26)
class Stale(NamedTuple):
    """Tells a source that its way to ``name`` has broken."""

    name: Name


@record(27)
class Itinerary(NamedTuple):
    """Follows a handshake that a tour will need: the routers passed, and the cost up to each."""

    stops: Names
    costs: U64s


# ROFL.


@record(9)
class LinkState(NamedTuple):
    """The links of ``origin``, flooded to every router."""

    origin: Name
    stamp: U64
    boot: U64
    """When the origin started."""
    member: Name
    """Its ID on the ring."""
    width: U8
    neighbours: Names
    costs: U64s
    labels: U32s


@record(28)
class Join(NamedTuple):
    """Opens or updates the pointers between ``member``, resident at the sender, and ``target``."""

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
    """Ends or refuses those pointers. Nearer IDs are named, unless ``member`` has gone."""

    member: Name
    target: Name
    near: Names
    near_routers: Names


# VRR.


@record(10)
class Active(NamedTuple):
    """The sender has its place on the ring, and may be routed through."""

    router: Name


@record(11)
class SetupRequest(NamedTuple):
    """Asks for a path between ``asker`` and the name nearest to ``target``."""

    asker: Name
    target: Name
    via: Name
    """An endpoint to head for first, or 0."""
    hop_limit: U16
    trail: Names
    """The routers passed so far."""


@record(12)
class PathSetup(NamedTuple):
    """Lays a path, back along the trail of a request."""

    serial: U64
    asker: Name
    answerer: Name
    target: Name
    hops: U16
    """From the answerer."""
    ahead: Names
    """The routers still to pass, the next one last."""


@record(13)
class PathTeardown(NamedTuple):
    serial: U64


@record(14)
class Vset(NamedTuple):
    """Goes from one end of a path to the other."""

    serial: U64
    wanted: U8
    near: Names
    """The names nearest to the receiver that the sender has a way to."""


# MTree.


@record(15)
class Residents(NamedTuple):
    """The hosts at ``origin``, flooded to every router."""

    origin: Name
    stamp: U64
    names: Names
