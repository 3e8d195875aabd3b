"""One daemon, running in a node that has a ``/run`` of its own."""

import re
import socket
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

from disco_mn.errors import RunError
from disco_mn.protocols.daemon import CONFIGURATION, Daemon, Site
from disco_mn.testbed.processes.programs import run_briefly, running
from disco_mn.testbed.processes.routers import unanswered

ANSWER_TIMEOUT = 60.0
LOG = "/run/daemon.log"
LINES_SHOWN = 5


class DaemonProcess:
    def __init__(self, node: Any, daemon: Daemon) -> None:
        self.daemon = daemon
        self._patience = ANSWER_TIMEOUT
        self._root = Path(f"/proc/{node.pid}/root")
        self._path(daemon.socket).parent.mkdir(exist_ok=True)
        self._path(daemon.socket).unlink(missing_ok=True)
        self._path(CONFIGURATION).write_text(daemon.configuration())
        self._stack = ExitStack()
        with self._path(LOG).open("a") as log:
            program = running(node, daemon.command(), stdout=log, stderr=log)
            self._process = self._stack.enter_context(program)
        self.pid = self._process.pid

    @property
    def running(self) -> bool:
        return self._process.poll() is None

    def close(self) -> None:
        self._stack.close()

    def check(self) -> None:
        if not self.running:
            status, daemon = self._process.returncode, self.daemon
            how = f"was ended by signal {-status}" if status < 0 else f"exited with {status}"
            said = "; ".join(self.log_lines()[-LINES_SHOWN:]) or "nothing"
            raise RunError(
                f"{daemon.program} at {daemon.site.name} {how}, and last said: {said}. "
                "docs/rivals.md lists the versions that are known to work"
            )

    def log_lines(self) -> list[str]:
        return self._path(LOG).read_text(errors="replace").splitlines()

    def resettle(self, site: Site) -> None:
        gained, self.daemon.site = site.ports.items() - self.daemon.site.ports.items(), site
        if gained:
            self._path(CONFIGURATION).write_text(self.daemon.configuration())
            self.daemon.reload(self.talk)

    @contextmanager
    def within(self, seconds: float | None) -> Iterator[None]:
        """In the block, wait at most this long for each answer."""
        self._patience = min(seconds or ANSWER_TIMEOUT, ANSWER_TIMEOUT)
        try:
            yield
        finally:
            self._patience = ANSWER_TIMEOUT

    def talk(self, request: str, end: str) -> str:
        """Waits for a daemon that is still starting."""
        deadline = time.monotonic() + self._patience
        while (left := deadline - time.monotonic()) > 0:
            self.check()
            with suppress(OSError), socket.socket(socket.AF_UNIX) as sock:
                sock.settimeout(left)
                sock.connect(str(self._path(self.daemon.socket)))
                sock.sendall(request.encode())
                reply = ""
                while part := sock.recv(1 << 20):
                    reply += part.decode(errors="replace")
                    if re.search(end, reply, re.MULTILINE):
                        return reply
            time.sleep(0.02)
        who = f"{self.daemon.program} at {self.daemon.site.name}"
        raise unanswered(who, self.pid, self._patience)

    def _path(self, inside: str) -> Path:
        return self._root / inside.lstrip("/")


@cache
def version_of(daemon: type[Daemon]) -> str:
    """Debian's Yggdrasil does not know its own, so the package is asked too."""
    program = daemon.program
    for command in ([program, daemon.version_flag], ["dpkg-query", "--show", program]):
        with suppress(OSError):
            done = run_briefly(command)
            if found := re.search(r"\d+(\.\d+)+", done.stdout + done.stderr):
                return f"{program} {found[0]}"
    return f"{program} of unknown version"
