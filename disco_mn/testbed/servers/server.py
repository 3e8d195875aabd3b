"""A machine reached by ssh."""

import os
import select
import shlex
import subprocess
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from itertools import count
from multiprocessing.connection import Connection
from typing import IO, Any, ClassVar, ParamSpec, TypeVar, cast

from disco_mn.errors import DiscoError, InputError, RunError
from disco_mn.router.copying import dumps_by_value
from disco_mn.testbed.processes import ledger
from disco_mn.testbed.processes.machine import Machine
from disco_mn.testbed.readiness.checks import require_essentials
from disco_mn.testbed.servers import agent

_P = ParamSpec("_P")
_T = TypeVar("_T")
ANSWER_TIMEOUT = 150.0
STOP_TIMEOUT = 30.0


class Server(Machine):
    """One agent serves all of a server's nodes, and runs while any holds it."""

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
        self._process = process = subprocess.Popen(
            command,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            bufsize=0,
            start_new_session=True,
        )
        ledger.note(process.pid, "ssh")
        assert process.stdin
        assert process.stdout
        with process.stdin, process.stdout:
            self._requests = Connection(os.dup(process.stdin.fileno()), readable=False)
            self._replies = Connection(os.dup(process.stdout.fileno()), writable=False)
            greeting = _await_greeting(process.stdout)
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
        with suppress(EOFError, ConnectionError):
            self._requests.send((serial, request))
            while self._replies.poll(ANSWER_TIMEOUT):
                answered, error, value = self._replies.recv()
                if answered == serial:  # Others belong to calls that Ctrl-C cut short.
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
        self._requests.close()
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(STOP_TIMEOUT)
        self._process.terminate()
        self._replies.close()


class ServerLostError(RunError):
    """A server's agent has ended, or has stopped answering."""


def _await_greeting(output: IO[bytes]) -> str | None:
    """Read up to the agent's first line. A login script may print before it, or may hang."""
    deadline, line, ready = time.monotonic() + ANSWER_TIMEOUT, b"", select.poll()
    ready.register(output, select.POLLIN)
    while (left := deadline - time.monotonic()) > 0 and ready.poll(1000 * left):
        if not (byte := output.read(1)):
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
