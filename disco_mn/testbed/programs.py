"""Running a program on a host, so that it cannot outlive the run."""

import subprocess
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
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
