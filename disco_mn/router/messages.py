"""Whole messages over a stream socket that never blocks, between a router and its owner."""

import socket
import struct
from contextlib import suppress

_LENGTH = struct.Struct("!i")
"""Leads each message, as in ``multiprocessing.connection``, which a server's agent uses."""

_CHUNK = 1 << 16


class Messages:
    """One end of such a socket. It keeps what could not yet be written, or has only half come."""

    def __init__(self, sock: socket.socket) -> None:
        sock.setblocking(False)
        self.socket = sock
        self._unsent, self._unread = bytearray(), bytearray()

    @property
    def flushed(self) -> bool:
        return not self._unsent

    def queue(self, message: bytes) -> None:
        self._unsent += _LENGTH.pack(len(message)) + message

    def write(self) -> None:
        """Write as much as fits now."""
        with suppress(BlockingIOError):
            while self._unsent:
                del self._unsent[: self.socket.send(self._unsent)]

    def read(self) -> list[bytearray]:
        """Return the messages that are now whole. Raises EOFError once the other end has gone."""
        unread, whole = self._unread, []
        with suppress(BlockingIOError):
            while len(data := self.socket.recv(_CHUNK)) == _CHUNK:
                unread += data
            if not data:
                raise EOFError
            unread += data
        while len(unread) >= _LENGTH.size:
            if len(unread) < (end := _LENGTH.size + _LENGTH.unpack_from(unread)[0]):
                break
            whole.append(unread[_LENGTH.size : end])
            del unread[:end]
        return whole
