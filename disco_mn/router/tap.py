"""Appending all that crosses one interface to a pcapng file, as a wire would carry it."""

import socket
import struct
from collections import Counter
from pathlib import Path

from disco_mn.router.loop import Loop
from disco_mn.router.ports import BURST, EVERY_ETHERTYPE, FRAME_BUFFER, overruns, packet_socket
from disco_mn.router.unfinished import ANCILLARY_SIZE, finish, report_unfinished
from disco_mn.wire.pcap import packet_block

_SO_TIMESTAMPNS = 35
_TIMESPEC = struct.Struct("@ll")
_MOST_AT_CLOSE = 1 << 16


class Tap:
    def __init__(self, interface: str, path: str, loop: Loop, counters: Counter[str]) -> None:
        self.path = path
        self._loop = loop
        self._counters = counters
        self._file = Path(path).open("ab", buffering=0)  # noqa: SIM115
        self._socket = packet_socket()
        self._socket.setsockopt(socket.SOL_SOCKET, _SO_TIMESTAMPNS, 1)
        report_unfinished(self._socket, tags=True)
        self._socket.bind((interface, EVERY_ETHERTYPE))
        loop.watch(self._socket, self._read)

    def close(self) -> None:
        self._read(_MOST_AT_CLOSE)
        self._loop.unwatch(self._socket)
        self._socket.close()
        self._file.close()

    def _read(self, most: int = 4 * BURST) -> None:
        blocks = []
        for _ in range(most):
            try:
                data, ancillary, _, _ = self._socket.recvmsg(FRAME_BUFFER, ANCILLARY_SIZE)
            except BlockingIOError:
                break
            except OSError:  # The link went down. What it carried before is still to be read.
                continue
            [stamp] = (value for level, _, value in ancillary if level == socket.SOL_SOCKET)
            seconds, nanoseconds = _TIMESPEC.unpack(stamp)
            frames = finish(data, ancillary)
            self._counters["capture_missed"] += not frames
            blocks += [packet_block(seconds * 10**9 + nanoseconds, frame) for frame in frames]
            if len(blocks) >= most:
                break
        self._counters["capture_missed"] += overruns(self._socket)
        try:
            self._file.write(b"".join(blocks))
        except OSError:  # A full disk costs the capture, not the router.
            self._counters["capture_missed"] += len(blocks)
