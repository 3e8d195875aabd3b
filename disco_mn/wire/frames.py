"""The two shapes of frame: a routed :class:`Packet`, and a :class:`Segment` for a neighbour."""

from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

from disco_mn.wire.labels import MAX_ROUTE_BITS, NO_ROUTE, Route, packed_size
from disco_mn.wire.names import NOBODY

ETHERTYPE = 0x88B5
VERSION = 2
ETHERNET_SIZE = 14
HEADER_SIZE = 32
"""The fixed part of the header, in both shapes."""

MOST_PADDING = 60 - ETHERNET_SIZE - HEADER_SIZE
"""The size to which Ethernet fills a shorter payload up, with zeros."""

MAX_HEADER = HEADER_SIZE + packed_size(MAX_ROUTE_BITS)
MAX_OVERHEAD = MAX_HEADER + ETHERNET_SIZE + 8
"""What a link between routers must carry on top of the hosts' MTU, two VLAN tags included."""

CONTROL_PAYLOAD = 1400
"""The most bytes of records in one frame."""

MESSAGE_PAYLOAD = CONTROL_PAYLOAD - MAX_HEADER - 5
"""The most bytes of records in a routed message that one Relay record can carry in one frame."""

ECHO_REQUEST, ECHO_REPLY = 1 << 63, 1 << 62
"""Bits of a probe's id. A probe with the first is answered by one with the second instead."""


def reply_to(probe: int) -> int:
    return probe ^ (ECHO_REQUEST | ECHO_REPLY)


class MalformedError(ValueError):
    """The bytes are not a frame or record of this version."""


class Kind(IntEnum):
    """What follows the header. LINK and MESSAGE frames have priority."""

    LINK = 0
    MESSAGE = 1
    IPV4 = 2
    IPV6 = 3
    """Bare IP packets, for the name of an IP address. Hosts seldom cause these."""
    PROBE = 4
    ETHERNET = 5
    """A host's frame, for the name of its destination MAC address."""
    DISCOVERY = 6
    """A host's frame of ARP or neighbour discovery. It comes alone, so it opens no flow."""
    FLOOD = 7
    """A host's frame on the spanning tree. ``dst`` is its group, ``landmark`` its serial number."""


class Mode(IntEnum):
    """How the next router should treat a packet."""

    DIRECT = 0
    """Follow the tables to ``dst``."""
    RESOLVE = 1
    """Go to the group member in ``landmark``, which should know the address of ``dst``."""
    LOOKUP = 2
    """Go to ``landmark``, whose part of the database holds ``dst``."""
    LANDMARK = 3
    """Go to ``landmark``, then follow ``route``."""
    LABELS = 4
    """Follow ``route`` from ``cursor``, or take a shortcut."""
    EXPLICIT = 5
    """Follow ``route``, which runs all the way from the source; take no shortcut."""
    DETOUR = 6
    """Go to the router in ``landmark``, then continue as DIRECT."""


FALLBACK = 1
"""Flag: the packet has been sent to the database, and will not be sent there again. On a flood:
it began as a packet for a name that nobody knew."""
RECORD = 2
"""Flag: the payload is a handshake, to which each router adds its ingress label."""


@dataclass(slots=True)
class Packet:
    """A routed frame. Forwarding rules edit it in place."""

    kind: int
    dst: int
    src: int
    payload: bytes
    hop_limit: int = 0
    mode: int = Mode.DIRECT
    flags: int = 0
    landmark: int = NOBODY
    route: Route = NO_ROUTE
    cursor: int = 0
    relayed: bool = False
    """Whether a message travels in Relay records, acknowledged at every hop. Not in the header."""


class Segment(NamedTuple):
    """A frame for the neighbour: always a hello and an acknowledgement, often records too."""

    sender: int
    label: Route
    """The sender's label for this link."""
    session: int
    echo: int
    """The receiver's session, as last heard; 0 if none was."""
    seq: int
    ack: int
    payload: bytes = b""
    early: int = 0
    """Bit i acknowledges the frame ``ack + i``, which arrived ahead of its turn."""
