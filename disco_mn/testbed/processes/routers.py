"""The owner's side of router processes: starting, asking and stopping them.

A control socket is one end of a socket pair. It has no name, so nobody else can reach it.
"""

import os
import signal
import socket
import subprocess
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from itertools import count
from threading import Lock
from typing import Any, ClassVar, Generic, TypeVar, cast

from disco_mn.errors import InputError, RunError, UnansweredError
from disco_mn.router.calls import Call, Failure
from disco_mn.router.config import RouterConfig
from disco_mn.router.copying import Surroundings, dumps, dumps_by_value
from disco_mn.router.linux import pidfd_open, pidfd_send_signal
from disco_mn.router.live import LiveRouter
from disco_mn.testbed.processes import ledger
from disco_mn.testbed.processes.control import Control

ANSWER_TIMEOUT = 120.0
STOP_TIMEOUT = 30.0
GRACE = 0.5
"""Seconds that a router gets even if it is suspended, or has let an earlier call time out."""

_serials = count()
_T = TypeVar("_T")


@dataclass(frozen=True)
class Ticket(Generic[_T]):
    """A call that has been sent, and whose answer can be fetched."""

    serial: int


def unanswered(who: str, pid: int, seconds: float) -> UnansweredError:
    """The error for a process that has been silent, with its likely cause and the remedy."""
    why = (
        f"it is suspended, as by a debugger; resume it there, or with 'kill -CONT {pid}'"
        if ledger.is_suspended(pid)
        else f"process {pid} is stuck, or the machine is overloaded and needs a smaller network"
    )
    return UnansweredError(f"{who} has not answered for {seconds:.1f} s: {why}")


class Launcher:
    """The process that forks routers. It runs while any switch or router holds it."""

    current: ClassVar["Launcher | None"] = None
    _acquiring = Lock()

    def __init__(self) -> None:
        self.users = 0
        self._socket, theirs = socket.socketpair(type=socket.SOCK_SEQPACKET)
        self._socket.settimeout(ANSWER_TIMEOUT)
        self._replies_due = 0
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

    def fork(self, node_pid: int, datapath: str, control: socket.socket) -> int:
        try:
            with suppress(ConnectionError):
                request = f"{node_pid} {datapath}".encode()
                socket.send_fds(self._socket, [request], [control.fileno()])
                self._replies_due += 1
                while reply := self._socket.recv(32):
                    self._replies_due -= 1
                    if not self._replies_due:  # Earlier ones are for calls that gave up.
                        return int(reply)
        except TimeoutError:
            raise unanswered("the router launcher", self._process.pid, ANSWER_TIMEOUT) from None
        raise RunError("the router launcher has died; its own error is printed above")


class RouterProcess:
    """One router's process, which answers calls in the order that they were made."""

    patience: ClassVar[float] = ANSWER_TIMEOUT
    """Seconds of silence after which a call fails. A lab, where others wait too, has less."""

    def __init__(self, config: RouterConfig, node_pid: int, records: dict[int, Any]) -> None:
        """``records`` are the owner's record types, which a script may have added to."""
        self.name = config.name
        try:
            pickled = dumps_by_value((config, records))
        except Exception as error:
            raise InputError(
                f"the hook or protocol cannot be copied to a router's process ({error}); "
                "it must not refer to the network, sockets or open files"
            ) from None
        self._launcher = Launcher.acquire()
        ours, theirs = socket.socketpair()
        with theirs:
            self.pid = self._launcher.fork(node_pid, config.datapath, theirs)
        self._handle = pidfd_open(self.pid)
        ledger.note(self.pid, "router")
        self._control = Control(ours)
        self._awaited_since: float | None = None
        """When a call began to wait that has since given up."""
        self._send(dumps(Surroundings.here()))
        self._send(pickled)

    @property
    def running(self) -> bool:
        return not ledger.has_ended(self._handle)

    def ask(self, asked: Call[LiveRouter, _T]) -> _T:
        return self.answer(self.request(asked))

    def request(self, asked: Call[LiveRouter, _T]) -> Ticket[_T]:
        """Start a call. :meth:`answer` finishes it, so many routers can work at once."""
        serial = next(_serials)
        self._send(dumps((serial, asked)))
        return Ticket(serial)

    def tell(self, asked: Call[LiveRouter, None]) -> None:
        """Start a call whose answer nobody will wait for."""
        self._control.unwanted.add(serial := next(_serials))
        self._send(dumps((serial, asked)))

    def has_answered(self, ticket: Ticket[Any]) -> bool:
        """Say, without waiting, whether :meth:`answer` would return at once."""
        self._exchange(0)
        return ticket.serial in self._control.answers

    def request_unless_silent(
        self, asked: Call[LiveRouter, _T], seconds: float
    ) -> Ticket[_T] | None:
        """Start a call, unless an earlier one timed out and the router shows no sign of life."""
        if (silence := self._silence()) and (silence > seconds or ledger.is_suspended(self.pid)):
            return None
        return self.request(asked)

    def answer(self, ticket: Ticket[_T], seconds: float | None = None) -> _T:
        """Wait for the answer, or raise UnansweredError. The call itself stays queued.

        A caller that gives its own limit in ``seconds`` does not wait for a suspended router.
        """
        answers = self._control.answers
        self._wait(lambda: ticket.serial in answers, seconds)
        if isinstance(answer := answers.pop(ticket.serial), Failure):
            raise RunError(f"the protocol at router {self.name} raised:\n{answer.traceback}")
        return cast("_T", answer)

    def kill(self) -> None:
        """Start the end. A router saves nothing, so there is no gentler way to offer."""
        with suppress(ProcessLookupError):
            pidfd_send_signal(self._handle, signal.SIGKILL)

    def close(self) -> None:
        self.kill()
        ledger.has_ended(self._handle, STOP_TIMEOUT)
        os.close(self._handle)
        self._control.close()
        self._launcher.release()

    def _send(self, message: bytes) -> None:
        try:
            self._control.send(message)
        except OSError:
            raise self._died() from None
        self._wait(lambda: self._control.flushed, None)

    def _exchange(self, seconds: float) -> None:
        try:
            self._control.exchange(seconds)
        except (EOFError, OSError):
            raise self._died() from None

    def _silence(self) -> float:
        """The seconds for which it has been awaited in vain; 0 if it has answered since."""
        if self._awaited_since:
            self._exchange(0)
        if (since := self._awaited_since) and self._control.heard < since:
            return time.monotonic() - since
        self._awaited_since = None
        return 0.0

    def _wait(self, done: Callable[[], bool], seconds: float | None) -> None:
        if done():
            return
        start, earlier = time.monotonic(), self._silence()
        limit = max(self.patience - earlier, GRACE) if seconds is None else seconds
        self._exchange(0)
        while not done():
            waited = time.monotonic() - start
            excused = seconds is not None and waited >= GRACE and ledger.is_suspended(self.pid)
            if waited >= limit or excused:
                self._awaited_since = start - earlier
                raise unanswered(f"router {self.name}", self.pid, earlier + waited)
            self._exchange(min(limit - waited, GRACE / 5))

    def _died(self) -> RunError:
        return RunError(
            f"router {self.name} has died; any error of its own is printed above. "
            "Start its switch again to bring it back"
        )
