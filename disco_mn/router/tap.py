"""Reading all that crosses one interface, as a wire would carry it."""

import socket
import struct
from collections import Counter
from pathlib import Path

from disco_mn.router.loop import Loop
from disco_mn.router.network import Tap
from disco_mn.router.ports import BURST, EVERY_ETHERTYPE, FRAME_BUFFER, overruns, packet_socket
from disco_mn.router.unfinished import ANCILLARY_SIZE, finish, report_unfinished
from disco_mn.wire.pcap import packet_block

_SO_TIMESTAMPNS = 35
_TIMESPEC = struct.Struct("@ll")
_MOST_AT_CLOSE = 1 << 16


class InterfaceTap(Tap):
    def __init__(self, interface: str) -> None:
        self.socket = packet_socket()
        self.socket.setsockopt(socket.SOL_SOCKET, _SO_TIMESTAMPNS, 1)
        report_unfinished(self.socket, tags=True)
        self.socket.bind((interface, EVERY_ETHERTYPE))

    def read(self, most: int) -> tuple[list[tuple[int, bytes]], int]:
        found, missed = [], 0
        for _ in range(most):
            try:
                data, ancillary, _, _ = self.socket.recvmsg(FRAME_BUFFER, ANCILLARY_SIZE)
            except BlockingIOError:
                break
            except OSError:  # The link went down. What it carried before is still to be read.
                continue
            [stamp] = (value for level, _, value in ancillary if level == socket.SOL_SOCKET)
            seconds, nanoseconds = _TIMESPEC.unpack(stamp)
            frames = finish(data, ancillary)
            missed += not frames
            found += [(seconds * 10**9 + nanoseconds, frame) for frame in frames]
            if len(found) >= most:
                break
        return found, missed + overruns(self.socket)

    def close(self) -> None:
        self.socket.close()


class Recorder:
    """Appends an interface's frames to a pcapng file."""

    def __init__(self, interface: str, path: str, loop: Loop, counters: Counter[str]) -> None:
        self.path = path
        self._loop = loop
        self._counters = counters
        self._file = Path(path).open("ab", buffering=0)  # noqa: SIM115
        self._tap = InterfaceTap(interface)
        loop.watch(self._tap.socket, self._read)

    def close(self) -> None:
        self._read(_MOST_AT_CLOSE)
        self._loop.unwatch(self._tap.socket)
        self._tap.close()
        self._file.close()

    def _read(self, most: int = 4 * BURST) -> None:
        frames, missed = self._tap.read(most)
        self._counters["capture_missed"] += missed
        try:
            self._file.write(b"".join(packet_block(*frame) for frame in frames))
        except OSError:  # A full disk costs the capture, not the router.
            self._counters["capture_missed"] += len(frames)
