"""The owner's end of the socket to a router, or to a server's agent. Every wait has a deadline.

The socket never blocks, so a router that stops in the middle of a message holds nobody up, and
the conversation goes on from there when it resumes.
"""

import pickle
import select
import socket
import struct
import time
from contextlib import suppress
from threading import Lock
from typing import Any

MAX_UNCLAIMED = 64
"""Answers are kept for other threads. Some nobody wants, as when their caller gave up."""

_LENGTH = struct.Struct("!i")
"""Leads each message, as ``multiprocessing.connection`` at the router's end expects."""

_CHUNK = 1 << 16


class Control:
    """Queues pickled calls for another process, and sorts its answers by serial number."""

    def __init__(self, sock: socket.socket) -> None:
        sock.setblocking(False)
        self.answers: dict[int, Any] = {}
        self.unwanted: set[int] = set()
        """The calls whose answers are thrown away, so that they push out no other."""
        self.heard = 0.0
        """When the last answer was read, by the monotonic clock."""
        self._socket = sock
        self._unsent, self._unread = bytearray(), bytearray()
        # A script may change a link in one thread while another waits for convergence.
        self._sending, self._receiving = Lock(), Lock()

    @property
    def flushed(self) -> bool:
        return not self._unsent

    def send(self, message: bytes) -> None:
        """Queue a message, and write as much as fits now."""
        with self._sending:
            self._unsent += _LENGTH.pack(len(message)) + message
        self._write()

    def exchange(self, seconds: float) -> None:
        """Wait at most this long to read or write something. Raises EOFError or OSError if the
        router has gone."""
        if not self._receiving.acquire(blocking=False):  # Another thread reads for us both.
            time.sleep(min(seconds, 0.001))
            return
        try:
            ready = select.poll()
            ready.register(self._socket, select.POLLIN | (0 if self.flushed else select.POLLOUT))
            if ready.poll(seconds * 1000):
                self._read()
                self._write()
        finally:
            self._receiving.release()

    def close(self) -> None:
        self._socket.close()

    def _write(self) -> None:
        with self._sending, suppress(BlockingIOError):
            while self._unsent:
                del self._unsent[: self._socket.send(self._unsent)]

    def _read(self) -> None:
        unread, answers = self._unread, self.answers
        with suppress(BlockingIOError):
            while len(data := self._socket.recv(_CHUNK)) == _CHUNK:
                unread += data
            if not data:
                raise EOFError
            unread += data
        while len(unread) >= _LENGTH.size:
            if len(unread) < (end := _LENGTH.size + _LENGTH.unpack_from(unread)[0]):
                return
            message = unread[_LENGTH.size : end]
            del unread[:end]
            serial, answer = pickle.loads(message)
            self.heard = time.monotonic()
            if serial in self.unwanted:
                self.unwanted.remove(serial)
                continue
            answers[serial] = answer
            if len(answers) > MAX_UNCLAIMED:
                del answers[next(iter(answers))]
