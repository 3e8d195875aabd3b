"""Datagram workloads that run unchanged between real and simulated hosts."""

import math
import struct
from array import array
from bisect import bisect_left
from collections import deque
from itertools import pairwise
from random import Random
from typing import NamedTuple

from disco_mn.router.network import Hosts
from disco_mn.traffic.tally import Tally, Window

MESSAGE_BYTES = 512
WINDOW = 500
FIRST_TIMEOUT = 1.0
MIN_TIMEOUT = 0.2
CATCH_UP = 16
"""The most messages that a late sender sends before the receivers and the others get a turn."""

_NEXT_ROUND = 1e-6
_HEAD = struct.Struct("!Id")


class Stream:
    """Sends one message every ``interval`` from one host to another, whatever becomes of them.

    A sender that cannot keep up still stops when the window ends, and its tally shows it.
    """

    def __init__(self, hosts: Hosts, ends: tuple[str, str], interval: float, size: int) -> None:
        self._tally = Tally()
        self._clock = hosts.clock
        self._interval, self._size = interval, size
        self._window = Window(0, 0)
        self._send, self._reply = hosts.connect(*ends, self._on_reply, self._on_message)

    def connect(self) -> None:
        """Datagrams need no connection."""

    def start(self, window: Window, random: Random) -> None:
        self._window, self._random = window, random
        if self._send:
            self._clock.call_at(due := self._due(), self._tick, due)

    def tally(self) -> Tally:
        self._tally.due = self._window.seconds / self._interval if self._send else 0
        return self._tally

    def _due(self) -> float:
        # Each message leaves at a random moment of its interval. Senders in lockstep would meet
        # a full queue in the same order every time, and the first would win every place in it.
        return self._window.start + (self._tally.offered + self._random.random()) * self._interval

    def _tick(self, due: float) -> None:
        now, tally = self._clock.now, self._tally
        if now >= self._window.end or not self._send:
            return
        tally.most_late = max(tally.most_late, now - due)
        for _ in range(CATCH_UP):
            tally.offered += 1
            if (number := self._next()) is not None:
                tally.sent += 1
                self._send(_HEAD.pack(number & 0xFFFF_FFFF, now).ljust(self._size, b"\0"))
            if (due := self._due()) > now:
                break
        self._clock.call_at(due if due > now else now + _NEXT_ROUND, self._tick, due)

    def _next(self) -> int | None:
        return self._tally.sent

    def _on_message(self, message: bytes) -> None:
        self._tally.arrived += 1
        self._tally.credit(self._size, self._clock.now, self._window)

    def _on_reply(self, reply: bytes) -> None:
        pass


class Damage(NamedTuple):
    """What became of the messages that a flow sent in one period."""

    lost: int
    outage: float
    """The longest time between the sending of two that arrived, so a late sender cannot hide it."""
    recovered: bool
    """Whether the last one arrived. If not, the outage runs to the period's end, and went on."""


class WatchedStream(Stream):
    """A stream within one machine that runs until stopped, and notes which messages were lost."""

    def __init__(self, hosts: Hosts, ends: tuple[str, str], interval: float) -> None:
        super().__init__(hosts, ends, interval, _HEAD.size)
        self._times = array("d")
        self._arrived = bytearray()

    def begin(self, when: float, random: Random) -> None:
        self.start(Window(when, math.inf), random)

    def stop(self) -> None:
        self._window = Window(self._window.start, self._clock.now - self._window.start)

    def damage(self, start: float, end: float) -> Damage:
        first, last = bisect_left(self._times, start), bisect_left(self._times, end)
        recovered = first < last and bool(self._arrived[last - 1])
        times = [start, *(self._times[at] for at in range(first, last) if self._arrived[at])]
        outage = max(b - a for a, b in pairwise(times + [end] * (not recovered)))
        return Damage(self._arrived.count(0, first, last), outage, recovered)

    def _next(self) -> int | None:
        self._times.append(self._clock.now)
        self._arrived.append(0)
        return super()._next()

    def _on_message(self, message: bytes) -> None:
        self._tally.arrived += 1
        self._arrived[_HEAD.unpack(message)[0]] = 1


class WindowedStream(Stream):
    """The RDVRP paper's FTP: a fixed window, no congestion control, and only acknowledged
    messages count. The paper gives no rule for repeats, so the timeout is TCP's (RFC 6298)."""

    def __init__(self, hosts: Hosts, ends: tuple[str, str], interval: float) -> None:
        super().__init__(hosts, ends, interval, MESSAGE_BYTES)
        self._unacknowledged: set[int] = set()
        self._in_flight: deque[tuple[float, int]] = deque()
        self._round_trip = 0.0
        self._variation = 0.0
        self._timeout = FIRST_TIMEOUT

    def _next(self) -> int | None:
        now, flight = self._clock.now, self._in_flight
        while flight and flight[0][1] not in self._unacknowledged:
            flight.popleft()
        if flight and now - flight[0][0] > self._timeout:
            number = flight.popleft()[1]
        elif len(self._unacknowledged) < WINDOW:
            self._unacknowledged.add(number := self._tally.sent)
        else:
            return None
        flight.append((now, number))
        return number

    def _on_message(self, message: bytes) -> None:
        assert self._reply
        self._tally.arrived += 1
        self._tally.replies_sent += 1
        self._reply(message[: _HEAD.size])

    def _on_reply(self, reply: bytes) -> None:
        self._tally.replies_arrived += 1
        number, sent_at = _HEAD.unpack(reply)
        sample = self._clock.now - sent_at
        if not self._round_trip:
            self._round_trip, self._variation = sample, sample / 2
        self._variation += (abs(sample - self._round_trip) - self._variation) / 4
        self._round_trip += (sample - self._round_trip) / 8
        self._timeout = max(MIN_TIMEOUT, self._round_trip + 4 * self._variation)
        if number in self._unacknowledged:
            self._unacknowledged.remove(number)
            self._tally.credit(self._size, self._clock.now, self._window)
