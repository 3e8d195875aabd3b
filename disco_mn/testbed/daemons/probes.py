"""Probes through daemons: real UDP datagrams, seen on the links as they arrive at each router.

A daemon that encrypts hides all but their size. So its probes can be followed only one at a time,
each much larger than anything else that it sends.
"""

import socket
import struct
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import partial
from typing import Any

from disco_mn.protocols.base import Sighting
from disco_mn.router.linux import attach_filter, inside_namespace
from disco_mn.router.loop import Loop
from disco_mn.router.ports import EVERY_ETHERTYPE, enlarge_receive_buffer, packet_socket
from disco_mn.router.router_set import Journey
from disco_mn.testbed.daemons.switch import MOST_HOPS
from disco_mn.testbed.links.link import is_router, other_end
from disco_mn.wire.frames import ECHO_REQUEST, reply_to

PORT = 19999
FRAME_BYTES = 14 + 20 + 8 + 8
"""Of a probe in the clear."""

LARGE, FULL = 8000, 1200
"""The bytes of a probe that is followed by its size, and the least of a frame that counts."""

_IP_RECVTTL, _SO_TIMESTAMPNS = 12, 35
_LENGTH, _HALF, _BYTE, _IF_EQUAL, _IF_AT_LEAST, _FINISH = 0x80, 0x28, 0x30, 0x15, 0x35, 0x06
_ONLY_PROBES = [
    (_HALF, 0, 0, 12),
    (_IF_EQUAL, 0, 5, 0x0800),
    (_BYTE, 0, 0, 23),
    (_IF_EQUAL, 0, 3, socket.IPPROTO_UDP),
    (_HALF, 0, 0, 36),
    (_IF_EQUAL, 0, 1, PORT),
    (_FINISH, 0, 0, FRAME_BYTES),
    (_FINISH, 0, 0, 0),
]
_ONLY_FULL = [
    (_LENGTH, 0, 0, 0),
    (_IF_AT_LEAST, 0, 1, FULL),
    (_FINISH, 0, 0, 1 << 17),
    (_FINISH, 0, 0, 0),
]
_PROBE = struct.Struct("!22xB7x4s8xQ")


def address_of(node: Any) -> str:
    return str(node.address if is_router(node) else node.IP())


def sighting(probe: int, hop_limit: int, cause: str, time: float | None = None) -> Sighting:
    return Sighting(probe, hop_limit, cause, 0, 0, 0, None, time)


