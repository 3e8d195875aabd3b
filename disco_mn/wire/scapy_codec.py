"""The ``scapy`` datapath's codec: every data frame is dissected and rebuilt by the layers."""

from collections.abc import Callable
from dataclasses import replace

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
from disco_mn.wire.labels import packed_size
from disco_mn.wire.names import host_name
from disco_mn.wire.scapy_headers import Disco, route_from_text, route_to_text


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
        self._ether = Ether(self.ethernet)

    def decode(self, frame: bytes) -> Packet | Segment | None:
        if len(frame) < ETHERNET_SIZE + HEADER_SIZE or frame[ETHERNET_SIZE] & 15 <= Kind.MESSAGE:
            return super().decode(frame)
        packet = _read(frame)
        if not self._inspect:
            return packet
        if self._whole_frames or packet.kind < Kind.ETHERNET:
            return self._inspected(frame)
        ethertype, start = contents(packet.payload)
        if packet.kind != Kind.ETHERNET or ethertype not in BARE:
            return packet
        kind, destination = BARE[ethertype]
        inner = packet.payload[start:]
        name = host_name(inner[destination])
        bare = Codec.encode(self, replace(packet, kind=kind, dst=name, payload=inner))
        edited = self._inspected(frame[:ETHERNET_SIZE] + bare[ETHERNET_SIZE:])
        if edited and (edited.kind, edited.dst) == (kind, name):  # Otherwise it was readdressed.
            edited.kind, edited.dst = packet.kind, packet.dst
            edited.payload = packet.payload[:start] + edited.payload
        return edited

    def encode(self, packet: Packet) -> bytes:
        header = Disco(
            kind=int(packet.kind),
            mode=int(packet.mode),
            flags=packet.flags,
            hop_limit=packet.hop_limit,
            cursor=packet.cursor,
            dst=packet.dst,
            src=packet.src,
            landmark=packet.landmark,
            labels=route_to_text(packet.route),
        )
        return bytes(self._ether / header) + packet.payload

    def _inspected(self, frame: bytes) -> Packet | None:
        # Scapy does not rebuild every odd inner packet faithfully, so unless the hook made a
        # change, the payload comes from the bytes that arrived.
        assert self._inspect
        ether = _dissect(frame)
        before = bytes(ether)
        ether[Disco].labels_len = None
        try:
            if not self._inspect(ether):
                return None
            after = bytes(ether)
            return _read(frame if after == before else after)
        except (Exception, SystemExit) as error:
            self._on_error(error)
            return None


def _read(frame: bytes) -> Packet:
    header = _dissect(frame)[Disco]
    route = route_from_text(header.labels)
    return Packet(
        kind=header.kind,
        dst=header.dst,
        src=header.src,
        payload=frame[ETHERNET_SIZE + HEADER_SIZE + packed_size(route.length) :],
        hop_limit=header.hop_limit,
        mode=header.mode,
        flags=int(header.flags),
        landmark=header.landmark,
        route=route,
        cursor=header.cursor,
    )


def _dissect(frame: bytes) -> Ether:
    ether = Ether(frame)
    header = ether.payload
    if not isinstance(header, Disco) or header.version != VERSION:
        raise MalformedError("not a routed frame of this version")
    # Scapy stops quietly where the bytes run out, even before a route that was promised.
    if len(header.labels) != header.labels_len:
        raise MalformedError("ends inside the route")
    check_header(header.kind, header.mode, header.labels_len, header.cursor)
    return ether
