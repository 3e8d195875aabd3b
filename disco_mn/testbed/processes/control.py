"""The owner's end of the socket to a router, or to a server's agent. Every wait has a deadline.

The socket never blocks, so a router that stops in the middle of a message holds nobody up, and
the conversation goes on from there when it resumes.
"""

import pickle
import select
import socket
import time
from contextlib import suppress
from threading import Lock
from typing import Any

from disco_mn.router.messages import Messages

MAX_UNCLAIMED = 64
"""Answers are kept for other threads. Some nobody wants, as when their caller gave up."""


class Control:
    """Queues pickled calls for another process, and sorts its answers by serial number."""

    def __init__(self, sock: socket.socket) -> None:
        self.answers: dict[int, Any] = {}
        self.unwanted: set[int] = set()
        """The calls whose answers are thrown away, so that they push out no other."""
        self.heard = 0.0
        """When the last answer was read, by the monotonic clock."""
        self._socket = sock
        self._messages = Messages(sock)
        # A script may change a link in one thread while another waits for convergence.
        self._sending, self._receiving = Lock(), Lock()

    @property
    def flushed(self) -> bool:
        return self._messages.flushed

    def send(self, message: bytes) -> None:
        """Queue a message, and write as much as fits now."""
        with self._sending:
            self._messages.queue(message)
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

    def hang_up(self) -> None:
        """Tell the other end that nothing more will come."""
        with suppress(OSError):
            self._socket.shutdown(socket.SHUT_WR)

    def has_closed(self, seconds: float = 0.0) -> bool:
        """Say whether the other end has closed its socket, or does within so long."""
        closed = select.poll()
        closed.register(self._socket, select.POLLHUP)
        return bool(closed.poll(seconds * 1000))

    def close(self) -> None:
        self._socket.close()

    def _write(self) -> None:
        with self._sending:
            self._messages.write()

    def _read(self) -> None:
        answers = self.answers
        for message in self._messages.read():
            serial, answer = pickle.loads(message)
            self.heard = time.monotonic()
            if serial in self.unwanted:
                self.unwanted.remove(serial)
                continue
            answers[serial] = answer
            if len(answers) > MAX_UNCLAIMED:
                del answers[next(iter(answers))]
