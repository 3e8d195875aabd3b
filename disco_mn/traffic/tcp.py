"""A TCP flow that sends all it can, for exactly the window. Each end is a thread."""

import socket
import struct
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from random import Random

from disco_mn.errors import InputError, RunError, unknown
from disco_mn.testbed.readiness.checks import require_essentials
from disco_mn.testbed.runs.hosts import LiveHosts
from disco_mn.traffic.tally import Tally, Window

CONNECT_TIMEOUT = 30.0
_TIMER_SLACK = 0.01
_BLOCK = bytes(1 << 17)
_NOWHERE = bytearray(_BLOCK)
DISCARD_UNSENT = struct.pack("ii", 1, 0)
_TCP_INFO = struct.Struct("=100xI52xI8xQ")
"""Of ``struct tcp_info``: total_retrans, data_segs_out and busy_time."""


def check_congestion_control(name: str) -> None:
    require_essentials()
    with socket.socket() as sock:
        choose_congestion_control(sock, name)


def choose_congestion_control(sock: socket.socket, name: str) -> None:
    """Set a socket's congestion control, and read it back, as the kernel cuts long names short."""
    with suppress(OSError):
        sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_CONGESTION, name.encode())
    chosen = sock.getsockopt(socket.IPPROTO_TCP, socket.TCP_CONGESTION, 16).rstrip(b"\0")
    if chosen != name.encode():
        known = Path("/proc/sys/net/ipv4/tcp_available_congestion_control").read_text().split()
        raise InputError(unknown("congestion control", name, known), "congestion_control", name)


class Bulk:
    """One machine's ends of a TCP flow that always has data to send."""

    def __init__(self, hosts: LiveHosts, ends: tuple[str, str], congestion_control: str) -> None:
        self._tally = Tally()
        self._now, self._keep = hosts.loop.time, hosts.keep
        self._threads: list[threading.Thread] = []
        self._address = hosts.places[ends[1]].address, next(hosts.ports)
        self._sender, self._listener = (
            hosts.open(*pair, socket.SOCK_STREAM) for pair in (ends, ends[::-1])
        )
        for sock in filter(None, (self._sender, self._listener)):
            choose_congestion_control(sock, congestion_control)
            sock.settimeout(CONNECT_TIMEOUT)
        if self._listener:
            self._listener.bind(self._address)
            self._listener.listen()

    def connect(self) -> None:
        """Open the connection. Call this before any flow starts, while the queues are empty."""
        try:
            if self._sender:
                self._sender.connect(self._address)
        except OSError as error:
            raise RunError(
                f"a TCP flow could not connect ({error}); its path may be too lossy or too slow"
            ) from None

    def start(self, window: Window, _: Random) -> None:
        for work, sock in ((self._send, self._sender), (self._receive, self._listener)):
            if sock:
                how = (work, sock, window)
                self._threads.append(threading.Thread(target=self._run, args=how, daemon=True))
                self._threads[-1].start()

    def tally(self) -> Tally:
        """Wait for the flow's threads, which end with the window, and return what they did."""
        for thread in self._threads:
            thread.join()
        return self._tally

    def _run(
        self, work: Callable[[socket.socket, Window], None], sock: socket.socket, window: Window
    ) -> None:
        work(sock, window)
        share = time.thread_time() / window.seconds
        self._tally.processor += share

    def _send(self, sock: socket.socket, window: Window) -> None:
        tally = self._tally
        tally.due = window.seconds
        time.sleep(max(window.start - self._now(), 0))
        tally.most_late = self._now() - window.start
        with suppress(OSError), sock:
            self._repeat(sock, window, lambda: sock.send(_BLOCK))
            lasted = self._now() > window.end - _TIMER_SLACK
            info = sock.getsockopt(socket.IPPROTO_TCP, socket.TCP_INFO, _TCP_INFO.size)
            repeats, tally.sent, busy = _TCP_INFO.unpack(info)
            tally.arrived = tally.sent - repeats
            tally.offered = busy / 1e6 if lasted else 0
            sock.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, DISCARD_UNSENT)

    def _receive(self, listener: socket.socket, window: Window) -> None:
        def read() -> int:
            # With this flag the kernel copies nothing.
            size = sock.recv_into(_NOWHERE, len(_NOWHERE), socket.MSG_TRUNC)
            self._tally.credit(size, self._now(), window)
            return size

        with suppress(OSError):
            listener.settimeout(max(window.end - self._now(), 0))
            sock = self._keep(listener.accept()[0])
            self._repeat(sock, window, read)

    def _repeat(self, sock: socket.socket, window: Window, move: Callable[[], int]) -> None:
        """Send or receive until the window ends, or until the connection breaks."""
        with suppress(OSError):
            while (left := window.end - self._now()) > 0:
                sock.settimeout(left)
                if not move():
                    return
