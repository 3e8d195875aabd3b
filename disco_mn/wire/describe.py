"""A frame as one line of text, with names in place of hashes."""

from collections import Counter
from collections.abc import Callable, Iterable
from ipaddress import ip_address
from typing import Any, NamedTuple

from scapy.layers.inet import IP
from scapy.layers.inet6 import IPv6
from scapy.layers.l2 import Ether
from scapy.packet import Packet as Layer

from disco_mn.errors import printable
from disco_mn.wire.codec import CaptureCodec, source_mac
from disco_mn.wire.ethernet import is_discovery, read_discovery
from disco_mn.wire.frames import (
    ETHERNET_SIZE,
    ETHERTYPE,
    FALLBACK,
    Kind,
    MalformedError,
    Mode,
    Packet,
)
from disco_mn.wire.igmp import read_multicast
from disco_mn.wire.names import (
    GUESSED_NAMES,
    NOBODY,
    ROUTERS,
    host_name,
    mac_name,
    router_name,
    usual_routers,
)
from disco_mn.wire.pcap import Captured
from disco_mn.wire.records import (
    FIRST_FOREIGN,
    RECORD_HEADER_SIZE,
    Field,
    Record,
    decode_record,
    fields_of,
    record_types,
    split_records,
)

MAX_NAMES = 1 << 20
RECORDS_SHOWN = 3
_IPV4, _IPV6 = b"\x08\x00", b"\x86\xdd"
_INNER = {int(Kind.IPV4): (IP, slice(16, 20), 4), int(Kind.IPV6): (IPv6, slice(24, 40), 16)}


class Directory:
    """The text of the flat names in a network.

    Hashes cannot be inverted, so this remembers the text of the names that it is told.
    """

    def __init__(self, routers: Iterable[str] = (), addresses: Iterable[bytes] = ()) -> None:
        self._text = {NOBODY: "-", ROUTERS: "multicast-routers"}
        self.senders: dict[bytes, str] = {}
        for router in routers:
            name = router_name(router)
            self._text[name] = self.senders[source_mac(name)] = router
        for address in addresses:
            self.learn(address)

    def learn(self, address: bytes) -> None:
        """A MAC or IP address. The number of a VLAN may lead the latter."""
        if len(self._text) >= MAX_NAMES:
            return
        if len(address) == 6:
            self._text[mac_name(address)] = address.hex(":")
        if len(address) in (4, 16):
            self._text[host_name(address)] = str(ip_address(address))
        elif len(address) in (6, 18):  # Six bytes may also be an IPv4 address in a VLAN.
            vlan = int.from_bytes(address[:2], "big")
            self._text[host_name(address)] = f"{ip_address(address[2:])}@{vlan}"

    def sender(self, frame: bytes) -> str:
        """Name the router that put one of our frames on a link."""
        return self.senders.get(frame[6:12]) or frame[7:12].hex()

    def add_aliases(self, alias_of: Callable[[int], int]) -> None:
        """For a protocol that gives each name a second one."""
        self._text |= {alias_of(name): text for name, text in self._text.items() if name}

    def __call__(self, name: int) -> str:
        return self._text.get(name, f"{name:016x}")


def guessed_names(routers: Iterable[str]) -> Directory:
    """A capture by another tool has no names in it. Most networks use these."""
    hosts = [(10 << 24 | number).to_bytes(4, "big") for number in range(GUESSED_NAMES)]
    return Directory([*usual_routers(), *routers], hosts)


class Undeclared(NamedTuple):
    """A record of a type that no loaded protocol has declared."""

    type: int
    size: int


