"""The program that a cluster's owner runs on each server, by ssh. It does as stdin says.

When stdin closes, however the owner died, it ends all that the run started here.
"""

import os
import pickle
import signal
from multiprocessing.connection import Connection
from typing import Any

from disco_mn.testbed.processes import ledger
from disco_mn.version import __version__

GREETING = f"disco-mn agent {__version__}"
_kept: list[Any] = []


def keep(factory: Any, *args: Any, **kwargs: Any) -> tuple[int, list[str]]:
    """Make an object that stays here. Returns its number, and the names of its methods."""
    _kept.append(made := factory(*args, **kwargs))
    return len(_kept) - 1, [name for name in dir(made) if callable(getattr(type(made), name, None))]


def attribute(number: int, name: str) -> Any:
    return getattr(_kept[number], name)


def call(number: int, name: str, *args: Any, **kwargs: Any) -> Any:
    return attribute(number, name)(*args, **kwargs)


def serve() -> None:
    requests, replies = Connection(os.dup(0), writable=False), Connection(os.dup(1), readable=False)
    os.write(1, f"\n{GREETING}\n".encode())
    os.dup2(2, 1)  # What routers print must not pass for a reply.
    signal.signal(signal.SIGHUP, signal.SIG_IGN)
    try:
        while True:
            serial, request = requests.recv()
            try:
                function, args, kwargs = pickle.loads(request)
                replies.send((serial, (None, function(*args, **kwargs))))
            except Exception as error:
                replies.send((serial, (error, None)))
    except (EOFError, OSError):
        pass
    finally:
        ledger.end_own()


if __name__ == "__main__":
    from disco_mn.testbed.servers import agent  # Requests name this module, not __main__.

    agent.serve()
