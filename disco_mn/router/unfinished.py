"""Reading frames as a wire would carry them.

A packet socket shows a frame as the kernel holds it. Its VLAN tag is set aside. With offloads on,
its checksum may be unfinished, and one TCP frame may stand for dozens. The socket says so in a
``virtio_net_hdr`` before the frame, and we then do what the network card would have done.
"""

import socket
import struct
from collections.abc import Iterator, Sequence
from itertools import zip_longest

from disco_mn.wire.ethernet import IPV4, IPV6, TAG_SIZE, VLAN_TYPES, checksum
from disco_mn.wire.frames import ETHERNET_SIZE, ETHERTYPE, HEADER_SIZE
from disco_mn.wire.labels import packed_size

_VNET = struct.Struct("=BB2xHHH")
"""Flags, kind of segments, their size, where the checksum starts, and its place from there."""

_VNET_SIZE = _VNET.size

FINISHED = bytes(_VNET_SIZE)
"""What goes before a frame that is sent on such a socket."""

SOL_PACKET = 263
_AUXDATA, _VNET_HDR = 8, 15
_NEEDS_CHECKSUM = 1
HAS_TAG = 0x10
"""A bit of the first byte of a frame's auxdata."""
_TCP_SEGMENTS, _ECN = (1, 4), 0x80
_TAG = struct.Struct("=16xHH")
_OURS = ETHERTYPE.to_bytes(2, "big")
_FIN_AND_PUSH, _CWR = 0x09, 0x80


def report_unfinished(sock: socket.socket, tags: bool) -> None:
    sock.setsockopt(SOL_PACKET, _VNET_HDR, 1)
    sock.setsockopt(SOL_PACKET, _AUXDATA, tags)


def finish_all(
    received: list[bytes], auxdata: Sequence[bytes | bytearray], pad: int
) -> tuple[list[bytes], int]:
    """Finish a batch, as :func:`finish` does. Returns the frames, and how many messages gave none.

    ``auxdata`` is empty if none of them has a tag.
    """
    if not (pad or auxdata):
        plain = [data[_VNET_SIZE:] for data in received if data and not data[0] & _NEEDS_CHECKSUM]
        if len(plain) == len(received):
            return plain, 0
    pairs = zip_longest(received, auxdata, fillvalue=b"")
    made = [finish(data, own, pad) if data else [] for data, own in pairs]
    return [frame for frames in made for frame in frames], made.count([])


def finish(data: bytes, auxdata: bytes | bytearray, pad: int = 0) -> list[bytes]:
    """The frames that one message stands for; none if they cannot be made.

    ``auxdata`` is empty if the socket reports no tags. ``pad`` bytes after the MAC addresses are
    not part of the frame.
    """
    frames = [data[_VNET_SIZE:]]
    if pad:
        frames[0] = frames[0][:12] + frames[0][12 + pad :]
    if data[0] & _NEEDS_CHECKSUM:
        _, kind, size, start, offset = _VNET.unpack_from(data)
        start -= pad
        if not kind:
            frames[0] = _summed(frames[0], start, start + offset)
        else:
            is_tcp = kind & ~_ECN in _TCP_SEGMENTS
            frames = list(_segments(frames[0], start, size)) if is_tcp else []
    if auxdata and auxdata[0] & HAS_TAG:
        control, ethertype = _TAG.unpack(auxdata)
        tag = struct.pack("!HH", ethertype, control)
        frames = [frame[:12] + tag + frame[12:] for frame in frames]
    return frames


def _summed(frame: bytes, start: int, at: int) -> bytes:
    """The field holds the sum of the pseudo-header. Zero would tell UDP that there is none."""
    found = checksum(frame[start:])
    return frame[:at] + (found if any(found) else b"\xff\xff") + frame[at + 2 :]


def _segments(frame: bytes, tcp: int, size: int) -> Iterator[bytes]:
    ethertype, ip = _innermost(frame)
    if ethertype not in (IPV4, IPV6) or not ip + 20 <= tcp <= len(frame) - 20 or not size:
        return
    body = tcp + (frame[tcp + 12] >> 4) * 4
    head, flags = bytearray(frame[:body]), frame[tcp + 13]
    [identifier] = struct.unpack_from("!H", frame, ip + 4)
    sequence, whole_sum = struct.unpack_from("!I8xH", frame, tcp + 4)
    for number, at in enumerate(range(body, len(frame), size)):
        piece = frame[at : at + size]
        end = body + len(piece)
        if ethertype == IPV4:
            struct.pack_into("!HH", head, ip + 2, end - ip, identifier + number & 0xFFFF)
            head[ip + 10 : ip + 12] = bytes(2)
            head[ip + 10 : ip + 12] = checksum(bytes(head[ip:tcp]))
        else:
            struct.pack_into("!H", head, ip + 4, end - ip - 40)
        struct.pack_into("!I", head, tcp + 4, sequence + at - body & 0xFFFF_FFFF)
        head[tcp + 13] = flags & ~(_CWR * (at > body) | _FIN_AND_PUSH * (at + size < len(frame)))
        struct.pack_into("!H", head, tcp + 16, (whole_sum + end - len(frame)) % 0xFFFF)
        yield _summed(bytes(head) + piece, tcp, tcp + 16)


def _innermost(frame: bytes) -> tuple[bytes, int]:
    """The EtherType past our header and any tags, and where its packet starts."""
    at = ETHERNET_SIZE
    if frame[at - 2 : at] == _OURS:
        route_bits = int.from_bytes(frame[at + 4 : at + 6], "big")
        at += HEADER_SIZE + packed_size(route_bits) + ETHERNET_SIZE
    while frame[at - 2 : at] in VLAN_TYPES:
        at += TAG_SIZE
    return frame[at - 2 : at], at
