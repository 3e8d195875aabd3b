"""Running a program on a host, so that it cannot outlive the run."""

import re
import subprocess
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from disco_mn.testbed import ledger


@contextmanager
def running(node: Any, command: Sequence[str], **options: Any) -> Iterator["subprocess.Popen[str]"]:
    """Start a command in a node's namespace, with its output piped. No shell sees the words."""
    guarded = ["setpriv", "--pdeathsig", "KILL", *command]
    with node.popen(guarded, **{"text": True, "stdin": subprocess.DEVNULL} | options) as process:
        try:
            ledger.note(process.pid, "program")
            yield process
        finally:
            process.kill()


def await_listener(node: Any, port: int, timeout: float) -> bool:
    """Wait until a TCP port of a node listens, without connecting to it."""
    deadline, listening = time.monotonic() + timeout, re.compile(rf":{port:04X} \S+ 0A ")
    tables = list(Path(f"/proc/{node.pid}/net").glob("tcp*"))
    while not any(listening.search(table.read_text()) for table in tables):
        if time.monotonic() > deadline:
            return False
        time.sleep(0.01)
    return True
