"""One daemon, running in a node that has a ``/run`` of its own."""

import re
import socket
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from disco_mn.errors import RunError
from disco_mn.protocols.daemon import CONFIGURATION, Daemon, Report, Site
from disco_mn.testbed.processes.programs import running
from disco_mn.testbed.processes.workers import unanswered
from disco_mn.testbed.readiness.builds import Build

ANSWER_TIMEOUT = 60.0
LOG = "/run/daemon.log"
LINES_SHOWN = 5


class DaemonProcess:
    """Starts a daemon in a node, asks it questions, and says why if it fails."""

    def __init__(self, node: Any, daemon: Daemon, build: Build) -> None:
        self.daemon, self._build = daemon, build
        self._patience = ANSWER_TIMEOUT
        self._root = Path(f"/proc/{node.pid}/root")
        self._path(daemon.socket).parent.mkdir(exist_ok=True)
        self._path(daemon.socket).unlink(missing_ok=True)
        self._path(CONFIGURATION).write_text(daemon.configuration())
        self._stack = ExitStack()
        with self._path(LOG).open("a") as log:
            program = running(node, [build.path, *daemon.arguments()], stdout=log, stderr=log)
            self._process = self._stack.enter_context(program)
        self.pid, self.started = self._process.pid, time.monotonic()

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
                + "Check the lines that you added to its configuration. "
                * daemon.settings.has_own_lines()
                + self._which_build()
            )

    def report(self) -> Report:
        """Ask the daemon about its neighbours and its tables."""
        try:
            return self.daemon.report(self.talk)
        except (LookupError, TypeError, ValueError, AttributeError) as error:
            raise RunError(
                f"{self.daemon.program} at {self.daemon.site.name} gave an answer that we cannot "
                f"read ({error!r}). {self._which_build()}"
            ) from None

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

    def _which_build(self) -> str:
        known = " and ".join(".".join(map(str, series)) for series in self.daemon.known_series)
        return f"{self._build.path} is {self._build}; the versions known to work are {known}"

    def _path(self, inside: str) -> Path:
        return self._root / inside.lstrip("/")
