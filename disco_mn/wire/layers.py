"""Scapy layers for every frame and record. Importing this module teaches Scapy to dissect them.

>>> frame = Ether() / Disco(mode="LANDMARK", landmark=7, labels="0110") / IP() / ICMP()
>>> Ether(bytes(frame))[Disco].labels
'0110'

Scapy keeps ``route`` and ``name`` for itself, so here they are ``labels`` and ``flat_name``.
"""

from typing import Any

from scapy.fields import (
    BitEnumField,
    BitField,
    ByteEnumField,
    ByteField,
    Field,
    FieldLenField,
    FieldListField,
    FlagsField,
    IntField,
    LenField,
    LongField,
    PacketLenField,
    PacketListField,
    ShortField,
    StrLenField,
    XIntField,
    XLongField,
)
from scapy.layers.inet import IP
from scapy.layers.inet6 import IPv6
from scapy.layers.l2 import Ether
from scapy.packet import Packet, bind_layers, bind_top_down

from disco_mn.wire.frames import ETHERTYPE, VERSION, Kind, MalformedError, Mode
from disco_mn.wire.labels import Route, packed_size
from disco_mn.wire.messages import Role, Step


class NameField(XLongField):
    """A flat name."""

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


def _route(name: str) -> list[Any]:
    return [FieldLenField(f"{name}_len", None, length_of=name), RouteField(name)]


def _list(name: str, item: Field[Any, Any]) -> list[Any]:
    count = f"{name}_count"
    return [
        FieldLenField(count, None, count_of=name),
        FieldListField(name, [], item, count_from=lambda p: p.getfieldval(count), max_count=8192),
    ]


def _blob(name: str) -> list[Any]:
    size = f"{name}_len"
    return [
        FieldLenField(size, None, length_of=name),
        StrLenField(name, b"", length_from=lambda p: p.getfieldval(size)),
    ]


def _names(enum: Any) -> dict[int, str]:
    return {member.value: member.name for member in enum}


