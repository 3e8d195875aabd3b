"""The ``scapy`` datapath's codec, in which the layers read and write every data frame's header.

What follows the header is dissected only when a hook reaches into it.
"""

from collections.abc import Callable
from functools import lru_cache
from operator import attrgetter
from typing import Any

from scapy.layers.l2 import Ether

from disco_mn.wire.codec import Codec, check_header
from disco_mn.wire.ethernet import BARE, contents
from disco_mn.wire.frames import (
    ETHERNET_SIZE,
    HEADER_SIZE,
    VERSION,
    Kind,
    MalformedError,
    Packet,
    Segment,
)
from disco_mn.wire.labels import Route, packed_size
from disco_mn.wire.names import host_name
from disco_mn.wire.scapy_headers import Disco, OnDemand, route_from_text, route_to_text

MAX_HEADERS = 4096
"""The frames of a flow have equal headers, so this many are kept once the layer has built them."""

_FIELDS = ("kind", "mode", "flags", "hop_limit", "cursor", "dst", "src", "landmark")
"""What the layer and a :class:`Packet` both have, under one name."""

_header_fields = attrgetter(*_FIELDS)
_ETHERTYPE = slice(ETHERNET_SIZE - 2, ETHERNET_SIZE)


class ScapyCodec(Codec):
    """A codec that reads and writes frames through the Scapy layers.

    ``inspect`` sees data frames that arrive, may edit them, and returns False to drop one.

    With ``whole_frames`` it sees all, as they are. Otherwise it sees probes and unicast IP, and
    the latter as bare packets for the name of their IP address.

    If it raises, or leaves a frame that cannot be sent, the frame is dropped and ``on_error`` told.
    """

    def __init__(
        self,
        router: int,
        inspect: Callable[[Ether], bool] | None = None,
        whole_frames: bool = False,
        on_error: Callable[[BaseException], None] = lambda error: None,
    ) -> None:
        super().__init__(router)
        self._inspect, self._on_error = inspect, on_error
        self._whole_frames = whole_frames

    def decode(self, frame: bytes) -> Packet | Segment | None:
        if len(frame) < ETHERNET_SIZE + HEADER_SIZE or frame[ETHERNET_SIZE] & 15 <= Kind.MESSAGE:
            return super().decode(frame)
        packet = _packet_of(header := _dissect(frame))
        if not self._inspect:
            return packet
        if self._whole_frames or packet.kind < Kind.ETHERNET:
            return self._inspected(frame[:ETHERNET_SIZE], header, packet)
        ethertype, start = contents(packet.payload)
        if packet.kind != Kind.ETHERNET or ethertype not in BARE:
            return packet
        kind, destination = BARE[ethertype]
        real = packet.kind, packet.dst, packet.payload[:start]
        packet.kind, packet.payload = kind, packet.payload[start:]
        packet.dst = name = host_name(packet.payload[destination])
        header.restate(_header_of(packet), packet.payload, kind=int(kind), dst=name)
        edited = self._inspected(frame[:ETHERNET_SIZE], header, packet)
        if edited and (edited.kind, edited.dst) == (kind, name):  # Otherwise it was readdressed.
            edited.kind, edited.dst, ethernet = real
            edited.payload = ethernet + edited.payload
        return edited

    def encode(self, packet: Packet) -> bytes:
        return self.ethernet + _header_of(packet) + packet.payload

    def _inspected(self, ethernet: bytes, header: Disco, packet: Packet) -> Packet | None:
        """Show a frame to the hook, and return the packet that it has become."""
        assert self._inspect
        ether = Ether(ethernet)
        ether.original = frame = ethernet + header.original
        ether.add_payload(header)
        try:
            if not self._inspect(ether):
                return None
            if len(header.labels) != header.labels_len == packet.route.length:
                header.labels_len = None  # So it is worked out again.
            built = _build(ether, header, packet.payload)
            if built[_ETHERTYPE] != self.ethernet[_ETHERTYPE]:
                raise MalformedError("not a routed frame")
            return packet if built == frame else _packet_of(_dissect(built))
        except (Exception, SystemExit) as error:
            self._on_error(error)
            return None


def _build(ether: Ether, header: Disco, payload: bytes) -> bytes:
    """Scapy does not rebuild every odd packet faithfully, so only what was edited is built."""
    in_place = ether.payload is header and not (ether.post_transforms or header.post_transforms)
    if in_place and header.payload_is_untouched():
        return ether.self_build() + header.self_build() + payload
    return bytes(ether)


def _header_of(packet: Packet) -> bytes:
    return _build_header(_header_fields(packet), packet.route)


@lru_cache(maxsize=MAX_HEADERS)
def _build_header(fields: tuple[int, ...], route: Route) -> bytes:
    named: dict[str, Any] = dict(zip(_FIELDS, map(int, fields), strict=True))
    return bytes(Disco(**named, labels=route_to_text(route)))


def _packet_of(header: Disco) -> Packet:
    fields = header.fields
    route = route_from_text(fields["labels"])
    check_header(fields["kind"], fields["mode"], route.length, fields["cursor"])
    payload = header.original[HEADER_SIZE + packed_size(route.length) :]
    named: dict[str, Any] = {name: int(fields[name]) for name in _FIELDS}
    return Packet(**named, route=route, payload=payload)


def _dissect(frame: bytes) -> Disco:
    """Dissect our header, and leave the rest until it is wanted."""
    if len(frame) < ETHERNET_SIZE + HEADER_SIZE:
        raise MalformedError("shorter than the header")
    header = Disco(frame[ETHERNET_SIZE:], stop_dissection_after=OnDemand)
    if not isinstance(header, Disco) or header.fields["version"] != VERSION:
        raise MalformedError("not a routed frame of this version")
    # Some versions of Scapy stop quietly where the bytes run out, even before the route.
    if len(header.fields.setdefault("labels", "")) != header.fields["labels_len"]:
        raise MalformedError("ends inside the route")
    return header
