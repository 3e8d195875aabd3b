"""Reading a packet socket: frame by frame while they are few, and in batches once they are many."""

import errno
import math
import socket
from collections import Counter
from collections.abc import Callable

from disco_mn.router import batches
from disco_mn.router.batches import ANCILLARY_SIZE, FRAME_BUFFER
from disco_mn.router.loop import Loop
from disco_mn.router.unfinished import finish, finish_all

CLOSE_TOGETHER = 0.0005
"""A socket that was last read within this many seconds is taken to have more than one frame."""

_CUT_SHORT = int(socket.MSG_TRUNC)

Reader = Callable[[list[bytes]], None]
"""Takes frames in the order that they arrived."""


class Receiver:
    """Hands on what one socket has. A lone frame is read by Python's own call, which is quicker."""

    def __init__(
        self, sock: socket.socket, reader: Reader, loop: Loop, counters: Counter[str]
    ) -> None:
        self._socket, self._reader, self._counters = sock, reader, counters
        self._loop, self._clock, self._poller = loop, loop.clock, loop.poller
        self._busy_until = -math.inf

    def read(self) -> None:
        now = self._clock.now
        try:
            if now < self._busy_until or self._poller.behind:
                frames = self._batch(tags=False)
            else:
                frames, self._busy_until = [self._socket.recv(FRAME_BUFFER)], now + CLOSE_TOGETHER
        except OSError as error:
            self._on_error(error)
            return
        self._reader(frames)

    def read_unfinished(self, pad: int, tags: bool) -> None:
        """Read a socket that reports what offloads left undone, and perhaps VLAN ``tags``."""
        now = self._clock.now
        try:
            if now < self._busy_until or self._poller.behind:
                received = self._batch(tags)
                auxdata = batches.auxdata_of(len(received)) if tags else ()
                frames, lost = finish_all(received, auxdata, pad)
            else:
                data, ancillary, flags, _ = self._socket.recvmsg(FRAME_BUFFER, ANCILLARY_SIZE)
                own = ancillary[0][2] if tags else b""
                frames = [] if flags & _CUT_SHORT else finish(data, own, pad)
                lost, self._busy_until = not frames, now + CLOSE_TOGETHER
        except OSError as error:
            self._on_error(error)
            return
        if lost:
            self._counters["drop.too-big"] += lost
        self._reader(frames)

    def _batch(self, tags: bool) -> list[bytes]:
        received = batches.receive(self._socket.fileno(), tags)
        self._loop.batching = many = len(received) > 1
        self._busy_until = math.inf if many else self._clock.now + CLOSE_TOGETHER
        return received

    def _on_error(self, error: OSError) -> None:
        if error.errno == errno.EINVAL:  # The socket has no word for its kind of segments.
            self._counters["drop.too-big"] += 1
        elif error.errno not in (errno.EAGAIN, errno.ENETDOWN):  # Netlink tells of that, too.
            raise error
