"""The edge between plain Ethernet hosts and flat names. No I/O.

Each address of a host is a name resident at its router. The router answers ARP and neighbour
discovery itself, always with the same MAC address, so nothing is flooded and a host that moves
keeps a valid cache.
"""

import struct
from collections.abc import Callable
from functools import lru_cache

from disco_mn.protocols.base import Protocol
from disco_mn.protocols.vector import MAX_RESIDENTS
from disco_mn.wire.frames import ETHERNET_SIZE, Kind, Packet
from disco_mn.wire.names import host_name

ETHERTYPE_IPV4, ETHERTYPE_ARP, ETHERTYPE_IPV6 = 0x0800, 0x0806, 0x86DD
GATEWAY_MAC = bytes.fromhex("02d15c000001")

_IPV4_TYPE, _ARP_TYPE, _IPV6_TYPE = (
    kind.to_bytes(2, "big") for kind in (ETHERTYPE_IPV4, ETHERTYPE_ARP, ETHERTYPE_IPV6)
)
_IPV4, _IPV6 = int(Kind.IPV4), int(Kind.IPV6)
_ARP = struct.Struct("!6sH6s4s6s4s")
_ARP_FOR_IPV4 = bytes.fromhex("000108000604")
_ARP_REQUEST, _ARP_REPLY = 1, 2
_ICMPV6, _SOLICITATION, _ADVERTISEMENT = 58, 135, 136
_SOLICITED_AND_OVERRIDE = 0x6000_0000
_TARGET_MAC_OPTION = b"\x02\x01"
_name_of = lru_cache(maxsize=4096)(host_name)


class Edge:
    def __init__(self, protocol: Protocol, send: Callable[[int, bytes], None]) -> None:
        self.hosts: dict[int, tuple[int, bytes]] = {}
        """For each resident name: its port, and the Ethernet header that reaches it."""
        self.addresses: dict[int, set[bytes]] = {}
        self.on_change: list[Callable[[], None]] = []
        self.on_sent: Callable[[bytes, int, int], None] | None = None
        self._protocol = protocol
        self._counters = protocol.counters
        self._send = send

    def set_host(self, port: int, mac: bytes, addresses: set[bytes]) -> None:
        """Replace what is known of the host on ``port``."""
        self.hosts = {name: host for name, host in self.hosts.items() if host[0] != port}
        self.addresses[port] = addresses
        room = MAX_RESIDENTS - len(self.hosts)
        if len(addresses) > room:
            self._counters["drop.table-full"] += len(addresses) - room
            self._protocol.context.log(f"port {port}: over {MAX_RESIDENTS} host addresses")
        for address in sorted(addresses)[:room]:
            ethertype = _IPV4_TYPE if len(address) == 4 else _IPV6_TYPE
            self.hosts[host_name(address)] = (port, mac + GATEWAY_MAC + ethertype)
        self._protocol.set_hosts(self.hosts)
        for listener in self.on_change:
            listener()

    def deliver(self, packet: Packet) -> None:
        if host := self.hosts.get(packet.dst):
            self._send(host[0], host[1] + packet.payload)
        else:
            self._counters["drop.not-a-host"] += 1

    def receive(self, port: int, frame: bytes) -> None:
        """Take a frame from a host."""
        ethertype = frame[12:ETHERNET_SIZE]
        if ethertype == _IPV4_TYPE and len(frame) >= 34:
            kind, destination = _IPV4, frame[30:34]
        elif ethertype == _IPV6_TYPE and len(frame) >= 54:
            if len(frame) >= 78 and frame[20] == _ICMPV6 and frame[54] == _SOLICITATION:
                self._answer_solicitation(port, frame)
                return
            kind, destination = _IPV6, frame[38:54]
        elif ethertype == _ARP_TYPE and len(frame) >= ETHERNET_SIZE + _ARP.size:
            self._answer_arp(port, frame)
            return
        else:
            known = ethertype in (_IPV4_TYPE, _IPV6_TYPE, _ARP_TYPE)
            self._counters["drop.malformed" if known else "drop.not-ip"] += 1
            return
        if frame[0] & 1:
            self._counters["drop.multicast"] += 1
        else:
            self._protocol.send(name := _name_of(destination), kind, frame[ETHERNET_SIZE:])
            if self.on_sent:
                self.on_sent(destination, name, kind)

    def _should_answer(self, port: int, asker: bytes, target: bytes) -> bool:
        """Not if the host is checking or announcing an address of its own."""
        host = self.hosts.get(_name_of(target))
        return any(asker) and asker != target and not (host and host[0] == port)

    def _answer_arp(self, port: int, frame: bytes) -> None:
        family, operation, mac, asker, _, target = _ARP.unpack_from(frame, ETHERNET_SIZE)
        is_request = family == _ARP_FOR_IPV4 and operation == _ARP_REQUEST
        if is_request and self._should_answer(port, asker, target):
            reply = _ARP.pack(family, _ARP_REPLY, GATEWAY_MAC, target, mac, asker)
            self._send(port, mac + GATEWAY_MAC + _ARP_TYPE + reply)

    def _answer_solicitation(self, port: int, frame: bytes) -> None:
        mac, asker, target = frame[6:12], frame[22:38], frame[62:78]
        if self._should_answer(port, asker, target):
            body = struct.pack("!I", _SOLICITED_AND_OVERRIDE) + target
            body += _TARGET_MAC_OPTION + GATEWAY_MAC
            size, start = 4 + len(body), bytes([_ADVERTISEMENT, 0])
            pseudo_header = target + asker + struct.pack("!II", size, _ICMPV6)
            icmp = start + struct.pack("!H", _checksum(pseudo_header + start + body)) + body
            ipv6 = struct.pack("!IHBB", 6 << 28, size, _ICMPV6, 255) + target + asker
            self._send(port, mac + GATEWAY_MAC + _IPV6_TYPE + ipv6 + icmp)


def _checksum(data: bytes) -> int:
    """The Internet checksum of an even number of bytes, not all zero."""
    return -int.from_bytes(data, "big") % 0xFFFF
