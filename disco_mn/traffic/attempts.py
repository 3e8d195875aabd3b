"""Doing a timed run again if a VM's host spoilt it, and telling of what doubt is left."""

import time
from collections.abc import Callable
from typing import TypeVar

from disco_mn.backends.base import Setup
from disco_mn.results.conditions import audit_failures, fidelity_warnings
from disco_mn.results.record import Header
from disco_mn.traffic.fidelity import BUSY, cores_awake, is_timed

MOST_ATTEMPTS = 3
LONGEST_REPEATED = 60.0
STOLEN = 0.01
_R = TypeVar("_R", bound=Header)
_REMEDY = "Lower the load or add cores; or for datagrams, give a slowdown or simulate"


def attempt(setup: Setup, run: Callable[[], _R]) -> _R:
    """Do a run, and return its last attempt. Only checks decide on a repeat, never figures."""
    for number in range(1, MOST_ATTEMPTS + 1):
        started = time.monotonic()
        with cores_awake(setup):
            result = run()
        doubted = audit_failures(result) or (is_timed(setup) and fidelity_warnings(result))
        disturbed = bool(doubted) and _was_disturbed(result)
        brief = time.monotonic() - started < LONGEST_REPEATED
        if not disturbed or not brief or setup.capture or number == MOST_ATTEMPTS:
            break
        setup.progress.notice("this VM's host took the processors away during a run; repeating it")
    if load := result["fidelity"]:
        load["attempts"] = number
    remedy = "This VM's host was busy, so try again later" if disturbed else _REMEDY
    if is_timed(setup) and (signs := fidelity_warnings(result)):
        setup.progress.notice(
            f"the machine, not the links, may have set this result: {'; '.join(signs)}. {remedy}"
        )
    if failures := audit_failures(result):
        setup.progress.notice(
            "this run failed its audit, so do not trust its figures: "
            f"{'; '.join(failures)}. {remedy}"
        )
    return result


def _was_disturbed(result: Header) -> bool:
    """Say whether the host took time from a run that would otherwise have fitted the machine."""
    seen = result["fidelity"]
    return bool(seen and seen["stolen"] > STOLEN and seen["cpu"] - seen["stolen"] < BUSY)
