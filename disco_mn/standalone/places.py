"""Where a user's running routers are found: a socket each, which answers with its tables."""

import errno
import fcntl
import json
import os
import socket
from collections.abc import Callable, Iterator
from contextlib import closing, suppress
from pathlib import Path
from threading import Thread
from typing import Any

from disco_mn.errors import InputError, RunError, UnansweredError, first_few, unknown
from disco_mn.privileges import runtime_folder
from disco_mn.wire.names import router_name

PATIENCE = 10.0


def routers_folder() -> Path:
    (folder := runtime_folder() / "routers").mkdir(mode=0o700, exist_ok=True)
    return folder


class Lock:
    """A file that one process holds. The kernel lets go of it if that process is killed."""

    def __init__(self, path: Path, descriptor: int) -> None:
        self.path, self.descriptor = path, descriptor

    def close(self) -> None:
        self.path.unlink(missing_ok=True)
        os.close(self.descriptor)


def locked(path: Path, refusal: str) -> Lock:
    """Take a lock, or raise InputError with these words."""
    descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o600)
    with suppress(BlockingIOError, FileNotFoundError):
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        if os.path.samestat(path.stat(), os.fstat(descriptor)):  # Its holder may have removed it.
            return Lock(path, descriptor)
    os.close(descriptor)
    raise InputError(refusal)


class Listener:
    """Holds a router's name on this machine, and answers each connection with one JSON object."""

    def __init__(self, name: str) -> None:
        self._path = _socket_of(name)
        self._lock = locked(
            self._path.with_suffix(".name"),
            f"a router named {name} runs on this machine already; give each its own --name",
        )
        self._lock.path.write_text(name, encoding="utf-8")
        self._path.unlink(missing_ok=True)
        self.socket = socket.socket(socket.AF_UNIX)
        self.socket.bind(str(self._path))
        self.socket.listen()

    def answer(self, tables: Callable[[], object]) -> None:
        """A thread does the writing, so that a reader who stalls holds up no frame."""
        text = json.dumps(tables(), default=str).encode()
        Thread(target=_write, args=(self.socket.accept()[0], text), daemon=True).start()

    def close(self) -> None:
        with closing(self._lock), self.socket:
            self._path.unlink(missing_ok=True)


def read_tables(name: str | None) -> dict[str, Any]:
    """Ask the router of this name, or the only one."""
    if name is None or not _listens(_socket_of(name)):
        running = sorted(_running())
        if not running:
            raise InputError("no router of yours runs here; one started with sudo needs sudo")
        if name is not None:
            raise InputError(unknown("router", name, running))
        if len(running) > 1:
            raise InputError(f"{len(running)} routers run here; name one of {first_few(running)}")
        [name] = running
    with socket.socket(socket.AF_UNIX) as sock, sock.makefile("rb") as reply:
        sock.settimeout(PATIENCE)
        try:
            sock.connect(str(_socket_of(name)))
            return dict(json.load(reply))
        except TimeoutError:
            raise UnansweredError(
                f"router {name} has not answered for {PATIENCE:g} s; if it is suspended, resume it"
            ) from None
        except (OSError, ValueError):
            raise RunError(f"router {name} is starting or has ended; see its output") from None


def _socket_of(name: str) -> Path:
    return routers_folder() / f"{router_name(name):016x}.socket"


def _running() -> Iterator[str]:
    for path in filter(_listens, routers_folder().glob("*.socket")):
        with suppress(FileNotFoundError):
            yield path.with_suffix(".name").read_text(encoding="utf-8")


def _listens(path: Path) -> bool:
    """A router that was killed leaves its socket behind."""
    with socket.socket(socket.AF_UNIX, socket.SOCK_STREAM | socket.SOCK_NONBLOCK) as sock:
        return sock.connect_ex(str(path)) not in (errno.ENOENT, errno.ECONNREFUSED)


def _write(connection: socket.socket, text: bytes) -> None:
    with connection, suppress(OSError):
        connection.settimeout(PATIENCE)
        connection.sendall(text)
