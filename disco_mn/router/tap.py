"""Reading all that crosses one interface, as a wire would carry it."""

import socket
import struct

from disco_mn.router.batches import FRAME_BUFFER
from disco_mn.router.closing import close_soon
from disco_mn.router.network import Tap
from disco_mn.router.ports import EVERY_ETHERTYPE, overruns, packet_socket
from disco_mn.router.unfinished import SOL_PACKET, finish, report_unfinished

_SO_TIMESTAMPNS, _ANCILLARY_SIZE = 35, 128
_TIMESPEC = struct.Struct("@ll")


class InterfaceTap(Tap):
    """Listens to a real link, at one of its two interfaces."""

    def __init__(self, interface: str) -> None:
        self.socket = packet_socket()
        self.socket.setsockopt(socket.SOL_SOCKET, _SO_TIMESTAMPNS, 1)
        report_unfinished(self.socket, tags=True)
        self.socket.bind((interface, EVERY_ETHERTYPE))

    def read(self, most: int) -> tuple[list[tuple[int, bytes]], int]:
        found, missed = [], 0
        for _ in range(most):
            try:
                data, ancillary, _, _ = self.socket.recvmsg(FRAME_BUFFER, _ANCILLARY_SIZE)
            except BlockingIOError:
                break
            except OSError:  # The link went down. What it carried before is still to be read.
                continue
            by_level = {level: value for level, _, value in ancillary}
            seconds, nanoseconds = _TIMESPEC.unpack(by_level[socket.SOL_SOCKET])
            frames = finish(data, by_level[SOL_PACKET])
            missed += not frames
            found += [(seconds * 10**9 + nanoseconds, frame) for frame in frames]
            if len(found) >= most:
                break
        return found, missed + overruns(self.socket)

    def close(self) -> None:
        close_soon(self.socket)
