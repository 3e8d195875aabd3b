"""The one test of convergence, for live routers, simulated ones and the live page.

No router knows that the network has converged. Each says what it still waits for, and counts the
updates that it has queued. An update may slip between the routers of one survey, but it cannot
hide from two in a row that find every router idle and no count changed.
"""

from collections.abc import Collection, Mapping

from disco_mn.errors import RunError, first_few
from disco_mn.protocols.base import Status

Waits = dict[str, list[str]]
"""For each router that has not converged, what it waits for, in words."""

ROUTERS_SHOWN, REASONS_SHOWN = 5, 3
NO_ANSWER = "its own process, which does not answer"
RESUME = "resume or restart what is suspended or stuck, or lighten the machine's load"


class NotConvergedError(RunError):
    """Routing did not converge in the time allowed."""


class Convergence:
    """Decides from successive surveys of the routers whether the network has converged."""

    def __init__(self) -> None:
        self.converged = False
        self.waiting: Waits = {}
        """Empty after a first idle survey too, which alone proves nothing."""
        self._idle: Mapping[str, Status] | None = None

    def add_survey(
        self, expected: Mapping[str, Mapping[int, str]], statuses: Mapping[str, Status]
    ) -> None:
        """Take the ports on which each router should have a neighbour, and the answers so far."""
        previous = self._idle
        self.waiting = _waits(expected, statuses)
        self._idle = None if self.waiting else statuses
        if previous is not None and not self.waiting:
            stirred = [name for name in statuses if statuses[name] != previous.get(name)]
            self.waiting = {name: ["the last updates"] for name in stirred}
        self.converged = previous is not None and not self.waiting


def silent_routers(waiting: Waits) -> list[str]:
    """Those that did not answer the survey."""
    return [name for name, reasons in waiting.items() if NO_ANSWER in reasons]


def routers_named(names: Collection[str]) -> str:
    """Name the first few of some routers, and count the rest."""
    return f"router{'s' * (len(names) > 1)} {first_few(sorted(names), ROUTERS_SHOWN)}"


def not_converged(waiting: Waits, timeout: float) -> NotConvergedError:
    """The error that says who still waits for what."""
    if silent := silent_routers(waiting):
        return NotConvergedError(
            f"routing has not converged after {timeout:g} s: no answer came from "
            f"{routers_named(silent)}; {RESUME}"
        )
    shown = [
        f"{name} waits for {', '.join(reasons[:REASONS_SHOWN])}"
        for name, reasons in list(waiting.items())[:ROUTERS_SHOWN]
    ]
    if len(waiting) > ROUTERS_SHOWN:
        shown.append(f"and so do {len(waiting) - ROUTERS_SHOWN} more routers")
    return NotConvergedError(
        f"routing has not converged after {timeout:g} s: {'; '.join(shown)}. "
        "Check those links, or allow a longer timeout"
    )


def _waits(expected: Mapping[str, Mapping[int, str]], statuses: Mapping[str, Status]) -> Waits:
    waiting = {name: [NO_ANSWER] for name in expected if name not in statuses}
    for name, status in statuses.items():
        ports = expected[name]
        reasons = [f"a hello from {ports[p]}" for p in ports if p not in status.adjacent]
        reasons += [f"port {p} to time out" for p in status.adjacent if p not in ports]
        if reasons or status.pending:
            waiting[name] = reasons + status.pending
    return waiting
