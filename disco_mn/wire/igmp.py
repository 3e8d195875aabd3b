"""IGMP (RFC 3376) and MLD (RFC 3810), as far as a snooping switch needs them (RFC 4541)."""

import struct
from collections.abc import Iterator
from enum import Enum, auto
from typing import NamedTuple

from disco_mn.wire.ethernet import ICMPV6, IPV4, IPV6, SWITCH_MAC, checksum, contents

ANSWER_WITHIN = 0.1
"""Seconds that our queries give a host. IGMP can ask for no less."""

_HOP_BY_HOP, _IGMP, _PIM = 0, 2, 103
_QUERIES = {(_IGMP, 0x11), (ICMPV6, 130)}
_PIM_HELLO = (_PIM, 0x20)
_OLD_JOINS = {(_IGMP, 0x12), (_IGMP, 0x16), (ICMPV6, 131)}
_OLD_LEAVES = {(_IGMP, 0x17), (ICMPV6, 132)}
_REPORTS = {(_IGMP, 0x22), (ICMPV6, 143)}
_INCLUDES, _ALLOW, _BLOCK = (1, 3), 5, 6
_ALL_NODES = bytes.fromhex("ff020000000000000000000000000001")
_SOLICITED_NODE = bytes.fromhex("ff0200000000000000000001ff")
_OUR_ADDRESS = bytes.fromhex("fe80000000000000ffffffffffffffff")
"""The highest link-local address, which loses every election of an MLD querier."""


class Change(Enum):
    """What a host's report says of its membership of a group."""

    JOIN = auto()
    LEAVE = auto()
    DOUBT = auto()
    """The host has given up some sources, and only it knows whether any are left."""


class Multicast(NamedTuple):
    """What a snooping switch needs to know of one multicast frame."""

    group: bytes | None = None
    """None if the frame is for everyone."""
    from_router: bool = False
    report: list[tuple[Change, bytes]] | None = None


def is_snooped(group: bytes) -> bool:
    """Hosts need not report the groups of 224.0.0.x or all-nodes. And each host has a
    solicited-node group of its own, so following those would take state for every host."""
    if len(group) == 4:
        return group[0] >> 4 == 0xE and group[:3] != b"\xe0\x00\x00"
    is_group = len(group) == 16 and group[0] == 0xFF
    return is_group and group != _ALL_NODES and not group.startswith(_SOLICITED_NODE)


def read_multicast(frame: bytes) -> Multicast:
    """For any frame whose destination is a group address."""
    ethertype, at = contents(frame)
    packet = frame[at:]
    if ethertype == IPV4 and len(packet) >= 20 and frame[:3] == b"\x01\x00\x5e":
        group, protocol = packet[16:20], packet[9]
        is_first_fragment = not (packet[6] & 0x1F or packet[7])
        body = packet[(packet[0] & 15) * 4 :] if is_first_fragment else b""
    elif ethertype == IPV6 and len(packet) >= 40 and frame[:2] == b"\x33\x33":
        group, protocol, body = packet[24:40], packet[6], packet[40:]
        if protocol == _HOP_BY_HOP and len(body) >= 8:
            protocol, body = body[0], body[8 + 8 * body[1] :]
    else:
        return Multicast()
    kind, size = (protocol, body[0] if body else 0), len(group)
    if kind in _QUERIES or kind == _PIM_HELLO:
        return Multicast(from_router=True)
    if kind in _REPORTS:
        return Multicast(report=list(_changes(body, size)))
    if kind in _OLD_JOINS or kind in _OLD_LEAVES:
        start = 4 if size == 4 else 8
        change = Change.JOIN if kind in _OLD_JOINS else Change.LEAVE
        return Multicast(report=[(change, body[start : start + size])])
    return Multicast(group if is_snooped(group) else None)


def _changes(report: bytes, size: int) -> Iterator[tuple[Change, bytes]]:
    at = 8
    for _ in range(int.from_bytes(report[6:8], "big")):
        if at + 4 + size > len(report):
            return
        kind, extra_words, sources = struct.unpack_from("!BBH", report, at)
        group = report[at + 4 : at + 4 + size]
        if kind == _BLOCK:
            yield Change.DOUBT, group
        elif sources or kind != _ALLOW:
            yield Change.LEAVE if kind in _INCLUDES and not sources else Change.JOIN, group
        at += 4 + size * (1 + sources) + 4 * extra_words


def _igmp_query() -> bytes:
    """From 0.0.0.0, so that it takes no part in the election of a querier."""
    start, rest = bytes([0x11, round(ANSWER_WITHIN * 10)]), bytes.fromhex("00000000 027d0000")
    before = bytes.fromhex("46c00024 00004000 0102")
    after = bytes.fromhex("00000000 e0000001 94040000")
    packet = before + checksum(before + after) + after + start + checksum(start + rest) + rest
    return IPV4 + packet


def _mld_query() -> bytes:
    start = bytes([130, 0])
    rest = struct.pack("!H18xBBH", round(ANSWER_WITHIN * 1000), 2, 125, 0)
    addresses, size = _OUR_ADDRESS + _ALL_NODES, 4 + len(rest)
    query = start + checksum(addresses + start + rest, size + ICMPV6) + rest
    router_alert = bytes([ICMPV6, 0, 5, 2, 0, 0, 1, 0])
    header = struct.pack("!IHBB", 6 << 28, len(router_alert) + size, _HOP_BY_HOP, 1) + addresses
    return IPV6 + header + router_alert + query


_GENERAL_QUERIES = (_igmp_query(), _mld_query())


def general_queries(mac: bytes, tag: bytes = b"") -> list[bytes]:
    """The frames that ask one host, on the VLAN of this ``tag``, for all its groups.

    They go to the host's own MAC address. A Linux bridge that is a querier would take a multicast
    one for a rival's, even from 0.0.0.0, and fall silent for minutes.
    """
    return [mac + SWITCH_MAC + tag + query for query in _GENERAL_QUERIES]
