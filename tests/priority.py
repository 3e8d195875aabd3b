"""Real packets keep real time, so tests that only compute give way to those that emulate."""

import os
from contextlib import suppress
from pathlib import Path

TIMED, PATIENT, COMPUTING = 0, 10, 19


def now():
    return os.getpriority(os.PRIO_PROCESS, 0)


def adopt(niceness):
    """Only root could become less nice again, so for others this does nothing."""
    if os.geteuid() == 0:
        os.setpriority(os.PRIO_PROCESS, 0, niceness)


def adopt_for_session(niceness):
    """Linux's autogroups share the cores out by session first, and routers have their own."""
    adopt(niceness)
    if os.geteuid() == 0 and "PYTEST_XDIST_WORKER" in os.environ:
        if os.getsid(0) != os.getpid():
            os.setsid()
        with suppress(FileNotFoundError):
            Path("/proc/self/autogroup").write_text(str(niceness))
