"""Running a simulation's clock against the real one."""

import time

from disco_mn.collector import collector_paused
from disco_mn.errors import InputError
from disco_mn.protocols.shared.clock import Clock
from disco_mn.protocols.shared.context import BATCH

FASTEST = 1000.0
SLICE = 0.1
"""The real seconds for which it runs at a time. What it cannot do in those, it falls behind by."""


class Player:
    """Runs a simulation's clock at a chosen speed, or step by step."""

    def __init__(self, clock: Clock, speed: float) -> None:
        self._clock, self._start = clock, clock.now
        self._advanced = time.monotonic()
        self.behind = False
        self.play(speed)

    def play(self, speed: float) -> None:
        """So many simulated seconds for each real one; 0 pauses."""
        if not 0 <= speed <= FASTEST:
            raise InputError(
                f"the speed must be from 0, which pauses, to {FASTEST:g}; not {speed:g}"
            )
        self.speed = speed

    def step(self) -> None:
        """Pause, go to the next event, and run one round of updates from there."""
        self.speed = 0
        self._clock.run_until(self._clock.deadline + BATCH)

    def advance(self) -> None:
        now, clock = time.monotonic(), self._clock
        end = clock.now + self.speed * min(now - self._advanced, 2 * SLICE)
        self._advanced = now
        with collector_paused():
            while clock.now < end and time.monotonic() < now + SLICE:
                clock.run_until(min(clock.deadline, end))
        self.behind = clock.now < end

    def picture(self) -> dict[str, object]:
        return {"time": round(self._clock.now - self._start, 3), "speed": self.speed}
