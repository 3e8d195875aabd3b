"""The owner's side of a router: starting, asking and stopping it.

A control socket is one end of a socket pair. It has no name, so nobody else can reach it.
"""

import socket
import time
from collections.abc import Callable
from dataclasses import dataclass
from itertools import count
from typing import Any, ClassVar, Generic, TypeVar, cast

from disco_mn.errors import InputError, RunError
from disco_mn.router.calls import Call, Failure
from disco_mn.router.config import RouterConfig
from disco_mn.router.copying import Surroundings, dumps, dumps_by_value
from disco_mn.router.live import LiveRouter
from disco_mn.testbed.processes import ledger
from disco_mn.testbed.processes.control import Control
from disco_mn.testbed.processes.workers import (
    ANSWER_TIMEOUT,
    STOP_TIMEOUT,
    Launcher,
    Tenant,
    unanswered,
)

GRACE = 0.5
"""Seconds that a router gets even if it is suspended, or has let an earlier call time out."""

FILES_PER_ROUTER, FILES_PER_PORT = 18, 4
"""The most descriptors that a router holds: its eBPF maps, say; and a port's with its capture."""

_serials = count()
_T = TypeVar("_T")


@dataclass(frozen=True)
class Ticket(Generic[_T]):
    """A call that has been sent, and whose answer can be fetched."""

    serial: int


class RouterProcess:
    """One router in another process, which answers calls in the order that they were made."""

    patience: ClassVar[float] = ANSWER_TIMEOUT
    """Seconds of silence after which a call fails. A lab, where others wait too, has less."""

    def __init__(
        self, config: RouterConfig, node_pid: int, records: dict[int, Any], ports: int, shared: bool
    ) -> None:
        """``records`` are the owner's record types, which a script may have added to.

        If it is ``shared``, the router takes turns with others in one process.
        """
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
        self._tenant = Tenant(self.name, node_pid, FILES_PER_ROUTER + FILES_PER_PORT * ports)
        self._worker = self._launcher.worker_for(self._tenant.files, config.datapath, shared)
        with theirs:
            self._worker.add(self._tenant, theirs)
        self.pid = self._worker.pid
        self._control = Control(ours)
        self._awaited_since: float | None = None
        """When a call began to wait that has since given up."""
        self._send(dumps(Surroundings.here()))
        self._send(pickled)

    @property
    def running(self) -> bool:
        return not self._control.has_closed()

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

    def dismiss(self) -> None:
        """Give notice of :meth:`kill`. A process ends far sooner whole than router by router."""
        self._worker.dismiss(self._tenant)

    def kill(self) -> None:
        """Start the end. A router saves nothing, so there is no gentler way to offer."""
        self.dismiss()
        if self._worker.tenants:
            self._control.hang_up()

    def why_silent(self) -> str:
        """Name the router that holds this one up, if that is why it does not answer."""
        return self._worker.why_silent()

    def close(self) -> None:
        """A process that is too stuck to end one of its routers is ended itself."""
        self.kill()
        if not self._control.has_closed(0 if ledger.is_suspended(self.pid) else STOP_TIMEOUT):
            self._worker.kill()
            self._control.has_closed(STOP_TIMEOUT)
        self._control.close()
        self._worker.release()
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
                cause = self.why_silent() if seconds is None else ""
                raise unanswered(f"router {self.name}", self.pid, earlier + waited, cause)
            self._exchange(min(limit - waited, GRACE / 5))

    def _died(self) -> RunError:
        if together := self._worker.why_died():
            return RunError(
                f"{together}; it may have run out of memory. Start their switches again"
            )
        return RunError(
            f"router {self.name} has died; any error of its own is printed above. "
            "Start its switch again to bring it back"
        )
