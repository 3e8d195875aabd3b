"""Our prompt's commands, for lines that were typed in another process."""

import io
import sys
from cmd import Cmd
from collections.abc import Callable
from contextlib import suppress
from contextvars import ContextVar
from functools import partial
from pathlib import Path
from threading import Lock
from typing import Any, TextIO

from mininet.log import lg, setLogLevel

from disco_mn.errors import InputError
from disco_mn.router.linux import address_of
from disco_mn.testbed.processes.machine import socket_in
from disco_mn.testbed.prompt.commands import DiscoCLI

Write = Callable[[str], object]

_SLOW = ("pingall", "pingallfull", "pingpair", "pingpairfull", "iperf", "iperfudp", "wait")
"""These change nothing, so the network need not be kept for them alone."""

_write: ContextVar[Write | None] = ContextVar("write", default=None)


class _Output(io.TextIOBase):
    """What a command prints goes to whoever typed it."""

    def __init__(self, otherwise: TextIO) -> None:
        self._otherwise = otherwise

    def write(self, text: str) -> int:
        (_write.get() or partial(print, end="", file=self._otherwise, flush=True))(text)
        return len(text)


class RemoteCLI(DiscoCLI):
    """A lab's prompt, which obeys lines that were typed in another process."""

    def __init__(self, net: Any, alone: Callable[[Callable[[], None]], None]) -> None:
        """``alone`` makes a call while nothing else touches the routers."""
        sys.stdout = _Output(sys.stdout)
        lg.handlers[0].setStream(sys.stdout)
        setLogLevel("output")
        Cmd.__init__(self)  # Mininet's would read lines until told to exit.
        self.mn, self.locals = net, {"net": net}
        self._alone = alone
        self._turn = Lock()
        """A node has one shell, so prompts take turns."""

    def words(self) -> list[str]:
        return [*self.completenames(""), *self.mn]

    def obey(self, line: str, folder: Path, write: Write) -> tuple[str, str] | None:
        """A line for a node is returned instead, as the node and a command for its shell."""
        first, rest, _ = self.parseline(line)
        if first in self.mn and not hasattr(self, f"do_{first}"):
            if not rest:
                raise InputError(f"give {first} a command, as in '{first} ip address'")
            return first, " ".join(map(self._address, rest.split(" ")))
        held: list[str] = []  # A terminal that has stopped reading must not hold up the network.
        with self._turn, suppress(KeyboardInterrupt):
            self.folder = folder
            if first in _SLOW:
                self._run(line, write)
            else:
                self._alone(partial(self._run, line, held.append))
        with suppress(KeyboardInterrupt):
            write("".join(held))
        return None

    def _run(self, line: str, write: Write) -> None:
        token = _write.set(write)
        try:
            self.onecmd(line)
        except SystemExit:
            write("*** Type 'exit' to leave the prompt, or run 'disco-mn down' to end the lab\n")
        finally:
            _write.reset(token)
            for node in self.mn.values():
                if node.waiting:
                    node.sendInt()
                    node.waitOutput()

    def _address(self, word: str) -> str:
        """As at Mininet's prompt, a node's name stands for its address."""
        if word not in self.mn or not (node := self.mn[word]).intfs:
            return word
        with socket_in(node.pid) as sock:
            return address_of(sock, node.defaultIntf().name) or node.IP() or word
