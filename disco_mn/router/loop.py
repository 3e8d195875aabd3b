"""The event loop: sockets, and a protocol's clock run in real time.

Each router has a :class:`Loop` of its own. The loops of one process share a :class:`Poller`, which
gives each a turn when it has input or a timer is due.
"""

import math
import select
import time
from collections.abc import Callable
from heapq import heappop, heappush
from itertools import count
from typing import Protocol

from disco_mn.protocols.shared.clock import Clock

_LONGEST_SLEEP = 60.0
_SELECT_LIMIT = 1024
_A_WHILE = 0.001
"""After a round of this many seconds, or a wait as long for its turn, a loop has a backlog."""

_wall_offset = time.time() - time.monotonic()

_Ready = list[tuple[int, Callable[[], None]]]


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


class Poller:
    """Waits for the sockets and timers of any number of loops, and serves the loops in rounds.

    In a round, each socket is read once. So one that is flooded holds up no other for long.
    """

    def __init__(self, slowdown: float = 1.0) -> None:
        """Each second of its time takes ``slowdown`` real ones."""
        self.precise = False
        """Whether timers need better than epoll's whole milliseconds."""
        self.behind = False
        """Whether this round or the last has been long, so that sockets may hold many frames."""
        self.began = 0.0
        """When this round did."""
        self.epoll = select.epoll()
        self.readers: dict[int, tuple[Loop, Callable[[], None]]] = {}
        self._slowdown, self._offset = slowdown, _wall_offset
        self._alarms: list[tuple[float, int, Loop]] = []
        self._order = count()

    def time(self) -> float:
        return (time.monotonic() + self._offset) / self._slowdown

    def set_alarm(self, loop: "Loop", when: float) -> None:
        """Give a loop a turn by then. An alarm that is no longer needed costs an empty turn."""
        if when < loop.alarm:
            loop.alarm = when
            heappush(self._alarms, (when, next(self._order), loop))

    def run(self, seconds: float = math.inf) -> None:
        """An idle router's delay is mostly this code running from cold, so it makes few calls."""
        readers, alarms, poll = self.readers, self._alarms, self.epoll.poll
        slowdown, offset, clock = self._slowdown, self._offset, time.monotonic
        now = self.time()
        end = now + seconds
        while now < end:
            due = alarms[0][0] if alarms and alarms[0][0] < end else end
            timeout = (due - now) * slowdown if due > now else 0
            if timeout > _LONGEST_SLEEP:
                timeout = _LONGEST_SLEEP
            if self.precise and timeout and self.epoll.fileno() < _SELECT_LIMIT:
                # Of Python's ways to wait, only select counts microseconds.
                select.select([self.epoll], [], [], timeout)
                timeout = 0
            events = poll(timeout, len(readers) + 1)
            now = self.began = (clock() + offset) / slowdown
            if len(events) == 1 and now < due and (entry := readers.get(events[0][0])):
                entry[0].take_turn([(events[0][0], entry[1])], now)
                self.behind = False
            else:
                self._serve_round(events)
            now = (clock() + offset) / slowdown

    def _serve_round(self, events: list[tuple[int, int]]) -> None:
        readers, alarms, began = self.readers, self._alarms, self.began
        turns: dict[Loop, _Ready] = {}
        for descriptor, _ in events:
            if entry := readers.get(descriptor):
                turns.setdefault(entry[0], []).append((descriptor, entry[1]))
        while alarms and alarms[0][0] <= began:
            when, _, loop = heappop(alarms)
            if when == loop.alarm:
                loop.alarm = math.inf
                turns.setdefault(loop, [])
                self.behind |= began > when + 2 * _A_WHILE  # The process was kept waiting.
        for loop, ready in turns.items():
            loop.take_turn(ready, self.time())
        self.behind = len(turns) > 1 and self.time() > began + _A_WHILE


