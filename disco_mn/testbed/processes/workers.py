"""The owner's side of the processes that run routers, and of the launcher that forks them."""

import os
import resource
import signal
import socket
import subprocess
import sys
import time
from contextlib import suppress
from dataclasses import dataclass
from threading import Lock
from typing import ClassVar

from disco_mn.errors import RunError, UnansweredError, first_few
from disco_mn.router.linux import namespace_of, pidfd_open, pidfd_send_signal
from disco_mn.testbed.processes import ledger

ANSWER_TIMEOUT = 120.0
STOP_TIMEOUT = 30.0
FILES_IN_USE = 0.8
"""A worker is filled to this share of its limit on descriptors. The rest is for later links."""

NAMES_SHOWN = 40
_SAMPLES, _SAMPLE_GAP = 5, 0.05


def unanswered(who: str, pid: int, seconds: float, cause: str = "") -> UnansweredError:
    """The error for a process that has been silent, with its likely cause and the remedy."""
    why = (
        f"it is suspended, as by a debugger; resume it there, or with 'kill -CONT {pid}'"
        if ledger.is_suspended(pid)
        else cause
        or f"process {pid} is stuck, or the machine is overloaded and needs a smaller network"
    )
    return UnansweredError(f"{who} has not answered for {seconds:.1f} s: {why}")


def cores() -> int:
    return len(os.sched_getaffinity(0))


@dataclass(eq=False)
class Tenant:
    """What a worker's owner knows of one router in it."""

    name: str
    node_pid: int
    files: int


class WorkerProcess:
    """A process that runs one router, or if it is ``shared``, any number. It ends with the last."""

    def __init__(self, launcher: "Launcher", datapath: str, shared: bool) -> None:
        self.shared = shared
        self.tenants: set[Tenant] = set()
        self.files = 0
        self._holders = 0
        self._lost: list[str] = []
        self._socket, theirs = socket.socketpair(type=socket.SOCK_SEQPACKET)
        self._socket.settimeout(ANSWER_TIMEOUT)
        with theirs:
            self.pid = launcher.fork(datapath, theirs)
        self._handle = pidfd_open(self.pid)
        ledger.note(self.pid, "router")

    @property
    def takes_routers(self) -> bool:
        """Whether it has routers and goes on. One that was killed can take a minute to go."""
        if not (self.shared and self.tenants) or ledger.has_ended(self._handle):
            return False
        return not ledger.is_ending(self.pid)

    def add(self, tenant: Tenant, control: socket.socket) -> None:
        try:
            with suppress(ConnectionError):  # It has died, as the router's own socket will show.
                socket.send_fds(self._socket, [b"%d" % tenant.node_pid], [control.fileno()])
        except TimeoutError:
            who = "a process of routers"
            raise unanswered(who, self.pid, ANSWER_TIMEOUT, self.why_silent()) from None
        self.tenants.add(tenant)
        self.files += tenant.files
        self._holders += 1

    def dismiss(self, tenant: Tenant) -> None:
        """Note that a router is to end. If it was the last, so does the process."""
        if tenant not in self.tenants:
            return
        self.why_died()  # Those that went with it are no longer known once they are dismissed.
        self.tenants.remove(tenant)
        self.files -= tenant.files
        if not self.tenants:
            self._socket.shutdown(socket.SHUT_RDWR)  # A lab that we forked may hold it too.
            self._socket.close()
            if not self.shared or ledger.is_suspended(self.pid):
                self.kill()

    def release(self) -> None:
        """Wait for the process to end, if this was for the last router that it had."""
        self._holders -= 1
        if not self._holders:
            if not ledger.has_ended(self._handle, STOP_TIMEOUT):
                self.kill()
                ledger.has_ended(self._handle, STOP_TIMEOUT)
            os.close(self._handle)

    def kill(self) -> None:
        with suppress(ProcessLookupError):
            pidfd_send_signal(self._handle, signal.SIGKILL)

    def why_died(self) -> str:
        """Name the routers that went with a shared process. Empty unless it has died."""
        if self.shared and not self._lost and ledger.is_ending(self.pid):
            self._lost = sorted(tenant.name for tenant in self.tenants)
        names = first_few(self._lost, NAMES_SHOWN)
        return names and f"process {self.pid} has died, and with it the routers {names}"

    def why_silent(self) -> str:
        """Name the router whose turn does not end, in a shared process. Empty if there is none."""
        if len(self.tenants) < 2 or ledger.is_suspended(self.pid):
            return ""
        with suppress(OSError):
            seen = set()
            for _ in range(_SAMPLES):
                seen.add(namespace_of(self.pid))
                time.sleep(_SAMPLE_GAP)
            for tenant in self.tenants if len(seen) == 1 else ():
                if namespace_of(tenant.node_pid) in seen:
                    return (
                        f"router {tenant.name} does not return from its turn, and holds up the "
                        f"{len(self.tenants) - 1} others in process {self.pid}; mend its code, or "
                        "give each router a process by the option processes=each"
                    )
        return ""


