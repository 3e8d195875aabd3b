"""Delay and loss for one direction of a link, where the kernel has no netem."""

from collections import Counter
from collections.abc import Callable, Mapping
from random import Random

from disco_mn.router.config import Impairment
from disco_mn.router.loop import Loop

MAX_DELAYED = 1 << 16
LATE = 0.001
LATE_SHARE = 0.05
"""If more of the delayed frames than this were late, times on the links are in doubt."""

MAX_LEAD = 0.0003

Sink = Callable[[bytes], None]


def late_share(counters: Mapping[str, int]) -> float:
    return counters.get("delayed_late", 0) / max(counters.get("delayed", 0), 1)


class DelayLine:
    """Holds back or drops the frames that arrive on one port."""

    def __init__(self, loop: Loop, counters: Counter[str], random: Random) -> None:
        self.impairment = Impairment()
        """It may change at any time. Frames already held keep their delay."""
        self.open = True
        self._loop = loop
        self._counters = counters
        self._random = random
        self._held = 0
        self._lead = 0.0
        """How early to set the timer, learnt from how late it wakes."""

    def hold(self, sink: Sink, frame: bytes) -> None:
        delay, loss = self.impairment
        if self._random.random() < loss:
            self._counters["drop.link-loss"] += 1
        elif self._held >= MAX_DELAYED:
            self._counters["drop.delay-line-full"] += 1
        else:
            self._held += 1
            due = self._loop.time() + delay
            self._loop.clock.call_at(due - self._lead, self._release, sink, frame, due)

    def _release(self, sink: Sink, frame: bytes, due: float) -> None:
        delay, late = self.impairment.delay, self._loop.clock.now - due
        self._held -= 1
        self._counters["delayed"] += 1
        self._counters["delayed_late"] += late > max(LATE, delay / 20)
        self._lead = min(max(self._lead + min(late, MAX_LEAD) / 4, 0), MAX_LEAD, delay)
        if self.open:
            sink(frame)
        else:
            self._counters["drop.link-down"] += 1
