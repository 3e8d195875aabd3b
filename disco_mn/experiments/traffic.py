"""Datagram workloads that run unchanged between real and simulated hosts."""

import math
import struct
from array import array
from bisect import bisect_left
from collections import Counter, deque
from itertools import pairwise
from random import Random

from disco_mn.router.fleet import Network, Transfer

MESSAGE_BYTES = 512
WINDOW = 500
FIRST_TIMEOUT = 1.0
MIN_TIMEOUT = 0.2
SAMPLE_SECONDS = 0.25
_HEAD = struct.Struct("!Id")


class Stream:
    """One message every ``interval`` from one host to another, whatever becomes of them."""

    def __init__(
        self, fleet: Network, ends: tuple[str, str], interval: float, size: int, seconds: float
    ) -> None:
        self.sent = 0
        self.arrived = 0
        self.most_late = 0.0
        """How far behind its schedule the sender ever fell, in seconds."""
        self._clock = fleet.clock
        self._interval, self._size, self._seconds = interval, size, seconds
        self._start = 0.0
        self._samples: Counter[int] = Counter()
        self._send, self._reply = fleet.connect(*ends, self._on_reply, self._on_message)

    def start(self, when: float, random: Random) -> None:
        self._start, self._random = when, random
        self._schedule(0)

    def stop(self) -> None:
        self._seconds = 0

    def result(self) -> Transfer:
        """Messages still in flight count as lost, so let the queues drain first."""
        bits, periods = 8e-6 * self._size, range(int(self._seconds / SAMPLE_SECONDS))
        timeline = [bits * self._samples[period] / SAMPLE_SECONDS for period in periods]
        mbit_s = bits * self._samples.total() / self._seconds
        return Transfer(mbit_s, self.sent, self.sent - self.arrived, timeline)

    def _schedule(self, count: int) -> None:
        # Each message leaves at a random moment of its interval. Senders in lockstep would meet
        # a full queue in the same order every time, and the first would win every place in it.
        if (offset := (count + self._random.random()) * self._interval) < self._seconds:
            self._clock.call_at(self._start + offset, self._tick, count, self._start + offset)

    def _tick(self, count: int, due: float) -> None:
        self.most_late = max(self.most_late, self._clock.now - due)
        if (number := self._next()) is not None:
            self.sent += 1
            self._send(_HEAD.pack(number, self._clock.now).ljust(self._size, b"\0"))
        self._schedule(count + 1)

    def _next(self) -> int | None:
        return self.sent

    def _on_message(self, message: bytes) -> None:
        self.arrived += 1
        self._credit()

    def _on_reply(self, reply: bytes) -> None:
        pass

    def _credit(self) -> None:
        if (elapsed := self._clock.now - self._start) < self._seconds:
            self._samples[int(elapsed / SAMPLE_SECONDS)] += 1


class WatchedStream(Stream):
    """Runs until stopped, and remembers which messages were lost."""

    def __init__(self, network: Network, ends: tuple[str, str], interval: float) -> None:
        super().__init__(network, ends, interval, _HEAD.size, math.inf)
        self._times = array("d")
        self._fates = bytearray()

    def damage(self, start: float, end: float) -> tuple[int, float | None]:
        """Of what was sent in a period: how many were lost, and the outage.

        The outage is the longest time between the sending of two messages that arrived, so a
        sender that was held up cannot hide it. It is None if the flow had not recovered.
        """
        first, last = bisect_left(self._times, start), bisect_left(self._times, end)
        arrived = [self._times[at] for at in range(first, last) if self._fates[at]]
        longest = max((b - a for a, b in pairwise([start, *arrived])), default=None)
        recovered = first < last and self._fates[last - 1]
        return self._fates.count(0, first, last), longest if recovered else None

    def _next(self) -> int | None:
        self._times.append(self._clock.now)
        self._fates.append(0)
        return self.sent

    def _on_message(self, message: bytes) -> None:
        self.arrived += 1
        self._fates[_HEAD.unpack(message)[0]] = 1


class WindowedStream(Stream):
    """The RDVRP paper's FTP: a fixed window, no congestion control, and only acknowledged
    messages count. The paper gives no rule for repeats, so the timeout is TCP's (RFC 6298)."""

    def __init__(
        self, fleet: Network, ends: tuple[str, str], interval: float, seconds: float
    ) -> None:
        super().__init__(fleet, ends, interval, MESSAGE_BYTES, seconds)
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
            self._unacknowledged.add(number := self.sent)
        else:
            return None
        flight.append((now, number))
        return number

    def _on_message(self, message: bytes) -> None:
        self.arrived += 1
        self._reply(message[: _HEAD.size])

    def _on_reply(self, reply: bytes) -> None:
        number, sent_at = _HEAD.unpack(reply)
        sample = self._clock.now - sent_at
        if not self._round_trip:
            self._round_trip, self._variation = sample, sample / 2
        self._variation += (abs(sample - self._round_trip) - self._variation) / 4
        self._round_trip += (sample - self._round_trip) / 8
        self._timeout = max(MIN_TIMEOUT, self._round_trip + 4 * self._variation)
        if number in self._unacknowledged:
            self._unacknowledged.remove(number)
            self._credit()
