"""Sending frames on a packet socket, and counting each that the kernel refuses by its cause."""

import errno
import socket
import time
from collections import Counter

from disco_mn.router import batches
from disco_mn.router.loop import Loop
from disco_mn.wire.ethernet import contents

HOST_TURN = 0.00001
"""Seconds of sleep after a full batch for a host. Its program may be waiting for our core, and a
UDP socket of the usual size holds only about two batches."""

_CAUSES: dict[int | None, str] = {
    errno.ENOBUFS: "drop.queue-full",
    errno.EAGAIN: "drop.send-buffer-full",
    errno.EMSGSIZE: "drop.too-big",
    errno.ENETDOWN: "drop.link-down",
    errno.ENXIO: "drop.link-down",
    errno.ENODEV: "drop.link-down",
    errno.EBADF: "drop.link-down",  # The port has been closed.
}


class Sender:
    """Puts frames on one socket, each at once or together with those that follow it closely."""

    def __init__(
        self, sock: socket.socket, prefix: bytes, to_host: bool, loop: Loop, counters: Counter[str]
    ) -> None:
        """``prefix`` goes before each frame."""
        self.mtu = 0
        self._socket, self._prefix, self._counters = sock, prefix, counters
        self._to_host, self._loop = to_host, loop
        self._waiting: list[bytes] = []

    def send_now(self, frame: bytes) -> None:
        try:
            self._socket.send(self._prefix + frame)
        except OSError as error:
            self._count(error)

    def send(self, frame: bytes) -> None:
        """Send a frame now; or if the loop is batching, together with the rest."""
        if self._waiting:
            self._waiting.append(frame)
        elif self._loop.batching:
            self._waiting.append(frame)
            self._loop.deferred.append(self.flush)
        else:
            try:  # As send_now does. From cold, one more call would add microseconds.
                self._socket.send(self._prefix + frame)
            except OSError as error:
                self._count(error)

    def flush(self) -> None:
        frames, self._waiting = self._waiting, []
        done = 0
        while len(frames) - done > 1:
            batch = frames[done : done + batches.BATCH]
            done += (went := self._send_batch(batch))
            if went < len(batch):  # It is not tried again, since a qdisc has counted its drop.
                done += 1
                break
        for frame in frames[done:]:
            self.send_now(frame)

    def _send_batch(self, frames: list[bytes]) -> int:
        """Return how many frames went before one was refused, and count that one."""
        whole = [self._prefix + frame for frame in frames] if self._prefix else frames
        try:
            went = batches.send(self._socket.fileno(), whole)
        except OSError as error:
            self._count(error)
            return 0
        if went < len(frames):
            self._counters[self._why_refused(frames[went])] += 1
        elif went == batches.BATCH and self._to_host:
            time.sleep(HOST_TURN)
        return went

    def _why_refused(self, frame: bytes) -> str:
        """An empty frame never leaves, but it shows whether the link or the socket is at fault."""
        try:
            self._socket.send(self._prefix)
        except OSError as error:
            if error.errno in _CAUSES:
                return _CAUSES[error.errno]
        return _CAUSES[
            errno.EMSGSIZE if len(frame) - contents(frame)[1] > self.mtu else errno.ENOBUFS
        ]

    def _count(self, error: OSError) -> None:
        if error.errno not in _CAUSES:
            raise error
        self._counters[_CAUSES[error.errno]] += 1
