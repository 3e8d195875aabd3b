"""Appending all that crosses one interface to a pcapng file."""

import socket
import struct
from collections import Counter
from pathlib import Path

from disco_mn.router.loop import Loop
from disco_mn.router.ports import BURST, FRAME_BUFFER, overruns, packet_socket
from disco_mn.wire.pcap import packet_block

_ALL_ETHERTYPES = 3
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
        self._socket.bind((interface, _ALL_ETHERTYPES))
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
                frame, [(_, _, stamp)], _, _ = self._socket.recvmsg(FRAME_BUFFER, 64)
            except BlockingIOError:
                break
            except OSError:  # The link went down. What it carried before is still to be read.
                continue
            seconds, nanoseconds = _TIMESPEC.unpack(stamp)
            blocks.append(packet_block(seconds * 10**9 + nanoseconds, frame))
        self._counters["capture_missed"] += overruns(self._socket)
        try:
            self._file.write(b"".join(blocks))
        except OSError:  # A full disk costs the capture, not the router.
            self._counters["capture_missed"] += len(blocks)
