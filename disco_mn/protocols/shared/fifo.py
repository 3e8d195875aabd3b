"""A model of the queue in front of a link, for the simulator and for routers that watch theirs."""

from collections import deque


class Fifo:
    """A model of a link's drop-tail queue, limited in bytes.

    As in Linux, a frame leaves it whole when its sending begins.
    """

    __slots__ = ("_backlog", "_free", "_waiting", "limit", "rate")

    def __init__(self, rate: float, limit: int) -> None:
        self.rate = rate
        self.limit = limit
        self._waiting: deque[tuple[float, int]] = deque()
        self._backlog = 0
        self._free = 0.0

    def backlog(self, now: float) -> int:
        while self._waiting and self._waiting[0][0] <= now:
            self._backlog -= self._waiting.popleft()[1]
        return self._backlog

    def fits(self, size: int, now: float) -> bool:
        backlog = self.backlog(now)
        return not backlog or backlog + size <= self.limit

    def add(self, size: int, now: float) -> float | None:
        """When the frame's last bit leaves; None if it is dropped."""
        if not self.fits(size, now):
            return None
        self._waiting.append((max(now, self._free), size))
        self._backlog += size
        return self.occupy(size, now)

    def occupy(self, size: int, now: float) -> float:
        """Use the link for a frame that takes no room in the queue."""
        self._free = max(now, self._free) + 8 * size / self.rate
        return self._free
