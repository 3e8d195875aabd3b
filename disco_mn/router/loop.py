"""A router's event loop: sockets, and the protocol's clock run in real time."""

import math
import select
import time
from collections.abc import Callable
from typing import Protocol

from disco_mn.protocols.shared.clock import Clock

_LONGEST_SLEEP = 60.0
_SELECT_LIMIT = 1024
_wall_offset = time.time() - time.monotonic()


def wall_time() -> float:
    """The time of day, but without any step that the system's clock has made since it was set.

    Stamps must rise even across a router's restart. Routers inherit this clock from their launcher,
    so one that starts after a step agrees with those that started before it.
    """
    return time.monotonic() + _wall_offset


def set_wall_time() -> None:
    """Follow the system's clock again, as a new run must if it is to agree with other machines."""
    global _wall_offset
    _wall_offset = time.time() - time.monotonic()


class _Readable(Protocol):
    def fileno(self) -> int: ...


class Loop:
    """An event loop that serves sockets, and runs a protocol's clock in real time."""

    def __init__(self, slowdown: float = 1.0) -> None:
        """Each second of its clock takes ``slowdown`` real ones."""
        self._slowdown = slowdown
        self._offset = _wall_offset
        self.clock = Clock(self.time())
        self.precise = False
        """Whether timers need better than epoll's whole milliseconds."""
        self.after_each_turn: Callable[[], None] | None = None
        self.deferred: list[Callable[[], None]] = []
        """Calls to make once, as soon as the present reader or round of timers is done."""
        self.batching = False
        """Whether that reader or round may send many frames, which should then leave together."""
        self._epoll = select.epoll()
        self._readers: dict[int, Callable[[], None]] = {}

    def time(self) -> float:
        return (time.monotonic() + self._offset) / self._slowdown

    def watch(self, source: _Readable, reader: Callable[[], None]) -> None:
        self._readers[source.fileno()] = reader
        self._epoll.register(source.fileno(), select.EPOLLIN)

    def unwatch(self, source: _Readable) -> None:
        if self._readers.pop(source.fileno(), None):
            self._epoll.unregister(source.fileno())

    def poke(self, source: _Readable) -> None:
        """Run a source's reader now, if it has input."""
        if source.fileno() in self._readers and select.select([source], [], [], 0)[0]:
            self._readers[source.fileno()]()

    def run_deferred(self) -> None:
        self.batching = False
        while self.deferred:
            self.deferred.pop(0)()

    def run(self, seconds: float = math.inf) -> None:
        """Input goes before timers, so that a backlog causes no timeouts."""
        clock, readers, poll, now = self.clock, self._readers, self._epoll.poll, self.time
        end = now() + seconds
        while clock.now < end:
            timeout = min(max(min(clock.deadline, end) - now(), 0) * self._slowdown, _LONGEST_SLEEP)
            # Of Python's ways to wait, only select counts microseconds.
            if self.precise and timeout and self._epoll.fileno() < _SELECT_LIMIT:
                events = poll(0) if select.select([self._epoll], [], [], timeout)[0] else []
            else:
                events = poll(timeout)
            clock.now = now()
            for fd, _ in events:
                if reader := readers.get(fd):
                    reader()
                    if self.batching:
                        self.run_deferred()
            if clock.deadline <= clock.now:
                self.batching = True
                clock.run_until(clock.now)
                self.run_deferred()
            if self.after_each_turn:
                self.after_each_turn()

    def close(self) -> None:
        self._epoll.close()
