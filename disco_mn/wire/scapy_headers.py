"""Scapy layers for the two headers. ``disco_mn.wire.layers`` is the public way to them."""

from typing import Any

from scapy.fields import (
    BitEnumField,
    BitField,
    ByteField,
    Field,
    FieldLenField,
    FlagsField,
    IntField,
    LongField,
    ShortField,
    XIntField,
    XLongField,
    XShortField,
)
from scapy.layers.inet import IP
from scapy.layers.inet6 import IPv6
from scapy.layers.l2 import Ether
from scapy.packet import NoPayload, Packet, bind_bottom_up, bind_layers, bind_top_down

from disco_mn.wire.frames import ETHERTYPE, VERSION, Kind, MalformedError, Mode
from disco_mn.wire.labels import Route, packed_size


class NameField(XLongField):
    """A Scapy field that holds a flat name."""

    def __init__(self, name: str) -> None:
        super().__init__(name, 0)


class RouteField(Field[str, bytes]):
    """An explicit route, shown as a string of 0s and 1s. Its length is in ``<name>_len``."""

    def __init__(self, name: str) -> None:
        super().__init__(name, "")

    def i2len(self, pkt: Packet | None, x: str) -> int:
        return len(x)

    def addfield(self, pkt: Packet, s: bytes, val: str | None) -> bytes:
        return s + route_from_text(val or "").pack()

    def getfield(self, pkt: Packet, s: bytes) -> tuple[bytes, str]:
        length = pkt.getfieldval(f"{self.name}_len")
        size = packed_size(length)
        if len(s) < size:
            raise MalformedError("ends inside the route")
        return s[size:], route_to_text(Route.unpack(s[:size], length))


def route_from_text(text: str) -> Route:
    return Route(int(text or "0", 2), len(text))


def route_to_text(route: Route) -> str:
    return str(route) if route.length else ""


def names_of(enum: Any) -> dict[int, str]:
    return {member.value: member.name for member in enum}


class OnDemand(Packet):
    """As ``stop_dissection_after``, this puts off dissecting what follows a :class:`Disco` header
    until something reaches into it."""


class Disco(Packet):
    """The header of a routed frame."""

    __slots__ = ["_arrived", "_rebuilt", "_unread"]
    fields_desc = [
        BitField("version", VERSION, 4),
        BitEnumField("kind", Kind.MESSAGE.value, 4, names_of(Kind)),
        BitEnumField("mode", Mode.DIRECT.value, 4, names_of(Mode)),
        FlagsField("flags", 0, 4, ["fallback", "record"]),
        ShortField("hop_limit", 64),
        FieldLenField("labels_len", None, length_of="labels"),
        ShortField("cursor", 0),
        NameField("dst"),
        NameField("src"),
        NameField("landmark"),
        RouteField("labels"),
    ]

    @classmethod
    def dispatch_hook(cls, data: bytes | None = None, *args: Any, **kwargs: Any) -> type[Packet]:
        return DiscoLink if data and data[0] & 15 == Kind.LINK else cls

    def do_dissect_payload(self, s: bytes) -> None:
        if self.stop_dissection_after is OnDemand:
            # With the slot empty, Scapy's every use of it leads to __getattr__.
            object.__delattr__(self, "payload")
            object.__setattr__(self, "_unread", s)
            object.__setattr__(self, "_arrived", dict(self.fields))
        else:
            super().do_dissect_payload(s)

    def dissection_done(self, pkt: Packet) -> None:
        if self.stop_dissection_after is not OnDemand:
            super().dissection_done(pkt)

    def __getattr__(self, attr: str) -> Any:
        if attr != "payload":
            return super().__getattr__(attr)
        # The header as it arrived says what follows, whatever has been edited since.
        edited, self.fields = self.fields, self._arrived
        self.payload, self.stop_dissection_after = NoPayload(), None
        self.do_dissect_payload(self._unread)
        self.payload.dissection_done(self.firstlayer())
        self.fields, self._rebuilt = edited, bytes(self.payload)
        return self.payload

    def restate(self, header: bytes, payload: bytes, **fields: int) -> None:
        """Make one that was just read :class:`OnDemand` as if these bytes had arrived instead.

        ``fields`` are those in which the headers differ. This spares a second dissection.
        """
        self.fields.update(fields)
        self._arrived.update(fields)
        self.raw_packet_cache, self.original, self._unread = header, header + payload, payload

    def payload_is_untouched(self) -> bool:
        """Say whether what follows a header that was read :class:`OnDemand` is as it arrived."""
        try:
            payload = object.__getattribute__(self, "payload")
        except AttributeError:
            return True
        return self.stop_dissection_after is None and bytes(payload) == self._rebuilt


class DiscoLink(Packet):
    """The header of a frame for the neighbour."""

    fields_desc = [
        BitField("version", VERSION, 4),
        BitEnumField("kind", Kind.LINK.value, 4, names_of(Kind)),
        ByteField("label_width", 1),
        ShortField("label", 0),
        ShortField("reserved", 0),
        XShortField("early", 0),
        NameField("sender"),
        XIntField("session", 1),
        XIntField("echo", 0),
        IntField("seq", 0),
        IntField("ack", 0),
    ]


class DiscoProbe(Packet):
    """The payload that ``stretch`` and ``trace`` send."""

    fields_desc = [LongField("id", 0)]


bind_layers(Ether, Disco, type=ETHERTYPE)
bind_top_down(Ether, DiscoLink, type=ETHERTYPE)
bind_layers(Disco, IP, kind=Kind.IPV4.value)
bind_layers(Disco, IPv6, kind=Kind.IPV6.value)
bind_layers(Disco, DiscoProbe, kind=Kind.PROBE.value)
bind_layers(Disco, Ether, kind=Kind.ETHERNET.value)
bind_bottom_up(Disco, Ether, kind=Kind.DISCOVERY.value)
bind_bottom_up(Disco, Ether, kind=Kind.FLOOD.value)