class Loop:
    """The sockets and the clock of one router, or of anything else that runs in real time."""

    def __init__(self, slowdown: float = 1.0, poller: Poller | None = None) -> None:
        """Without a ``poller`` it has its own, on which a second takes ``slowdown`` real ones."""
        self.poller = poller or Poller(slowdown)
        self.time = self.poller.time
        self.clock = Clock(self.time())
        self.alarm = math.inf
        self.after_each_turn: Callable[[], None] | None = None
        self.deferred: list[Callable[[], None]] = []
        """Calls to make once, as soon as the present reader or round of timers is done."""
        self.batching = False
        """Whether that reader or round may send many frames, which should then leave together."""
        self._has_own_poller = poller is None
        self._readers: dict[int, Callable[[], None]] = {}
        self._own = select.poll()
        self._held: set[int] | None = None

    def watch(self, source: _Readable, reader: Callable[[], None]) -> None:
        self._readers[source.fileno()] = reader
        if self._held is None:
            self._register(source.fileno())
        else:
            self._held.add(source.fileno())

    def want_room(self, source: _Readable, wanted: bool) -> None:
        """Have a source's reader also run, or no longer, whenever it can be written to."""
        self.poller.epoll.modify(source.fileno(), select.EPOLLIN | select.EPOLLOUT * wanted)

    def unwatch(self, source: _Readable) -> None:
        self._forget(source.fileno())

    def hold(self) -> None:
        """Until :meth:`release`, run no timer, and no reader but those that there are now."""
        self._held = set()

    def release(self) -> None:
        held, self._held = self._held or set(), None
        for descriptor in held & self._readers.keys():
            self._register(descriptor)

    def poke(self, source: _Readable) -> None:
        """Run a source's reader now, if it has input."""
        if reader := self._readers.get(source.fileno()):
            ready = select.poll()
            ready.register(source.fileno(), select.POLLIN)
            if ready.poll(0):
                reader()

    def run_deferred(self) -> None:
        self.batching = False
        while self.deferred:
            self.deferred.pop(0)()

    def take_turn(self, ready: _Ready, now: float) -> None:
        """Input goes before timers, so that a backlog causes no timeouts."""
        clock, readers = self.clock, self._readers
        clock.now = now
        if now > self.poller.began + _A_WHILE:  # More may have come meanwhile.
            self.poller.behind = True
            ready = [*(dict(ready) | {fd: readers[fd] for fd, _ in self._own.poll(0)}).items()]
        for descriptor, reader in ready:
            if readers.get(descriptor) is reader:  # An earlier one may have closed its socket.
                reader()
                if self.batching:
                    self.run_deferred()
        if self._held is not None:
            return
        if not now < self.alarm <= clock.earliest():
            self._run_timers()
        if self.after_each_turn:
            self.after_each_turn()

    def _run_timers(self) -> None:
        clock = self.clock
        if clock.deadline <= clock.now:
            self.batching = True
            clock.run_until(clock.now)
            self.run_deferred()
        self.poller.set_alarm(self, clock.deadline)

    def run(self, seconds: float = math.inf) -> None:
        """Serve this loop, and any others on its poller, for so long."""
        self.poller.set_alarm(self, self.clock.deadline)
        self.poller.run(seconds)
        self.clock.now = self.time()

    def close(self) -> None:
        """Stop all its readers and timers for good. The sockets are their owners' to close."""
        if self._has_own_poller:
            self.poller.epoll.close()
            return
        for descriptor in list(self._readers):
            self._forget(descriptor)
        self.alarm = -math.inf
        self.hold()

    def _register(self, descriptor: int) -> None:
        self.poller.readers[descriptor] = self, self._readers[descriptor]
        self.poller.epoll.register(descriptor, select.EPOLLIN)
        self._own.register(descriptor, select.POLLIN)

    def _forget(self, descriptor: int) -> None:
        if self._readers.pop(descriptor, None) and self.poller.readers.pop(descriptor, None):
            self.poller.epoll.unregister(descriptor)
            self._own.unregister(descriptor)
