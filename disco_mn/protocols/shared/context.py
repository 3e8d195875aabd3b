"""What every part of one router shares."""

from collections import Counter, deque
from collections.abc import Callable
from random import Random

from disco_mn.protocols.shared.clock import Clock, Timer
from disco_mn.wire.names import router_name

BATCH = 0.01
"""Seconds between two rounds of updates, during which changes coalesce."""

LOG_LINES = 1000


def seeded(seed: int, router: str, purpose: str) -> Random:
    """A stream that depends on these three, and not on timing or on the backend."""
    return Random(f"{seed}/{router}/{purpose}")


class Context:
    """A router's identity, time, randomness, counters and log."""

    def __init__(self, name: str, seed: int, clock: Clock) -> None:
        self.name = name
        self.me = router_name(name)
        self.clock = clock
        self.counters: Counter[str] = Counter()
        self.log_lines: deque[tuple[float, str]] = deque(maxlen=LOG_LINES)
        self.on_log: Callable[[str], None] | None = None
        self.activity = 0
        """Grows with every update queued. Converged routers leave it alone."""
        self.lessons = 0
        """Grows when a routed message changes a table, as a mere renewal does not."""
        self._seed = seed
        self._stamp = 0
        self._stopped = False

    def random(self, purpose: str) -> Random:
        return seeded(self._seed, self.name, purpose)

    def stamp(self) -> int:
        """The time in microseconds, made strictly increasing. It orders events across restarts."""
        self._stamp = max(self._stamp + 1, int(self.clock.now * 1e6))
        return self._stamp

    def timer(self, call: Callable[[], object]) -> Timer:
        return Timer(self.clock, lambda: self._stopped or call())

    def every(self, period: float, call: Callable[[], object], name: str | None = None) -> None:
        """Call periodically, out of step with other routers.

        ``name`` seeds the time of the first call, so changing it changes every simulation.
        Without one, the function's own name is used, and renaming the function does that too.
        """

        def tick() -> None:
            timer.restart(period)
            call()

        timer = self.timer(tick)
        timer.restart(period * self.random(name or call.__qualname__).uniform(0.5, 1))

    def log(self, text: str) -> None:
        self.log_lines.append((self.clock.now, text))
        if self.on_log:
            self.on_log(text)

    def stop(self) -> None:
        """Silence this router's timers for good, on a clock that runs on."""
        self._stopped = True
