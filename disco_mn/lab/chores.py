"""Work that is repeated, the less often the more it costs."""

import math
import time
from collections.abc import Callable

LEAST_PAUSE = 1.0
GRACE = 3.0
"""Seconds by which a chore may be late, before what it last read counts as old."""


class Chore:
    """Work that may take a share of the time while nothing happens, and more when it is urgent."""

    def __init__(self, work: Callable[[], None], share: float) -> None:
        self._work, self._share = work, share
        self._took = 0.0
        self._cost = math.inf
        """The least that it has taken. A busy machine makes it take longer, but not cost more."""
        self._ended = -math.inf
        self.good_until = 0.0

    def run_if_due(self, urgent_since: float | None = None, most_pause: float = math.inf) -> bool:
        """Return whether it was due. Urgency wears off, as a network may never converge."""
        now, pause = time.monotonic(), min(self._pause(), most_pause)
        if urgent_since is not None:
            pause = min(pause, max(self._took, (now - urgent_since) / 20))
        if now < self._ended + pause:
            return False
        try:
            self._work()
        finally:
            self._ended = time.monotonic()
            self._took = self._ended - now
        self._cost = min(self._cost, self._took)
        self.count_as_done()
        return True

    def count_as_done(self) -> None:
        self._ended = time.monotonic()
        self.good_until = self._ended + self._pause() + self._took + GRACE

    def _pause(self) -> float:
        return max(LEAST_PAUSE, self._cost / self._share if self._cost < math.inf else 0)
