"""Time without a system clock. A shell sets ``now`` and runs what is due."""

import math
from collections import deque
from collections.abc import Callable
from heapq import heappop, heappush
from typing import Any

PATIENCE = 20


class Clock:
    """A queue of calls in time order. A live router has its own; simulated routers share one."""

    def __init__(self, now: float = 0.0) -> None:
        self.now = now
        # Many calls share their time in a simulation, so the heap holds each time once.
        self._times: list[float] = []
        self._calls: dict[float, deque[tuple[Callable[..., object], tuple[Any, ...]]]] = {}

    def call_at(self, when: float, call: Callable[..., object], *args: Any) -> None:
        if (calls := self._calls.get(when)) is None:
            calls = self._calls[when] = deque()
            heappush(self._times, when)
        calls.append((call, args))

    def earliest(self) -> float:
        """Return a time before which nothing is due. It is quicker to find than the deadline."""
        return self._times[0] if self._times else math.inf

    @property
    def deadline(self) -> float:
        """When the next call is due. A timer that was cancelled or put off wakes nobody."""
        while self._times:
            calls = self._calls[when := self._times[0]]
            while calls:
                call, args = calls[0]
                timer = getattr(call, "__self__", None)
                if not isinstance(timer, Timer) or timer.fires_at(when):
                    return when
                calls.popleft()
                call(*args)
            del self._calls[heappop(self._times)]
        return math.inf

    def run_until(self, end: float) -> None:
        """Make every call due by ``end``. Time never runs backwards for a call that is late."""
        times = self._times
        while times and (when := times[0]) <= end:
            if when > self.now:
                self.now = when
            calls = self._calls[when]
            while calls and times[0] == when:
                call, args = calls.popleft()
                call(*args)
            if times[0] == when:
                del self._calls[heappop(times)]
        self.now = max(self.now, end)


class Timer:
    """A call that can be put off, brought forward or cancelled."""

    __slots__ = ("_began", "_call", "_clock", "_due", "_fired", "_queued")

    def __init__(self, clock: Clock, call: Callable[[], object]) -> None:
        self._clock = clock
        self._call = call
        self._due = self._queued = math.inf
        self._fired = self._began = -math.inf

    @property
    def armed(self) -> bool:
        return self._due != math.inf

    def fires_at(self, when: float) -> bool:
        return self._due == self._queued == when

    def restart(self, delay: float) -> None:
        """Fire after ``delay``, whatever was asked before."""
        self._set(self._clock.now + delay)

    def within(self, delay: float) -> None:
        """Fire after ``delay`` at the latest."""
        self._set(min(self._due, self._clock.now + delay))

    def throttle(self, gap: float) -> None:
        """Fire as soon as ``gap`` has passed since the last time: at once after a lull."""
        if self._due == math.inf:
            self._set(max(self._clock.now, self._fired + gap))

    def settle(self, lull: float) -> None:
        """Fire once this has not been called for ``lull``; or for PATIENCE times that in all."""
        if self._due == math.inf:
            self._began = self._clock.now
        self._set(max(min(self._clock.now + lull, self._began + PATIENCE * lull), self._clock.now))

    def cancel(self) -> None:
        self._due = math.inf

    def close(self) -> None:
        """Cancel for good, and let go of the call, so that its owner is freed with no collector."""
        self._due, self._call = math.inf, object

    def _set(self, due: float) -> None:
        # Putting a timer off is common, and costs nothing: the old entry requeues itself.
        self._due = due
        if due < self._queued:
            self._queued = due
            self._clock.call_at(due, self._wake, due)

    def _wake(self, queued: float) -> None:
        if queued != self._queued:
            return
        self._queued = math.inf
        if self._due > queued:
            self._set(self._due)
        else:
            self._due, self._fired = math.inf, self._clock.now
            self._call()
