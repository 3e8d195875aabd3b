"""A small process that outlives a lab's owner, however that ends, and removes what is left.

Users start programs in a lab, and those start others. All are in the lab's namespaces, which
is how they are found. The cleaner holds each namespace open, so its number cannot be used again.
"""

import os
import signal
import socket
import subprocess
import sys
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from threading import Lock

from disco_mn.lab import places
from disco_mn.router.linux import namespace_of, raise_file_limit
from disco_mn.testbed.processes import ledger

MOST_ROUNDS = 100
EXIT_PATIENCE = 5.0


class Cleaner:
    """Starts the process that cleans up after a lab, and tells it the lab's namespaces."""

    def __init__(self, folder: Path, lock: int) -> None:
        self._socket, theirs = socket.socketpair(type=socket.SOCK_SEQPACKET)
        self._held = {os.getpid()}
        self._holding = Lock()
        with theirs:
            pid, started, _ = ledger.identify(os.getpid(), "owner")
            arguments = map(str, (folder, theirs.fileno(), pid, started))
            self._process = subprocess.Popen(
                [sys.executable, "-m", __name__, *arguments],
                pass_fds=[theirs.fileno(), lock],
                start_new_session=True,
            )

    def hold(self, pids: Iterable[int]) -> None:
        """Count the network namespaces of these processes as the lab's."""
        with self._holding:
            for pid in set(pids) - self._held:
                with Path(f"/proc/{pid}/ns/net").open("rb") as namespace:
                    socket.send_fds(self._socket, [b"+"], [namespace.fileno()])
                self._held.add(pid)


def _clean_up_after(folder: Path, lifeline: socket.socket, owner: ledger.Process) -> None:
    raise_file_limit()
    namespaces = set()
    while descriptors := socket.recv_fds(lifeline, 1, 1)[1]:
        namespaces.add(os.fstat(descriptors[0]).st_ino)
    namespaces.discard(_namespace_if_any(os.getpid()))
    left = ledger.end_run(owner)
    for _ in range(MOST_ROUNDS):  # A process may fork while we look.
        if not (left := [process for process in left if process.alive] + _inside(namespaces)):
            break
        for wait in (0.0, EXIT_PATIENCE):
            for process in left:
                ledger.send(process, signal.SIGKILL, wait)
    places.remove(folder)


def _inside(namespaces: set[int]) -> list[ledger.Process]:
    """Each is identified first, so that one which takes over its id cannot be mistaken for it."""
    pids = [int(path.name) for path in Path("/proc").glob("[0-9]*")]
    everyone = (ledger.identify(pid, "program") for pid in pids)
    return [p for p in everyone if _namespace_if_any(p.pid) in namespaces and p.alive]


def _namespace_if_any(pid: int) -> int:
    with suppress(OSError):
        return namespace_of(pid)
    return 0


if __name__ == "__main__":
    descriptor, pid, started = map(int, sys.argv[2:])
    _clean_up_after(
        Path(sys.argv[1]), socket.socket(fileno=descriptor), ledger.Process(pid, started, "owner")
    )
