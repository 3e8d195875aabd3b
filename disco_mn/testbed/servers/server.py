"""A machine reached by ssh."""

import pickle
import select
import shlex
import socket
import subprocess
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from itertools import count
from typing import Any, ClassVar, ParamSpec, TypeVar, cast

from disco_mn.errors import DiscoError, InputError, RunError
from disco_mn.router.copying import dumps_by_value
from disco_mn.testbed.processes import ledger
from disco_mn.testbed.processes.control import Control
from disco_mn.testbed.processes.machine import Machine
from disco_mn.testbed.readiness.checks import require_essentials
from disco_mn.testbed.servers import agent

_P = ParamSpec("_P")
_T = TypeVar("_T")
ANSWER_TIMEOUT = 150.0
STOP_TIMEOUT = 30.0


class Server(Machine):
    """Another machine, which is reached through an agent that runs there by ssh.

    One agent serves all of a server's nodes, and runs while any holds it.
    """

    _open: ClassVar[dict[tuple[str, ...], "Server"]] = {}

    @classmethod
    def acquire(cls, ssh: Sequence[str], address: str, python: str) -> "Server":
        command = (*ssh, shlex.join(["sudo", "-n", python, "-m", agent.__name__]))
        if command not in cls._open:
            cls._open[command] = cls(command, address)
        cls._open[command]._users += 1
        return cls._open[command]

    def __init__(self, command: tuple[str, ...], address: str) -> None:
        self.address = address
        self._command, self._users, self._serials = command, 0, count()
        self._socket, theirs = socket.socketpair()
        with theirs:
            self._process = subprocess.Popen(
                command, stdin=theirs.fileno(), stdout=theirs.fileno(), start_new_session=True
            )
        ledger.note(self._process.pid, "ssh")
        greeting = _await_greeting(self._socket)
        self._control = Control(self._socket)
        try:
            if greeting != agent.GREETING:
                raise InputError(
                    f"cannot use the server {address}: "
                    + (f"it has {greeting}" if greeting else f"'{shlex.join(command)}' failed")
                    + ". It needs ssh by key, sudo without a password, and this disco-mn there"
                )
            self.run(require_essentials)
        except DiscoError:
            self._close()
            raise

    def release(self) -> None:
        self._users -= 1
        if not self._users:
            del self._open[self._command]
            self._close()

    def run(self, function: Callable[_P, _T], *args: _P.args, **kwargs: _P.kwargs) -> _T:
        serial, request = next(self._serials), dumps_by_value((function, args, kwargs))
        control, deadline = self._control, time.monotonic() + ANSWER_TIMEOUT
        with suppress(EOFError, OSError):
            control.send(pickle.dumps((serial, request)))
            while serial not in control.answers and (left := deadline - time.monotonic()) > 0:
                control.exchange(left)
        if serial in control.answers:
            error, value = control.answers.pop(serial)
            if isinstance(error, DiscoError):
                raise type(error)(f"on {self.address}: {error}")
            if error:
                raise error
            return cast("_T", value)
        raise ServerLostError(
            f"the server {self.address} has stopped answering; when it is back, run "
            "'disco-mn clean' there"
        )

    def make(self, factory: Callable[_P, _T], *args: _P.args, **kwargs: _P.kwargs) -> _T:
        return cast("_T", _Proxy(self, *self.run(agent.keep, factory, *args, **kwargs)))

    def _close(self) -> None:
        with suppress(OSError):
            self._socket.shutdown(socket.SHUT_WR)  # The agent ends when its input does.
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(STOP_TIMEOUT)
        self._process.terminate()
        self._control.close()


class ServerLostError(RunError):
    """A server's agent has ended, or has stopped answering."""


def _await_greeting(output: socket.socket) -> str | None:
    """Read up to the agent's first line. A login script may print before it, or may hang."""
    deadline, line, ready = time.monotonic() + ANSWER_TIMEOUT, b"", select.poll()
    ready.register(output, select.POLLIN)
    while (left := deadline - time.monotonic()) > 0 and ready.poll(1000 * left):
        if not (byte := output.recv(1)):
            break
        if byte == b"\n" and line.startswith(b"disco-mn agent"):
            return line.decode(errors="replace").strip()
        line = b"" if byte == b"\n" else line + byte
    return None


class _Proxy:
    def __init__(self, server: Server, number: int, methods: list[str]) -> None:
        self._server, self._number, self._methods = server, number, methods

    def __getattr__(self, name: str) -> Any:
        if name in self._methods:
            return partial(self._server.run, agent.call, self._number, name)
        return self._server.run(agent.attribute, self._number, name)