class Describer:
    """Turns captured frames into lines of text."""

    def __init__(self, names: Directory, verbose: bool = False) -> None:
        """Unless ``verbose``, long runs of records are only counted."""
        self._names = names
        self._verbose = verbose
        self._codec = CaptureCodec(NOBODY)
        self._known = record_types()
        self.undeclared: set[int] = set()
        """The types seen of other packages' records, whose declarations we lack."""

    def carried(self, frame: bytes) -> bytes | None:
        """What stays the same from link to link: what a host's frame holds, or a probe's id."""
        if not is_ours(frame):
            return _unforwarded(frame)
        try:
            item = self._codec.decode(frame)
        except MalformedError:
            return None
        if not isinstance(item, Packet) or item.kind == Kind.MESSAGE:
            return None
        if item.kind in _INNER:
            return _unforwarded(
                bytes(12) + (_IPV4 if item.kind == Kind.IPV4 else _IPV6) + item.payload
            )
        return _unforwarded(item.payload) if item.kind >= Kind.ETHERNET else item.payload

    def line(self, number: int, frame: Captured, start: int) -> str:
        """As ``decode`` prints it, with the time counted from ``start``."""
        seconds = (frame.nanoseconds - start) / 1e9
        line = f"{number:6} {seconds:10.6f} {frame.link}  {self.describe(frame.data)}"
        return printable(line, newlines=False)

    def describe(self, frame: bytes) -> str:
        if not is_ours(frame):
            return _summary(Ether, frame)
        sender = self._names.sender(frame)
        try:
            item = self._codec.decode(frame)
            if isinstance(item, Packet):
                return f"from {sender}: {self._packet(item)}"
            assert item
            content = f"seq {item.seq}: {self._records(item.payload)}" if item.payload else "hello"
            return f"from {sender}: ack {item.ack}, {content}"
        except MalformedError as error:
            return f"from {sender}: malformed ({error})"

    def _packet(self, packet: Packet, nested: bool = False) -> str:
        if packet.kind == Kind.FLOOD:
            return self._flood(packet)
        if packet.kind >= Kind.ETHERNET:
            content = self._host_frame(packet.payload)
        elif packet.kind in _INNER:
            layer, destination, size = _INNER[packet.kind]
            if len(address := packet.payload[destination]) == size:
                self._names.learn(address)
            content = _summary(layer, packet.payload)
        elif packet.kind == Kind.PROBE:
            content = f"probe {int.from_bytes(packet.payload[:8], 'big')}"
        else:
            content = self._records(packet.payload, nested)
        words = [self._names(packet.src), ">", self._names(packet.dst), Mode(packet.mode).name]
        if packet.landmark != NOBODY:
            words += ["via", self._names(packet.landmark)]
        if packet.route.length:
            bits = str(packet.route)
            words += ["route", f"{bits[: packet.cursor]}^{bits[packet.cursor :]}"]
        words += ["fallback"] * (packet.flags & FALLBACK)
        return f"{' '.join(words)} limit {packet.hop_limit} | {content}"

    def _flood(self, packet: Packet) -> str:
        content, why = self._host_frame(packet.payload), " unknown" * (packet.flags & FALLBACK)
        group = self._names(packet.dst) if packet.dst else "all"
        return f"{self._names(packet.src)} > {group} FLOOD{why} | {content}"

    def _host_frame(self, frame: bytes) -> str:
        addresses = [
            frame[:6],
            frame[6:12],
            *(read_discovery(frame) if is_discovery(frame) else ()),
        ]
        if frame and frame[0] & 1:
            addresses.append(read_multicast(frame).group)
        for address in filter(None, addresses):
            self._names.learn(address)
        return _summary(Ether, frame)

    def _records(self, payload: bytes, nested: bool = False) -> str:
        items = list(map(self._decode, split_records(payload)))
        shown = items if self._verbose else items[:RECORDS_SHOWN]
        rest = Counter(type(item).__name__ for item in items[len(shown) :])
        parts = [self._record(item, nested) for item in shown]
        return ", ".join(parts + [f"{count} more {kind}" for kind, count in rest.items()])

    def _decode(self, data: bytes) -> Record:
        if data[0] < FIRST_FOREIGN or data[0] in self._known:
            return decode_record(data)
        self.undeclared.add(data[0])
        return Undeclared(data[0], len(data) - RECORD_HEADER_SIZE)

    def _record(self, item: Record, nested: bool) -> str:
        if isinstance(item, Undeclared):
            return repr(item)
        fields = zip(fields_of(type(item)), item, strict=True)
        return f"{type(item).__name__}({' '.join(self._field(*f, nested) for f in fields)})"

    def _field(self, field: Field, value: Any, nested: bool) -> str:
        shown = field.shown
        if field.shape == "packet" and not nested:
            return self._packet(self._codec.decode_message(value), nested=True)
        if shown.flat_name and field.shape == "list":
            value = f"[{' '.join(map(self._names, value))}]"
        elif shown.flat_name:
            value = self._names(value)
        elif field.shape in ("list", "bytes", "packet"):
            value = f"<{len(value)}>"
        elif shown.names and value in list(shown.names):
            value = shown.names(value).name.lower()
        return f"{field.name}={value}"


def _unforwarded(frame: bytes) -> bytes:
    """Return a frame's payload without the fields that a daemon's kernel changes at each hop."""
    kind, packet = frame[12:ETHERNET_SIZE], frame[ETHERNET_SIZE:]
    if kind == _IPV4:
        return packet[:8] + packet[9:10] + packet[12:]
    return packet[:7] + packet[8:] if kind == _IPV6 else packet


def is_ours(frame: bytes) -> bool:
    return frame[12:ETHERNET_SIZE] == ETHERTYPE.to_bytes(2, "big")


def _summary(layer: type[Layer], data: bytes) -> str:
    try:
        return layer(data).summary()
    except Exception:  # Scapy raises whatever its fields do.
        return f"malformed {layer.__name__}, {len(data)} bytes"
