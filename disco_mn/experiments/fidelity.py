"""Did the links set an emulated result, or did the machine?"""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from disco_mn.experiments.setup import Setup

BUSY = 0.9
LATE_SHARE = 0.05
SENDER_LAG = 0.1


def _processor_ticks() -> tuple[int, int]:
    """Idle and total time of all cores."""
    ticks = [int(field) for field in Path("/proc/stat").read_text().split(maxsplit=9)[1:9]]
    return ticks[3] + ticks[4], sum(ticks)


class Fidelity:
    """Watches the machine from its creation until :meth:`judge`."""

    def __init__(self, setup: Setup) -> None:
        self._setup = setup
        self._start = _processor_ticks() if setup.backend == "emulate" else None

    def judge(self, counters: Mapping[str, int], sender_lag: float = 0.0) -> dict[str, Any] | None:
        """``counters`` are the routers' for the same time. Warnings also go out as notices."""
        if self._start is None:
            return None
        idle, total = (
            now - then for now, then in zip(_processor_ticks(), self._start, strict=True)
        )
        cpu = 1 - idle / total if total else 0.0
        drops = counters.get("drop.socket-full", 0) + counters.get("drop.delay-line-full", 0)
        late = counters.get("delayed_late", 0) / max(counters.get("delayed", 0), 1)
        signs = [
            (cpu > BUSY, "the processors were saturated"),
            (drops > 0, "routers read too slowly and lost frames"),
            (late > LATE_SHARE, "delay lines ran late"),
            (sender_lag > SENDER_LAG, "senders fell behind"),
        ]
        warnings = [sign for seen, sign in signs if seen]
        if warnings and any(link.rate or link.delay for link in self._setup.topology.links):
            self._setup.progress.notice(
                f"the machine, not the links, may have set this result: {'; '.join(warnings)}. "
                "Lower the load, add cores, or use the backend simulate"
            )
        return {"cpu": cpu, "socket_drops": drops, "late_timers": late, "warnings": warnings}
