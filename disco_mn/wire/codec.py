"""The fast codec. Property tests hold it byte-equal to the Scapy layers."""

from struct import Struct

from disco_mn.wire.frames import (
    ETHERNET_SIZE,
    ETHERTYPE,
    HEADER_SIZE,
    MOST_PADDING,
    VERSION,
    Kind,
    MalformedError,
    Mode,
    Packet,
    Segment,
)
from disco_mn.wire.labels import MAX_ROUTE_BITS, NO_ROUTE, Route, packed_size, unpack_route
from disco_mn.wire.records import Record, decode_record, split_records

_PACKET = Struct("!BBHHHQQQ")
_SEGMENT = Struct("!BBH2xHQIIII")
_BODY = ETHERNET_SIZE + HEADER_SIZE
_FIRST_BYTE = VERSION << 4
_LAST_KIND = int(max(Kind))
_LAST_MODE = int(max(Mode))
_ONLY_PADDING = bytes(MOST_PADDING)
MAX_LABEL_BITS = 16


def source_mac(router: int) -> bytes:
    """A locally administered address that shows, in a capture, which router sent a frame."""
    return b"\x02" + router.to_bytes(8, "big")[:5]


class Codec:
    """Turns one router's frames, Ethernet header included, into objects and back."""

    def __init__(self, router: int) -> None:
        self.ethernet = b"\xff" * 6 + source_mac(router) + ETHERTYPE.to_bytes(2, "big")

    def decode(self, frame: bytes) -> Packet | Segment | None:
        """Parse a frame or raise MalformedError. A subclass may return None to discard it."""
        if len(frame) < _BODY:
            raise MalformedError("shorter than the header")
        first, second, hop_limit, length, cursor, dst, src, landmark = _PACKET.unpack_from(
            frame, ETHERNET_SIZE
        )
        kind = first - _FIRST_BYTE
        if not kind:
            return _decode_segment(frame)
        mode = second >> 4
        check_header(kind, mode, length, cursor)
        route, end = NO_ROUTE, _BODY
        if length:
            end += packed_size(length)
            if len(frame) < end:
                raise MalformedError("ends inside the route")
            route = unpack_route(bytes(frame[_BODY:end]), length)
        return Packet(
            kind, dst, src, frame[end:], hop_limit, mode, second & 15, landmark, route, cursor
        )

    def decode_message(self, data: bytes) -> Packet:
        """Parse the routed message in a Relay record. No hook sees it."""
        packet = Codec.decode(self, self.ethernet + data)
        if not isinstance(packet, Packet) or packet.kind != Kind.MESSAGE:
            raise MalformedError("only messages are relayed")
        packet.relayed = True
        return packet

    def encode(self, packet: Packet) -> bytes:
        route = packet.route
        header = _PACKET.pack(
            _FIRST_BYTE | packet.kind,
            packet.mode << 4 | packet.flags,
            packet.hop_limit,
            route.length,
            packet.cursor,
            packet.dst,
            packet.src,
            packet.landmark,
        )
        if route.length:
            header += route.pack()
        return self.ethernet + header + packet.payload

    def encode_segment(self, segment: Segment) -> bytes:
        sender, (label, width), session, echo, seq, ack, payload, early = segment
        header = _SEGMENT.pack(_FIRST_BYTE, width, label, early, sender, session, echo, seq, ack)
        return self.ethernet + header + payload

    def records(self, payload: bytes) -> list[Record]:
        """Parse every record in a payload, or raise MalformedError and yield none."""
        return list(map(decode_record, split_records(payload)))


class CaptureCodec(Codec):
    """A codec that also reads version 1, which differs only in lacking the kinds after PROBE."""

    def decode(self, frame: bytes) -> Packet | Segment | None:
        return super().decode(frame[:ETHERNET_SIZE] + _upgraded(frame[ETHERNET_SIZE:]))

    def decode_message(self, data: bytes) -> Packet:
        return super().decode_message(_upgraded(data))


def _upgraded(data: bytes) -> bytes:
    if data and 0 <= (kind := data[0] - (1 << 4)) <= Kind.PROBE:
        return bytes([_FIRST_BYTE | kind]) + data[1:]
    return data


def check_header(kind: int, mode: int, length: int, cursor: int) -> None:
    """Refuse a routed header that no router of this version would write."""
    if not 0 < kind <= _LAST_KIND or mode > _LAST_MODE:
        raise MalformedError("unknown version, kind or mode")
    if not cursor <= length <= MAX_ROUTE_BITS:
        raise MalformedError("route too long, or cursor past its end")


def _decode_segment(frame: bytes) -> Segment:
    _, width, label, early, sender, session, echo, seq, ack = _SEGMENT.unpack_from(
        frame, ETHERNET_SIZE
    )
    if not 0 < width <= MAX_LABEL_BITS or label >> width or not session:
        raise MalformedError("impossible label or session")
    payload = b"" if (rest := frame[_BODY:]) == _ONLY_PADDING else rest
    return Segment(sender, Route(label, width), session, echo, seq, ack, payload, early)