class Probes:
    """Sends probes through daemons, and notes at which routers they arrive."""

    def __init__(self, loop: Loop, overlay: bool) -> None:
        self._loop, self._overlay = loop, overlay
        self._endpoints: dict[Any, socket.socket] = {}
        self._taps: dict[Any, socket.socket] = {}
        self._seen: Journey = []
        self._residents: dict[str, str] = {}
        self._askers: dict[int, str] = {}
        """Where to answer each echo request. Its source may be a link's address, with no route."""

    def listen(self, routers: Mapping[Any, str], hosts: Mapping[Any, str]) -> None:
        """At each of these nodes, which is or is at the router named."""
        self.catch_up()
        self._residents = {address_of(node): at for node, at in {**routers, **hosts}.items()}
        for node in {*routers, *hosts} - self._endpoints.keys():
            with inside_namespace(node.pid):
                family = socket.AF_INET6 if self._overlay else socket.AF_INET
                sock = socket.socket(family, socket.SOCK_DGRAM | socket.SOCK_NONBLOCK)
                if node in routers and not self._overlay:
                    self._taps[node] = _tap(_ONLY_PROBES)
                    self._loop.watch(self._taps[node], partial(self._read_tap, node))
            enlarge_receive_buffer(sock)
            sock.setsockopt(socket.SOL_IP, _IP_RECVTTL, 1)
            sock.bind(("", PORT))
            self._endpoints[node] = sock
            self._loop.watch(sock, partial(self._read_endpoint, node))

    def send(self, switch: Any, probe: int, address: str, size: int = 8) -> None:
        cause, now = "sent" if self._overlay else "kernel route", self._loop.time()
        if probe & ECHO_REQUEST:
            self._askers[probe] = address_of(switch)
        try:
            data = probe.to_bytes(8, "big").ljust(size, b"\0")
            self._endpoints[switch].sendto(data, (address, PORT))
        except OSError:
            cause = "drop.no-route"
        if self._residents.get(address) != switch.node:
            self._seen.append((switch.node, sighting(probe, MOST_HOPS, cause, now)))

    def take(self) -> Journey:
        seen, self._seen = self._seen, []
        return seen

    def catch_up(self) -> None:
        for node in self._taps:
            self._read_tap(node)
        for node in self._endpoints:
            self._read_endpoint(node)

    def close(self) -> None:
        for sock in (*self._endpoints.values(), *self._taps.values()):
            sock.close()

    def _read_tap(self, switch: Any) -> None:
        """At a probe's last router, only its socket's word counts."""
        for frame, _, (_, _, direction, *_) in _waiting(self._taps[switch]):
            ttl, destination, probe = _PROBE.unpack(frame)
            passing = self._residents.get(socket.inet_ntoa(destination)) != switch.node
            if passing and direction != socket.PACKET_OUTGOING:
                self._seen.append((switch.node, sighting(probe, ttl - 1, "kernel route")))

    def _read_endpoint(self, node: Any) -> None:
        for data, ancillary, _ in _waiting(self._endpoints[node]):
            router = self._residents[address_of(node)]
            left = MOST_HOPS - 1  # An overlay counts no hops.
            if ancillary:
                left = struct.unpack("i", ancillary[0][2])[0] - is_router(node)
            probe = int.from_bytes(data[:8], "big")
            self._seen.append((router, sighting(probe, left, "delivered", self._loop.time())))
            if asker := self._askers.pop(probe, None):
                self.send(node, reply_to(probe), asker)


class SizeWatch:
    """Sees which links a large probe crosses, and in what order."""

    def __init__(self, switches: Mapping[str, Any]) -> None:
        self._switches = switches
        self._taps = {}
        for node, switch in switches.items():
            with inside_namespace(switch.pid):
                self._taps[node] = _tap(_ONLY_FULL)

    def path(self, source: str, target: str) -> list[str]:
        """That of the one probe since the last call; empty unless it is plain from the frames."""
        frames = []
        for node, tap in self._taps.items():
            for frame, ancillary, (interface, _, direction, *_) in _waiting(tap):
                near = self._switches[node].nameToIntf.get(interface)
                far = near and other_end(near)
                if direction != socket.PACKET_OUTGOING and far and is_router(far.node):
                    frames.append(
                        (struct.unpack("ll", ancillary[0][2]), far.node.node, node, len(frame))
                    )
        path, carried = [source], Counter[tuple[str, str]]()
        for _, sender, receiver, size in sorted(frames):
            before = carried[sender, receiver]
            carried[sender, receiver] += size
            # Its last segment may be too short to count.
            if (before + size + FULL) // LARGE > (before + FULL) // LARGE:
                if sender != path[-1]:
                    return []
                path.append(receiver)
        return path if path[-1] == target else []

    def close(self) -> None:
        for tap in self._taps.values():
            tap.close()


def _tap(program: list[tuple[int, int, int, int]]) -> socket.socket:
    """On all interfaces."""
    sock = packet_socket(EVERY_ETHERTYPE)
    attach_filter(sock, program)
    sock.setsockopt(socket.SOL_SOCKET, _SO_TIMESTAMPNS, 1)
    for _ in _waiting(sock):  # What came before the filter.
        pass
    return sock


def _waiting(sock: socket.socket) -> Iterator[tuple[bytes, list[Any], Any]]:
    with suppress(BlockingIOError):
        while True:
            data, ancillary, _, address = sock.recvmsg(1 << 17, 64)
            yield data, ancillary, address
