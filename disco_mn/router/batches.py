"""Many frames for one system call, by recvmmsg(2) and sendmmsg(2), which Python does not offer.

Nothing here waits for a batch to fill. All sockets share the buffers, so keep to one thread.
"""

import ctypes
import mmap
import os
import socket
from array import array
from ctypes import c_int, c_size_t, c_uint, c_void_p
from itertools import accumulate

from disco_mn.router.unfinished import HAS_TAG

BATCH = 128
FRAME_BUFFER = (1 << 16) + 256

_AUXDATA_SIZE = 20
_ANCILLARY_START, ANCILLARY_SIZE = socket.CMSG_LEN(0), socket.CMSG_SPACE(_AUXDATA_SIZE)
_REAL_LENGTH = int(socket.MSG_TRUNC)
_libc = ctypes.CDLL(None, use_errno=True)


class _Header(ctypes.Structure):
    _fields_ = [
        ("name", c_void_p),
        ("name_length", c_uint),
        ("vectors", c_void_p),
        ("vector_count", c_size_t),
        ("ancillary", c_void_p),
        ("ancillary_length", c_size_t),
        ("flags", c_int),
    ]


class _Message(ctypes.Structure):
    _fields_ = [("header", _Header), ("length", c_uint)]


class _Messages:
    """An array of ``mmsghdr``, each with one buffer. The views read or set a field of them all."""

    def __init__(self) -> None:
        self.array = (_Message * BATCH)()
        self._vectors = array("L", [0, 0] * BATCH)
        self.starts, self.sizes = (memoryview(self._vectors)[at::2] for at in range(2))
        for at, message in enumerate(self.array):
            message.header.vectors = _address(self._vectors) + 2 * at * self._vectors.itemsize
            message.header.vector_count = 1
        words = memoryview(self.array).cast("B").cast("I")
        self.lengths = words[_Message.length.offset // 4 :: ctypes.sizeof(_Message) // 4]


def _address(buffer: "array[int] | bytearray | mmap.mmap") -> int:
    return ctypes.addressof(ctypes.c_char.from_buffer(buffer))


# Only the pages that frames reach take memory.
_frames = mmap.mmap(-1, BATCH * FRAME_BUFFER, mmap.MAP_PRIVATE)
_frames.madvise(mmap.MADV_NOHUGEPAGE)
_SLOTS = range(0, len(_frames), FRAME_BUFFER)
_ancillary = bytearray(BATCH * ANCILLARY_SIZE)
_plain, _with_auxdata, _outgoing = _Messages(), _Messages(), _Messages()
for _incoming in (_plain, _with_auxdata):
    _incoming.starts[:] = array("L", (_address(_frames) + slot for slot in _SLOTS))
    _incoming.sizes[:] = array("L", [FRAME_BUFFER] * BATCH)
for _at, _message in enumerate(_with_auxdata.array):
    _message.header.ancillary = _address(_ancillary) + _at * ANCILLARY_SIZE
    _message.header.ancillary_length = ANCILLARY_SIZE


def receive(descriptor: int, auxdata: bool = False) -> list[bytes]:
    """Read the frames that wait at a socket, or raise OSError. One that did not fit is empty.

    Say ``auxdata`` only of a socket that has PACKET_AUXDATA on, or later ones get none.
    """
    messages = _with_auxdata if auxdata else _plain
    count = _checked(_libc.recvmmsg(descriptor, messages.array, BATCH, _REAL_LENGTH, None))
    return [
        _frames[slot : slot + length] if length <= FRAME_BUFFER else b""
        for slot, length in zip(_SLOTS, messages.lengths[:count], strict=False)
    ]


def auxdata_of(count: int) -> list[bytearray]:
    """Return the ``tpacket_auxdata`` of each of the last frames; or none, if no frame had a tag."""
    end = count * ANCILLARY_SIZE
    if not any(status & HAS_TAG for status in set(_ancillary[_ANCILLARY_START:end:ANCILLARY_SIZE])):
        return []
    starts = range(_ANCILLARY_START, end, ANCILLARY_SIZE)
    return [_ancillary[start : start + _AUXDATA_SIZE] for start in starts]


def send(descriptor: int, frames: list[bytes]) -> int:
    """Send up to BATCH frames, and return how many went. Raises OSError if the first did not.

    If a later one is refused, the call ends there, and Linux does not say why.
    """
    joined, count = bytearray().join(frames), len(frames)
    sizes = array("L", map(len, frames))
    _outgoing.sizes[:count] = sizes
    _outgoing.starts[:count] = array("L", accumulate(sizes[:-1], initial=_address(joined)))
    return _checked(_libc.sendmmsg(descriptor, _outgoing.array, count, 0))


def _checked(count: int) -> int:
    if count < 0:
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
    return count
