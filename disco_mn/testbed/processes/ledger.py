"""A note of the processes that each run started, so that ``clean`` ends those and no others.

A process is identified by its id and its start time, so an id that was reused is left alone.
"""

import atexit
import os
import select
import signal
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from threading import Lock
from typing import NamedTuple

from disco_mn.errors import InputError
from disco_mn.files import append, create
from disco_mn.privileges import runtime_folder
from disco_mn.router.linux import pidfd_open, pidfd_send_signal

EXIT_PATIENCE = 30.0
_HEADER = "disco-mn ledger 1"
_EXITING = 4
_writing = Lock()


class Process(NamedTuple):
    """A process that a run started, known by its id and its start time."""

    pid: int
    started: int
    what: str

    @property
    def alive(self) -> bool:
        return _start_time(self.pid) == self.started != -1


class Run(NamedTuple):
    """One run's entry in the ledger: its owner, and the processes that it started."""

    path: Path
    owner: Process
    processes: list[Process]


def identify(pid: int, what: str) -> Process:
    return Process(pid, _start_time(pid), what)


def send(process: Process, how: signal.Signals, wait: float = 0.0) -> bool:
    """Signal a process, and give it ``wait`` seconds to end. Returns whether it was alive."""
    with suppress(ProcessLookupError):
        handle = pidfd_open(process.pid)
        try:
            if process.alive:  # Now that we hold it, the id cannot change hands.
                pidfd_send_signal(handle, how)
                has_ended(handle, wait)
                return True
        finally:
            os.close(handle)
    return False


def terminate(process: Process) -> None:
    """Ask a process to end, and kill it if it has not within EXIT_PATIENCE."""
    send(process, signal.SIGTERM)
    for how in (signal.SIGCONT, signal.SIGKILL):  # It may be suspended.
        send(process, how, wait=EXIT_PATIENCE)


def has_ended(handle: int, wait: float = 0.0) -> bool:
    """Of a pidfd. Threads may ask at once, which they could not of one poll object."""
    ended = select.poll()
    ended.register(handle, select.POLLIN)
    return bool(ended.poll(wait * 1000))


def note(pid: int, what: str) -> None:
    """Enter a process in this run's ledger."""
    try:
        with _writing, _own_ledger(os.getpid()).open("ab", buffering=0) as ledger:
            append(ledger.fileno(), f"{pid} {_start_time(pid)} {what}\n".encode())
    except OSError as error:
        raise InputError(
            f"cannot note a process in {runtime_folder()}: {error.strerror}; make room there"
        ) from None


def runs() -> Iterator[Run]:
    """The runs, living or not, whose process ids mean the same to us as they did to them."""
    for path in runtime_folder().glob(f"{_pid_namespace()}-*"):
        with suppress(FileNotFoundError):
            header, *lines = path.read_text().splitlines() or [""]
            rows = [line.split(" ", 2) for line in lines]
            noted = [Process(int(row[0]), int(row[1]), row[2]) for row in rows if len(row) == 3]
            if header == _HEADER and noted:
                yield Run(path, noted[0], [process for process in noted[1:] if process.alive])


def clean() -> list[Process]:
    """Kill what dead runs left behind, and return it. Their namespaces go with the processes."""
    return [process for run in runs() if not run.owner.alive for process in _end(run)]


def end_own() -> None:
    """Kill all that this process has noted."""
    end_run(identify(os.getpid(), "owner"))


def end_run(owner: Process) -> list[Process]:
    return [process for run in runs() if run.owner == owner for process in _end(run)]


def _end(run: Run) -> list[Process]:
    ended = [process for process in run.processes if send(process, signal.SIGKILL)]
    run.path.unlink(missing_ok=True)
    return ended


@cache
def _own_ledger(pid: int) -> Path:
    _prune()
    path = runtime_folder() / f"{_pid_namespace()}-{pid}-{_start_time(pid)}"
    create(path, f"{_HEADER}\n{pid} {_start_time(pid)} owner\n".encode())
    atexit.register(_prune, path)
    return path


def _prune(own: Path | None = None) -> None:
    for run in runs():
        if not run.processes and (run.path == own or not run.owner.alive):
            run.path.unlink(missing_ok=True)


def _pid_namespace() -> int:
    return Path("/proc/self/ns/pid").stat().st_ino


def is_suspended(pid: int) -> bool:
    """Whether a signal or a debugger has stopped a process."""
    return _stat(pid)[0] in b"Tt"


def is_ending(pid: int) -> bool:
    """Whether a process has ended or begun to, which with thousands of sockets takes a while."""
    fields = _stat(pid)
    return fields[0] == b"Z" or bool(int(fields[6]) & _EXITING)


def _start_time(pid: int) -> int:
    """In clock ticks since boot; -1 if the process has ended."""
    fields = _stat(pid)
    return -1 if fields[0] == b"Z" else int(fields[19])


def _stat(pid: int) -> list[bytes]:
    """The fields of /proc/PID/stat from the state on. A process that is gone counts as a zombie."""
    try:
        return Path(f"/proc/{pid}/stat").read_bytes().rpartition(b")")[2].split()
    except (FileNotFoundError, ProcessLookupError):
        return [b"Z"]
