"""Running a program, so that it can neither outlive the run nor hold it up."""

import re
import shlex
import subprocess
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from disco_mn.errors import UnansweredError
from disco_mn.testbed.processes import ledger
from disco_mn.testbed.processes.machine import machine_of


def run_briefly(
    command: Sequence[str], text: str = "", seconds: float = 120.0
) -> "subprocess.CompletedProcess[str]":
    """Run a program with ``text`` as its input, and end it if it takes over ``seconds``."""
    try:
        return subprocess.run(command, input=text, capture_output=True, text=True, timeout=seconds)
    except subprocess.TimeoutExpired:
        raise UnansweredError(
            f"'{shlex.join(command)}' did not finish in {seconds:g} s; run it by hand to see why"
        ) from None


@contextmanager
def running(node: Any, command: Sequence[str], **options: Any) -> Iterator["subprocess.Popen[str]"]:
    """Start a command in a node's namespace, with its output piped. No shell sees the words."""
    guarded = ["mnexec", "-da", str(node.pid), "setpriv", "--pdeathsig", "KILL", *command]
    defaults: dict[str, Any] = {
        "text": True,
        "stdin": subprocess.DEVNULL,
        "stdout": subprocess.PIPE,
        "stderr": subprocess.PIPE,
    }
    machine = machine_of(node)
    popen: Any = subprocess.Popen
    process = machine.make(popen, guarded, **defaults | options)
    try:
        machine.run(ledger.note, process.pid, "program")
        yield process
    finally:
        process.kill()
        process.__exit__(None, None, None)


def await_listener(node: Any, port: int, timeout: float) -> bool:
    """Wait until a TCP port of a node listens, without connecting to it."""
    return machine_of(node).run(await_port, node.pid, port, timeout)


def await_port(pid: int, port: int, timeout: float) -> bool:
    deadline, listening = time.monotonic() + timeout, re.compile(rf":{port:04X} \S+ 0A ")
    tables = list(Path(f"/proc/{pid}/net").glob("tcp*"))
    while not any(listening.search(table.read_text()) for table in tables):
        if time.monotonic() > deadline:
            return False
        time.sleep(0.01)
    return True
