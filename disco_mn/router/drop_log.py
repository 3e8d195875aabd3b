"""When a router counted each drop, for the note that it leaves in its links' captures."""

import time
from collections import Counter, deque

MOST_DROPS = 1 << 14


class DropLog:
    """Watches a router's counters from now on. It keeps the latest drops if there are too many."""

    def __init__(self, counters: Counter[str]) -> None:
        self._counters = counters
        self._seen = self._read()
        self._start = time.time_ns()
        self._drops: deque[tuple[int, str]] = deque(maxlen=MOST_DROPS)

    def look(self) -> None:
        """Note the time of every counter that has risen since the last look."""
        if (counts := self._read()) != self._seen:
            risen = (name for name, count in counts.items() if count > self._seen.get(name, 0))
            self._drops.extend((time.time_ns(), name) for name in risen)
            self._seen = counts

    def close(self) -> tuple[int, int, tuple[tuple[int, str], ...]]:
        """Return the nanoseconds at which it began and ended, and those of each drop."""
        return self._start, time.time_ns(), tuple(self._drops)

    def _read(self) -> dict[str, int]:
        return {name: count for name, count in self._counters.items() if name.startswith("drop.")}
