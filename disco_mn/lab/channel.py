"""Talk with a lab's owner: JSON objects on a Unix socket. No pickles, as a page's server has one.

A request has an ``op`` and its ``args``. The reply is any number of ``tell``, then an ``answer``
or an ``error``.
"""

import json
import socket
from collections.abc import Callable
from multiprocessing.connection import Connection
from typing import Any

from disco_mn.errors import InputError, RunError, UnansweredError

LONGEST_REQUEST = 1 << 20


class EndedError(RunError):
    """The other end of the connection has gone."""


class Channel:
    """One connection between a lab's owner and a client."""

    def __init__(self, sock: socket.socket, lab: str, patience: float | None = None) -> None:
        """With ``patience``, the other end may be silent for only so many seconds."""
        self._patience = patience
        self._connection: Connection[Any, Any] = Connection(sock.detach())
        self._lab = lab

    def fileno(self) -> int:
        return self._connection.fileno()

    def close(self) -> None:
        self._connection.close()

    # The client's end.

    def ask(self, op: str, /, **args: Any) -> Any:
        return self.converse(print, op, **args)

    def converse(self, hear: Callable[[Any], object], op: str, /, **args: Any) -> Any:
        self._send({"op": op, "args": args})
        return self.listen(hear)

    def listen(self, hear: Callable[[Any], object]) -> Any:
        """Pass on all that is told, and return the answer."""
        while "tell" in (reply := self._receive()):
            hear(reply["tell"])
        if "error" in reply:
            raise (InputError if reply["bad_input"] else RunError)(reply["error"])
        return reply["answer"]

    # The owner's end.

    def request(self) -> tuple[str, dict[str, Any]]:
        request = self._receive(LONGEST_REQUEST)
        return str(request["op"]), dict(request["args"])

    def tell(self, news: Any) -> None:
        self._send({"tell": news})

    def answer(self, answer: Any) -> None:
        self._send({"answer": answer})

    def refuse(self, error: Exception) -> None:
        expected = isinstance(error, InputError | RunError)
        text = str(error) if expected else f"unexpected error in the lab {self._lab}: {error!r}"
        self._send({"error": text, "bad_input": isinstance(error, InputError)})

    def _send(self, message: dict[str, object]) -> None:
        try:
            self._connection.send_bytes(json.dumps(message).encode())
        except OSError:
            raise self._ended() from None

    def _receive(self, most: int | None = None) -> dict[str, Any]:
        if self._patience and not self._connection.poll(self._patience):
            raise UnansweredError(
                f"the lab {self._lab} has not answered for {self._patience:g} s; if its process is "
                f"suspended, resume it, or else run 'disco-mn down {self._lab}'"
            )
        try:
            return dict(json.loads(self._connection.recv_bytes(most)))
        except (EOFError, OSError):
            raise self._ended() from None

    def _ended(self) -> EndedError:
        return EndedError(f"the lab {self._lab} has ended; 'disco-mn ls' lists those that are up")
