"""One direction of a simulated link."""

from collections import Counter
from collections.abc import Callable
from random import Random

from disco_mn.protocols.clock import Clock
from disco_mn.topology.shaping import Shaping

HOP_TIME = 100e-6
"""Seconds that every hop takes, on top of what its shaping adds."""


class Wire:
    """A rate, a drop-tail queue that control frames bypass, then delay and loss."""

    __slots__ = ("_clock", "_control_free", "_free", "_random", "receiver", "shaping")

    def __init__(self, clock: Clock, random: Random, shaping: Shaping) -> None:
        self.shaping = shaping
        self.receiver: Callable[[bytes], None] | None = None
        """None while the link carries nothing."""
        self._clock = clock
        self._random = random
        self._free = self._control_free = 0.0

    def send(self, frame: bytes, control: bool, counters: Counter[str]) -> None:
        rate, delay, loss, queue = self.shaping
        leaves = now = self._clock.now
        if rate:
            duration = 8 * len(frame) / rate
            if control:
                leaves = self._control_free = max(now, self._control_free) + duration
                self._free = max(now, self._free) + duration
            elif (self._free - now) * rate / 8 + len(frame) > queue and self._free > now:
                counters["drop.queue-full"] += 1
                return
            else:
                leaves = self._free = max(now, self._free) + duration
        if loss and self._random.random() < loss:
            counters["drop.link-loss"] += 1
        else:
            self._clock.call_at(leaves + delay + HOP_TIME, self._arrive, frame)

    def _arrive(self, frame: bytes) -> None:
        if self.receiver:
            self.receiver(frame)