class Disco(Packet):
    """The header of a routed frame."""

    fields_desc = [
        BitField("version", VERSION, 4),
        BitEnumField("kind", Kind.MESSAGE.value, 4, _names(Kind)),
        BitEnumField("mode", Mode.DIRECT.value, 4, _names(Mode)),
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


class DiscoLink(Packet):
    """The header of a frame for the neighbour."""

    fields_desc = [
        BitField("version", VERSION, 4),
        BitEnumField("kind", Kind.LINK.value, 4, _names(Kind)),
        ByteField("label_width", 1),
        ShortField("label", 0),
        IntField("reserved", 0),
        NameField("sender"),
        XIntField("session", 1),
        XIntField("echo", 0),
        IntField("seq", 0),
        IntField("ack", 0),
    ]


class DiscoProbe(Packet):
    """The payload that ``stretch`` and ``trace`` send."""

    fields_desc = [LongField("id", 0)]


class DiscoRecord(Packet):
    """A record's type and length. Its payload is one of the layers below."""

    fields_desc = [ByteField("type", 0), LenField("length", None)]

    def extract_padding(self, s: bytes) -> tuple[bytes, bytes]:
        return s[: self.length], s[self.length :]


class DiscoRecords(Packet):
    """The payload of a control frame."""

    fields_desc = [PacketListField("records", [], DiscoRecord, max_count=512)]


class DiscoFragment(Packet):
    fields_desc = [ByteField("more", 0), *_blob("data")]


class DiscoSynopsis(Packet):
    fields_desc = [
        ByteField("topic", 0),
        IntField("epoch", 0),
        *_list("tokens", XIntField("token", 0)),
    ]


class DiscoAnnounce(Packet):
    fields_desc = [
        NameField("origin"),
        IntField("seqno", 0),
        IntField("term", 0),
        LongField("cost", 0),
        LongField("reach", 0),
        ShortField("hops", 0),
        ByteEnumField("role", 0, _names(Role)),
        *_route("labels"),
        *_list("path", NameField("router")),
        *_list("residents", NameField("resident")),
    ]


class DiscoWithdraw(Packet):
    fields_desc = [NameField("origin")]


class DiscoSeqnoRequest(Packet):
    fields_desc = [NameField("origin"), IntField("seqno", 0)]


class DiscoRelay(Packet):
    fields_desc = [
        FieldLenField("packet_len", None, length_of="packet"),
        PacketLenField("packet", Disco(), Disco, length_from=lambda p: p.packet_len),
    ]


class DiscoRefresh(Packet):
    fields_desc = [NameField("origin")]


class DiscoTour(Packet):
    fields_desc = [
        NameField("flat_name"),
        ByteField("returning", 0),
        *_route("trail"),
        *_list("ahead", NameField("router")),
        *_list("ahead_costs", LongField("cost", 0)),
        *_list("behind", NameField("router")),
        *_list("behind_costs", LongField("cost", 0)),
    ]


class DiscoParcel(Packet):
    fields_desc = [LongField("serial", 0), NameField("landmark"), *_route("labels")]


class DiscoReceipt(Packet):
    fields_desc = [LongField("serial", 0)]


class DiscoRegister(Packet):
    fields_desc = [
        NameField("flat_name"),
        LongField("version", 0),
        NameField("landmark"),
        *_route("labels"),
    ]


class DiscoRelease(Packet):
    fields_desc = [NameField("key")]


class DiscoWatch(Packet):
    fields_desc = [NameField("key"), LongField("stamp", 0)]


class DiscoNeighbours(Packet):
    fields_desc = [
        NameField("key"),
        NameField("below"),
        NameField("below_landmark"),
        NameField("above"),
        NameField("above_landmark"),
        *_route("below_labels"),
        *_route("above_labels"),
    ]


class DiscoSuspect(Packet):
    fields_desc = [NameField("router")]


class DiscoPeer(Packet):
    fields_desc = [LongField("stamp", 0)]


class DiscoBinding(Packet):
    fields_desc = [
        NameField("flat_name"),
        LongField("version", 0),
        ByteField("hops", 0),
        NameField("router"),
        NameField("landmark"),
        *_route("labels"),
    ]


class DiscoHandshake(Packet):
    fields_desc = [
        ByteEnumField("step", 0, _names(Step)),
        NameField("flat_name"),
        LongField("cost", 0),
        LongField("forward_cost", 0),
        NameField("landmark"),
        *_route("labels"),
        *_route("trail"),
    ]


class DiscoStale(Packet):
    fields_desc = [NameField("flat_name")]


class DiscoItinerary(Packet):
    fields_desc = [*_list("stops", NameField("router")), *_list("costs", LongField("cost", 0))]


class DiscoLinkState(Packet):
    fields_desc = [
        NameField("origin"),
        LongField("stamp", 0),
        LongField("boot", 0),
        NameField("member"),
        ByteField("width", 1),
        *_list("neighbours", NameField("router")),
        *_list("costs", LongField("cost", 0)),
        *_list("labels", IntField("label", 0)),
    ]


class DiscoJoin(Packet):
    fields_desc = [
        NameField("member"),
        NameField("target"),
        ByteField("asks", 0),
        ByteField("ephemeral", 0),
        *_blob("key"),
        *_blob("signature"),
        *_list("near", NameField("member")),
        *_list("near_routers", NameField("router")),
    ]


class DiscoTeardown(Packet):
    fields_desc = [
        NameField("member"),
        NameField("target"),
        *_list("near", NameField("member")),
        *_list("near_routers", NameField("router")),
    ]


class DiscoActive(Packet):
    fields_desc = [NameField("router")]


class DiscoSetupRequest(Packet):
    fields_desc = [
        NameField("asker"),
        NameField("target"),
        NameField("via"),
        ShortField("hop_limit", 0),
        *_list("trail", NameField("router")),
    ]


class DiscoPathSetup(Packet):
    fields_desc = [
        XLongField("serial", 0),
        NameField("asker"),
        NameField("answerer"),
        NameField("target"),
        ShortField("hops", 0),
        *_list("ahead", NameField("router")),
    ]


class DiscoPathTeardown(Packet):
    fields_desc = [XLongField("serial", 0)]


class DiscoVset(Packet):
    fields_desc = [
        XLongField("serial", 0),
        ByteField("wanted", 0),
        *_list("near", NameField("member")),
    ]


class DiscoResidents(Packet):
    fields_desc = [
        NameField("origin"),
        LongField("stamp", 0),
        *_list("names", NameField("resident")),
    ]


RECORD_LAYERS: dict[int, type[Packet]] = {
    1: DiscoFragment,
    2: DiscoSynopsis,
    3: DiscoAnnounce,
    4: DiscoWithdraw,
    5: DiscoSeqnoRequest,
    6: DiscoRelay,
    7: DiscoRefresh,
    8: DiscoTour,
    9: DiscoLinkState,
    10: DiscoActive,
    11: DiscoSetupRequest,
    12: DiscoPathSetup,
    13: DiscoPathTeardown,
    14: DiscoVset,
    15: DiscoResidents,
    16: DiscoParcel,
    17: DiscoReceipt,
    18: DiscoRegister,
    19: DiscoRelease,
    20: DiscoWatch,
    21: DiscoNeighbours,
    22: DiscoSuspect,
    23: DiscoPeer,
    24: DiscoBinding,
    25: DiscoHandshake,
    26: DiscoStale,
    27: DiscoItinerary,
    28: DiscoJoin,
    29: DiscoTeardown,
}

bind_layers(Ether, Disco, type=ETHERTYPE)
bind_top_down(Ether, DiscoLink, type=ETHERTYPE)
bind_layers(Disco, DiscoRecords, kind=Kind.MESSAGE.value)
bind_layers(Disco, IP, kind=Kind.IPV4.value)
bind_layers(Disco, IPv6, kind=Kind.IPV6.value)
bind_layers(Disco, DiscoProbe, kind=Kind.PROBE.value)
bind_layers(DiscoLink, DiscoRecords)
for _code, _layer in RECORD_LAYERS.items():
    bind_layers(DiscoRecord, _layer, type=_code)