class Launcher:
    """The process that forks workers. It runs while any switch or router holds it."""

    current: ClassVar["Launcher | None"] = None
    _acquiring = Lock()

    def __init__(self) -> None:
        self.users = 0
        self._socket, theirs = socket.socketpair(type=socket.SOCK_SEQPACKET)
        self._socket.settimeout(ANSWER_TIMEOUT)
        self._replies_due = 0
        self._shared: list[WorkerProcess] = []
        self._bell = os.eventfd(0, os.EFD_NONBLOCK | os.EFD_CLOEXEC)
        passed = theirs.fileno(), self._bell
        with theirs:
            self._process = subprocess.Popen(
                [sys.executable, "-u", "-m", "disco_mn.router", *map(str, passed)],
                pass_fds=passed,
                stdin=subprocess.DEVNULL,
                # It must find the same disco_mn as its owner.
                env=os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
                cwd="/",
                start_new_session=True,  # Ctrl-C at Mininet's prompt is not meant for routers.
            )
        ledger.note(self._process.pid, "launcher")

    @classmethod
    def acquire(cls) -> "Launcher":
        with cls._acquiring:
            if cls.current is None or cls.current._process.poll() is not None:
                cls.current = cls()
            cls.current.users += 1
            return cls.current

    def release(self) -> None:
        self.users -= 1
        if not self.users:
            self._socket.close()
            os.close(self._bell)
            self._process.kill()
            self._process.wait()

    def rang(self) -> bool:
        """Whether a router has gained or lost a neighbour or a host since this was last asked."""
        try:
            return bool(os.eventfd_read(self._bell))
        except BlockingIOError:
            return False

    def worker_for(self, files: int, datapath: str, shared: bool) -> WorkerProcess:
        """Choose the process for a router that needs so many descriptors.

        Shared ones are filled evenly, one for each core at a time, until they run out of those.
        """
        room = FILES_IN_USE * resource.getrlimit(resource.RLIMIT_NOFILE)[1] - files
        self._shared = [each for each in self._shared if each.files <= room and each.takes_routers]
        if shared and len(self._shared) >= cores():
            return min(self._shared, key=lambda each: each.files)
        worker = WorkerProcess(self, datapath, shared)
        self._shared += [worker] * shared
        return worker

    def fork(self, datapath: str, control: socket.socket) -> int:
        try:
            with suppress(ConnectionError):
                socket.send_fds(self._socket, [datapath.encode()], [control.fileno()])
                self._replies_due += 1
                while reply := self._socket.recv(32):
                    self._replies_due -= 1
                    if not self._replies_due:  # Earlier ones are for calls that gave up.
                        return int(reply)
        except TimeoutError:
            raise unanswered("the router launcher", self._process.pid, ANSWER_TIMEOUT) from None
        raise RunError("the router launcher has died; its own error is printed above")
