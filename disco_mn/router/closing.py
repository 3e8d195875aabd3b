"""Closing packet sockets without waiting.

Linux takes about 10 ms over each, asleep. That would hold up a router's other ports, and the other
routers in its process; and a process with thousands would take minutes to end.
"""

import os
import socket
from contextlib import suppress
from threading import Thread

AT_ONCE = 256
_EACH = 4


def close_soon(sock: socket.socket) -> None:
    """Close a socket in the background. To its holder it is closed at once."""
    if (descriptor := sock.detach()) >= 0:
        _start([descriptor])


def close_all(descriptors: list[int]) -> None:
    """Close many descriptors side by side, and wait for that."""
    number = min(len(descriptors) // _EACH + 1, AT_ONCE)
    for thread in [_start(descriptors[at::number]) for at in range(number)]:
        if thread:
            thread.join()


def _start(descriptors: list[int]) -> Thread | None:
    try:
        (thread := Thread(target=_close, args=[descriptors], daemon=True)).start()
    except RuntimeError:  # The system allows no more threads.
        _close(descriptors)
        return None
    return thread


def _close(descriptors: list[int]) -> None:
    for descriptor in descriptors:
        with suppress(OSError):
            os.close(descriptor)
