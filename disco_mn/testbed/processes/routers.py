"""The owner's side of router processes: starting, asking and stopping them.

A control socket is one end of a socket pair. It has no name, so nobody else can reach it.
"""

import os
import signal
import socket
import subprocess
import sys
from contextlib import suppress
from dataclasses import dataclass
from itertools import count
from multiprocessing.connection import Connection
from threading import Lock
from typing import Any, ClassVar, Generic, TypeVar, cast

import cloudpickle

from disco_mn.errors import InputError, RunError
from disco_mn.router.calls import Call
from disco_mn.router.config import RouterConfig
from disco_mn.router.live import LiveRouter
from disco_mn.testbed.processes import ledger

ANSWER_TIMEOUT = 120.0
STOP_TIMEOUT = 30.0
MAX_UNCLAIMED = 64
"""Answers are kept for other threads. Some nobody wants, as when Ctrl-C cut the call short."""

_serials = count()
_T = TypeVar("_T")


@dataclass(frozen=True)
class Ticket(Generic[_T]):
    """A call that has been sent, and whose answer can be fetched."""

    serial: int


class Launcher:
    """The process that forks routers. It runs while any switch or router holds it."""

    current: ClassVar["Launcher | None"] = None
    _acquiring = Lock()

    def __init__(self) -> None:
        self.users = 0
        self._socket, theirs = socket.socketpair(type=socket.SOCK_SEQPACKET)
        self._bell = os.eventfd(0, os.EFD_NONBLOCK | os.EFD_CLOEXEC)
        passed = theirs.fileno(), self._bell
        with theirs:
            self._process = subprocess.Popen(
                [sys.executable, "-u", "-m", "disco_mn.router", *map(str, passed)],
                pass_fds=passed,
                stdin=subprocess.DEVNULL,
                # Hooks and protocols may live in any module that the owner can import.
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

    def fork(self, node_pid: int, datapath: str, control: socket.socket) -> int:
        with suppress(ConnectionError):
            socket.send_fds(self._socket, [f"{node_pid} {datapath}".encode()], [control.fileno()])
            if reply := self._socket.recv(32):
                return int(reply)
        raise RunError("the router launcher has died; its own error is printed above")


class RouterProcess:
    def __init__(self, config: RouterConfig, node_pid: int, records: dict[int, Any]) -> None:
        """``records`` are the owner's record types, which a script may have added to."""
        self.name = config.name
        try:
            pickled = cloudpickle.dumps((config, records))
        except Exception as error:
            raise InputError(
                f"the hook or protocol cannot be copied to a router's process ({error}); "
                "it must not refer to the network, sockets or open files"
            ) from None
        self._launcher = Launcher.acquire()
        ours, theirs = socket.socketpair()
        with theirs:
            self.pid = self._launcher.fork(node_pid, config.datapath, theirs)
        self._handle = os.pidfd_open(self.pid)
        ledger.note(self.pid, "router")
        self._control: Connection[Any, Any] = Connection(ours.detach())
        self._control.send_bytes(pickled)
        # A script may change a link in one thread while another waits for convergence.
        self._sending, self._receiving = Lock(), Lock()
        self._answers: dict[int, Any] = {}

    @property
    def running(self) -> bool:
        return not ledger.has_ended(self._handle)

    def ask(self, asked: Call[LiveRouter, _T]) -> _T:
        return self.answer(self.request(asked))

    def request(self, asked: Call[LiveRouter, _T]) -> Ticket[_T]:
        """Start a call. :meth:`answer` finishes it, so many routers can work at once."""
        serial = next(_serials)
        try:
            with self._sending:
                self._control.send((serial, asked))
        except OSError:
            raise self._died() from None
        return Ticket(serial)

    def answer(self, ticket: Ticket[_T]) -> _T:
        try:
            with self._receiving:
                answers = self._answers
                while ticket.serial not in answers and self._control.poll(ANSWER_TIMEOUT):
                    answers.update([self._control.recv()])
                    if len(answers) > MAX_UNCLAIMED:
                        del answers[next(iter(answers))]
                if ticket.serial in answers:
                    return cast("_T", answers.pop(ticket.serial))
        except (EOFError, OSError):
            raise self._died() from None
        raise RunError(
            f"router {self.name} has not answered for {ANSWER_TIMEOUT:g} s; "
            "the machine may be overloaded, so try a smaller network"
        )

    def kill(self) -> None:
        """Start the end. A router saves nothing, so there is no gentler way to offer."""
        with suppress(ProcessLookupError):
            signal.pidfd_send_signal(self._handle, signal.SIGKILL)

    def close(self) -> None:
        self.kill()
        ledger.has_ended(self._handle, STOP_TIMEOUT)
        os.close(self._handle)
        self._control.close()
        self._launcher.release()

    def _died(self) -> RunError:
        return RunError(
            f"router {self.name} has died; any error of its own is printed above. "
            "Start its switch again to bring it back"
        )
