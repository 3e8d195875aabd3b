"""Sockets in the namespaces of one machine's hosts, all served by one process."""

import socket
import threading
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial
from itertools import count
from typing import NamedTuple, TypeVar

from disco_mn.router.linux import set_neighbour
from disco_mn.router.loop import Loop
from disco_mn.router.network import FIRST_PORT, Datagrams, Hosts
from disco_mn.router.ports import enlarge_receive_buffer, read_burst
from disco_mn.testbed.processes.machine import socket_in

_T = TypeVar("_T")


class Place(NamedTuple):
    """A host's addresses and interface, and how to reach its namespace."""

    address: str
    pid: int | None
    """A process in the host's namespace; None if the host is on another machine."""
    interface: str
    mac: str


class LiveHosts(Hosts):
    """The real hosts of one machine, with the sockets that a run has opened in them.

    Every machine opens all flows in the same order, so they agree on the ports.
    """

    def __init__(self, places: Mapping[str, Place], slowdown: float = 1.0) -> None:
        self.places = places
        self.loop = Loop(slowdown)
        self.clock = self.loop.clock
        self.ports = count(FIRST_PORT)
        self._sockets: list[socket.socket] = []

    def open(self, host: str, peer: str, kind: int) -> socket.socket | None:
        """A socket of a host, if it is on this machine.

        The host is told its peer's MAC address, so that ARP has no part in what we measure.
        """
        if self.places[host].pid is None:
            return None
        self.introduce(host, peer)
        return self.keep(self.new_socket(host, kind))

    def new_socket(self, host: str, kind: int) -> socket.socket:
        """Make a socket of a host on this machine, for the caller to close."""
        own = self.places[host]
        assert own.pid
        return socket_in(own.pid, kind, socket.AF_INET6 if ":" in own.address else socket.AF_INET)

    def introduce(self, host: str, peer: str) -> None:
        """Tell a host on this machine its peer's MAC address, unless they talk by IPv6."""
        own, other = self.places[host], self.places[peer]
        if ":" not in own.address:
            with self.new_socket(host, socket.SOCK_DGRAM) as sock:
                set_neighbour(sock, own.interface, other.address, other.mac)

    def keep(self, sock: socket.socket) -> socket.socket:
        """Leave a socket open until the run ends."""
        self._sockets.append(sock)
        return sock

    def connect(
        self, a: str, b: str, at_a: Datagrams, at_b: Datagrams
    ) -> tuple[Datagrams | None, Datagrams | None]:
        port = next(self.ports)
        return self._end(a, b, port, at_a), self._end(b, a, port, at_b)

    def close(self) -> None:
        for sock in self._sockets:
            with suppress(OSError):  # Wakes any thread that an interrupted run left waiting.
                sock.shutdown(socket.SHUT_RDWR)
            sock.close()
        self.loop.close()

    def _end(self, host: str, peer: str, port: int, receive: Datagrams) -> Datagrams | None:
        if not (sock := self.open(host, peer, socket.SOCK_DGRAM)):
            return None
        sock.setblocking(False)
        enlarge_receive_buffer(sock)
        sock.bind((self.places[host].address, port))
        self.loop.watch(sock, partial(read_burst, sock.recv, receive))
        return partial(_send_datagram, sock, (self.places[peer].address, port))


class _ServedHosts(LiveHosts):
    def serve(self) -> None:
        threading.Thread(target=self.loop.run, daemon=True).start()


def on_server(factory: Callable[[Hosts], _T], places: Mapping[str, Place], slowdown: float) -> _T:
    """For a server's agent to call. The sockets and their thread end with the agent."""
    return factory(_ServedHosts(places, slowdown))


def _send_datagram(sock: socket.socket, address: tuple[str, int], data: bytes) -> None:
    with suppress(OSError):  # The host's interface counts what left, so the audit sees this.
        sock.sendto(data, address)
