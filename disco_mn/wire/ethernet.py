"""The little that a switch reads in a host's frame. Any may be cut short, and none raises."""

from typing import NamedTuple

from disco_mn.wire.frames import ETHERNET_SIZE, Kind

IPV4, ARP, IPV6 = b"\x08\x00", b"\x08\x06", b"\x86\xdd"
VLAN_TYPES = (b"\x81\x00", b"\x88\xa8")
TAG_SIZE = 4
ICMPV6, SOLICITATION, ADVERTISEMENT = 58, 135, 136

BARE = {IPV4: (Kind.IPV4, slice(16, 20)), IPV6: (Kind.IPV6, slice(24, 40))}
"""For a packet that travels without its frame: its kind, and where its destination is."""

BARE_TYPES: dict[int, bytes] = {kind: ethertype for ethertype, (kind, _) in BARE.items()}

SWITCH_MAC = bytes.fromhex("02d15c000001")
"""The source of the few frames that a router makes for a host."""

_ARP_FOR_IPV4 = bytes.fromhex("000108000604")
_ARP_REQUEST = b"\x00\x01"
_RESERVED = bytes.fromhex("0180c20000")


class Discovery(NamedTuple):
    """What a frame of ARP or neighbour discovery says. An address is led by its VLAN's number."""

    sender: bytes | None
    """The IP address that belongs to the frame's source."""
    wanted: bytes | None
    """The IP address whose owner is to answer. Checks for duplicates are for all, and have none."""


def contents(frame: bytes) -> tuple[bytes, int]:
    """The EtherType after at most one VLAN tag, and where its packet starts."""
    start = ETHERNET_SIZE + TAG_SIZE * (frame[12:14] in VLAN_TYPES)
    return frame[start - 2 : start], start


def vlan_tag(frame: bytes) -> bytes:
    """A frame's outer VLAN tag, less its priority. Empty if it has none, or one with no VLAN."""
    number = frame[12:14] in VLAN_TYPES and int.from_bytes(frame[14:16], "big") & 0xFFF
    return frame[12:14] + number.to_bytes(2, "big") if number else b""


def is_discovery(frame: bytes) -> bool:
    """forward.c and parser.p4 make the same test."""
    ethertype, at = contents(frame)
    if ethertype != IPV6:
        return ethertype == ARP
    return (
        len(frame) > at + 40
        and frame[at + 6] == ICMPV6
        and frame[at + 40] in (SOLICITATION, ADVERTISEMENT)
    )


def read_discovery(frame: bytes) -> Discovery:
    """For a frame that :func:`is_discovery`."""
    ethertype, at = contents(frame)
    packet = frame[at:]
    if ethertype == ARP and len(packet) >= 28 and packet[:6] == _ARP_FOR_IPV4:
        sender, target, asks = packet[14:18], packet[24:28], packet[6:8] == _ARP_REQUEST
    elif ethertype == IPV6 and len(packet) >= 64:
        target, asks = packet[48:64], packet[40] == SOLICITATION
        sender = packet[8:24] if asks else target
    else:
        return Discovery(None, None)
    if not any(sender):
        return Discovery(None, None)
    vlan = vlan_tag(frame)[2:]
    return Discovery(vlan + sender, vlan + target if asks and target != sender else None)


def is_station(mac: bytes) -> bool:
    """Whether a frame may come from this address."""
    return any(mac) and not mac[0] & 1


def is_link_local(frame: bytes) -> bool:
    """Pause frames, LACP, LLDP and the like. As in Linux, spanning tree's own frames pass."""
    return frame[:5] == _RESERVED and 0 < frame[5] < 16


def checksum(data: bytes, more: int = 0) -> bytes:
    """The Internet checksum of some bytes and a number, not all zero."""
    total = (int.from_bytes(data, "big") << 8 * (len(data) & 1)) + more
    return (-total % 0xFFFF).to_bytes(2, "big")
