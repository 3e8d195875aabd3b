"""A simulated host: an IPv4 address and UDP ports.

Its frames are as long as a real host's, but it has no ARP, so its IP address is its only name.
"""

import struct

from disco_mn.router.network import Datagrams
from disco_mn.wire.ethernet import IPV4
from disco_mn.wire.frames import ETHERNET_SIZE, Packet
from disco_mn.wire.names import host_name

_HEADERS = struct.Struct("!12x2sBBHIBBH4s4sHHHH")
_UDP, _UDP_HEADER = 17, 8


class SimulatedHost:
    """A host in a simulation, which sends and receives UDP datagrams."""

    def __init__(self, number: int, router: str) -> None:
        """Numbered as Mininet numbers hosts, so both backends see the same names."""
        self.address = (10 << 24 | number).to_bytes(4, "big")
        self.name = host_name(self.address)
        self.router = router
        self.ports: dict[int, Datagrams] = {}

    def frame_to(self, peer: "SimulatedHost", port: int, data: bytes) -> bytes:
        size = _HEADERS.size - ETHERNET_SIZE + len(data)
        ip = (0x45, 0, size, 0, 64, _UDP, 0, self.address, peer.address)
        udp = (port, port, _UDP_HEADER + len(data), 0)
        return _HEADERS.pack(IPV4, *ip, *udp) + data

    def receive(self, packet: Packet) -> None:
        self.ports[_HEADERS.unpack_from(packet.payload)[-3]](packet.payload[_HEADERS.size :])
