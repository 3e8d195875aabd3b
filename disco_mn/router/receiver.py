"""Reading a packet socket: frame by frame while they are few, and in batches once they are many."""

import errno
import math
import socket
from collections import Counter
from collections.abc import Callable, Sequence

from disco_mn.router import batches
from disco_mn.router.batches import ANCILLARY_SIZE, FRAME_BUFFER
from disco_mn.router.loop import Loop
from disco_mn.router.unfinished import finish_all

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
        try:
            if self._clock.now < self._busy_until or self._poller.behind:
                frames = batches.receive(self._socket.fileno())
            else:
                frames = [self._socket.recv(FRAME_BUFFER)]
        except OSError as error:
            self._on_error(error)
            return
        self._hand_on(frames, len(frames))

    def read_unfinished(self, pad: int, tags: bool) -> None:
        """Read a socket that reports what offloads left undone, and perhaps VLAN ``tags``."""
        auxdata: Sequence[bytes | bytearray]
        try:
            if self._clock.now < self._busy_until or self._poller.behind:
                received = batches.receive(self._socket.fileno(), tags)
                auxdata = batches.auxdata_of(len(received)) if tags else ()
            else:
                data, ancillary, flags, _ = self._socket.recvmsg(FRAME_BUFFER, ANCILLARY_SIZE)
                received = [b"" if flags & _CUT_SHORT else data]
                auxdata = (ancillary[0][2],) if tags else ()
        except OSError as error:
            self._on_error(error)
            return
        frames, lost = finish_all(received, auxdata, pad)
        if lost:
            self._counters["drop.too-big"] += lost
        self._hand_on(frames, len(received))

    def _hand_on(self, frames: list[bytes], received: int) -> None:
        if received > 1:
            self._busy_until, self._loop.batching = math.inf, True
        else:
            self._busy_until = self._clock.now + CLOSE_TOGETHER
        self._reader(frames)

    def _on_error(self, error: OSError) -> None:
        if error.errno == errno.EINVAL:  # The socket has no word for its kind of segments.
            self._counters["drop.too-big"] += 1
        elif error.errno not in (errno.EAGAIN, errno.ENETDOWN):  # Netlink tells of that, too.
            raise error
