"""A running lab, from another process."""

import os
import socket
import subprocess
import sys
import warnings
from collections.abc import Sequence
from contextlib import closing, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from disco_mn.errors import DiscoError, InputError, RunError
from disco_mn.lab import places
from disco_mn.lab.channel import Channel
from disco_mn.router.linux import enter_namespace, shares_namespace
from disco_mn.testbed.processes import ledger
from disco_mn.testbed.readiness.rootless import add_system_programs

if TYPE_CHECKING:
    from disco_mn.router.router_set import Trace

ANSWER_TIMEOUT = 120.0
LONGEST_WAIT = 1e6
WAIT_MARGIN = 10.0
"""Seconds past a wait's own timeout, after which the lab itself counts as stuck."""


def connect_lab(name: str | None = None) -> "Lab":
    """The lab of this name, or the only one. Nodes are named as at the prompt: h1, s1."""
    return Lab(places.find(name))


class Lab:
    """A running lab, as another process sees it.

    Each call has a connection of its own, so threads may share this, and none need close it.
    """

    def __init__(self, place: places.Place) -> None:
        self.name = place.name
        self._place = place
        self._started: list[subprocess.Popen[Any]] = []

    def run(
        self, node: str, command: Sequence[str], **options: Any
    ) -> "subprocess.CompletedProcess[Any]":
        """Run a program in a host or a router. ``options`` are those of ``subprocess.run``."""
        return subprocess.run(**self._arguments(node, command, options))

    def popen(self, node: str, command: Sequence[str], **options: Any) -> "subprocess.Popen[Any]":
        """Start a program, such as a server, and do not wait for it. It ends with the lab."""
        self._started.append(subprocess.Popen(**self._arguments(node, command, options)))
        return self._started[-1]

    def hosts(self) -> dict[str, str]:
        """Return the IP address of each host."""
        return dict(self.ask("hosts"))

    @property
    def seed(self) -> int:
        """The seed that the lab was started with."""
        return int(self.ask("seed"))

    def trace(self, source: str, target: str, first: bool = False) -> "Trace":
        from disco_mn.router.router_set import ExplainedTrace, Hop, Trace

        told: list[str] = []
        with closing(self.open(ANSWER_TIMEOUT)) as channel:
            asked = {"source": source, "target": target, "first": first}
            hops, fallback = channel.converse(told.append, "trace", **asked)
        found = Trace([Hop(*hop) for hop in hops], fallback)
        return ExplainedTrace.of(found, told[0]) if told else found

    def inspect_router(self, switch: str) -> dict[str, Any]:
        return dict(self.ask("inspect", switch=switch))

    def set_link(self, a: str, b: str, state: str) -> None:
        """``up``, ``down`` or ``silent``."""
        self.ask("set_link", a=a, b=b, state=state)

    def set_router(self, switch: str, state: str) -> None:
        """``running``, ``stopped`` or ``killed``."""
        self.ask("set_router", switch=switch, state=state)

    def move_host(self, host: str, switch: str) -> None:
        self.ask("move_host", host=host, switch=switch)

    def wait(self, timeout: float = 120.0) -> None:
        """Until routing has converged."""
        with closing(self.open(min(timeout, LONGEST_WAIT) + WAIT_MARGIN)) as channel:
            channel.ask("converge", timeout=timeout)

    def down(self) -> None:
        """Remove the lab, with all that runs in it. Warns if its captures lack any frames."""
        gaps = ""
        if owner := self._place.owner():
            # A lab that is starting, stuck or of an earlier release must still go.
            with suppress(DiscoError), closing(self.open(ledger.EXIT_PATIENCE)) as channel:
                gaps = "" if ledger.is_suspended(owner.pid) else channel.ask("finish_captures")
            ledger.terminate(owner)
        self._place.await_removal()
        for process in self._started:
            process.kill()  # One that was just starting may not have entered the lab yet.
            process.wait()
        if gaps:
            warnings.warn(gaps, stacklevel=2)

    # For our own commands.

    def command_for(self, node: str, command: Sequence[str]) -> list[str]:
        return [sys.executable, "-m", "disco_mn", "exec", self.name, node, "--", *command]

    def _arguments(self, node: str, command: Sequence[str], options: dict[str, Any]) -> Any:
        if isinstance(command, str) or options.get("shell"):
            raise InputError("give the command as a list; for a shell, ['sh', '-c', TEXT]")
        self.ask("enter", node=node)  # So that a wrong name is an error, not an exit status.
        if options.get("env") is not None:
            options["env"] = {**options["env"], "DISCO_MN_LABS": str(self._place.folder.parent)}
        return {"args": self.command_for(node, command), **options}

    def open(self, patience: float | None = None) -> Channel:
        """Connect. Only a prompt or a page, which its user can interrupt, needs no ``patience``."""
        record = self._place.record()
        if record.get("format", 0) > places.FORMAT:
            raise InputError(f"a later disco-mn started the lab {self.name}; use that one")
        if record.get("state") == "starting":
            raise RunError(f"the lab {self.name} is still starting; wait until 'up' has returned")
        with socket.socket(socket.AF_UNIX) as sock:
            # If this fails, so does the first request.
            with suppress(OSError), self._place.socket_address() as address:
                sock.connect(address)
            return Channel(sock, self.name, patience)

    def ask(self, op: str, **args: Any) -> Any:
        with closing(self.open(ANSWER_TIMEOUT)) as channel:
            return channel.ask(op, **args)

    def enter(self, node: str) -> None:
        """Move this process into a node. It then ends with the lab, as do all that it starts."""
        with closing(self.open(ANSWER_TIMEOUT)) as channel:
            pid, folder = channel.ask("enter", node=node), Path.cwd()
            if not shares_namespace(pid, "user"):  # The lab was started without root.
                enter_namespace(pid, "user")
                add_system_programs()
            enter_namespace(pid)
            enter_namespace(pid, "mnt")  # Its /sys lists its own interfaces.
            os.chdir(folder)
            # A lab that still answers has yet to clear its namespaces, so it will find us there.
            channel.ask("entered")
