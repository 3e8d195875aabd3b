"""The fidelity check, which asks whether the machine, not the links, set an emulated result."""

import os
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from disco_mn.backends.base import Ability, Setup
from disco_mn.results.record import MachineLoad
from disco_mn.router.delay import LATE_SHARE, late_share
from disco_mn.router.network import Network
from disco_mn.traffic.tally import Tally

BUSY = 0.9
SENDER_LAG = 0.1
_WAKE_LATENCY = Path("/dev/cpu_dma_latency")


def _processor_ticks() -> tuple[int, int, int]:
    """Return all cores' time idle, their time that a hypervisor gave to others, and the total."""
    ticks = [int(field) for field in Path("/proc/stat").read_text().split(maxsplit=9)[1:9]]
    return ticks[3] + ticks[4], ticks[7], sum(ticks)


def is_timed(setup: Setup) -> bool:
    """Say whether a run has real links with rates or delays, whose timers must not run late."""
    shaped = any(link.rate or link.delay for link in setup.topology.links)
    return shaped and setup.backend.has(Ability.KERNEL)


@contextmanager
def cores_awake(setup: Setup) -> Iterator[None]:
    """Ask Linux to let no core sleep. In a VM, one that does can wake milliseconds late.

    The request ends when the file closes. Where it cannot be made, lateness is measured anyway.
    """
    with ExitStack() as stack:
        with suppress(OSError):
            if is_timed(setup):
                stack.enter_context(_WAKE_LATENCY.open("r+b", buffering=0)).write(bytes(4))
        yield


@contextmanager
def real_time_priority(setup: Setup) -> Iterator[None]:
    """Let this thread run before any router. Hundreds of busy ones would else leave it no time.

    Where Linux refuses, as in some containers, lateness is measured anyway.
    """
    with ExitStack() as stack:
        with suppress(PermissionError):
            if setup.backend.has(Ability.KERNEL):
                before = os.sched_getscheduler(0), os.sched_getparam(0)
                os.sched_setscheduler(0, os.SCHED_RR | os.SCHED_RESET_ON_FORK, os.sched_param(1))
                stack.callback(os.sched_setscheduler, 0, *before)
        yield


class Fidelity:
    """Watches the load on the machine, from its creation until :meth:`judge`."""

    def __init__(self, setup: Setup, network: Network) -> None:
        self._setup, self._network = setup, network
        self._start = _processor_ticks() if setup.backend.has(Ability.KERNEL) else None
        self._spent = network.processor_seconds() if self._start else {}
        self._started = time.monotonic()

    def judge(
        self, counters: Mapping[str, int], tallies: Sequence[Tally] = ()
    ) -> MachineLoad | None:
        """Return what was seen, or None of a simulation. ``counters`` cover the same time."""
        if self._start is None:
            return None
        idle, stolen, total = (
            now - then for now, then in zip(_processor_ticks(), self._start, strict=True)
        )
        cpu = 1 - idle / total if total else 0.0
        seconds, spent = time.monotonic() - self._started, self._network.processor_seconds()
        shares = [(used - self._spent.get(pid, 0)) / seconds for pid, used in spent.items()]
        busiest = max([*shares, *(tally.processor for tally in tallies)], default=0.0)
        drops = counters.get("drop.socket-full", 0) + counters.get("drop.delay-line-full", 0)
        late = late_share(counters)
        sender_lag = max((tally.most_late for tally in tallies), default=0) * self._setup.slowdown
        signs = [
            (cpu > BUSY, "the processors were saturated"),
            (busiest > BUSY, "a router or a flow filled a core"),
            (drops > 0, "routers read too slowly and lost frames"),
            (counters.get("drop.send-buffer-full"), "net.core.wmem_max cut queues short"),
            (late > LATE_SHARE, "delay lines ran late"),
            (sender_lag > SENDER_LAG, "senders fell behind"),
        ]
        return {
            "cpu": cpu,
            "stolen": stolen / max(total, 1),
            "busiest_process": busiest,
            "socket_drops": drops,
            "late_timers": late,
            "sender_lag": sender_lag,
            "warnings": [sign for seen, sign in signs if seen],
        }
