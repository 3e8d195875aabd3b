"""Acknowledging and repeating: the one mechanism for links and for routed messages.

A :class:`Channel` keeps a window of payloads in flight, and an :class:`Inbox` puts them in order.
A payload is repeated at once if a later one is acknowledged first (RACK, RFC 8985). If nothing is
acknowledged for a time that follows the measured round trip, only the oldest is repeated, and
the answer to that shows what else was lost.
"""

import math
from collections import deque
from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass
from typing import Generic, NamedTuple, TypeVar

from disco_mn.protocols.shared.context import Context
from disco_mn.wire.frames import CONTROL_PAYLOAD, MalformedError
from disco_mn.wire.records import U8, Blob, encode_record, record

WINDOW = 16
HALF_LIFE = 4.0
BACKLOG = 0.1
"""Seconds of load beyond which there is a backlog, which may end as suddenly as it began."""

BACKOFF = 1.5
_SOON = 1e-3
_MAX_RECORD = 1 << 17
_T = TypeVar("_T")


@record(1)
class Fragment(NamedTuple):
    """A piece of a record that is too large for one frame."""

    more: U8
    data: Blob


_FRAGMENT_SIZE = CONTROL_PAYLOAD - len(encode_record(Fragment(0, b"")))


class RoundTrip:
    """An estimate of the time to a peer and back.

    The quickest sample is taken for the path's own delay, and all above it for load.
    """

    __slots__ = ("_sampled", "_smoothed", "quickest")

    def __init__(self) -> None:
        self.quickest = math.inf
        self._smoothed = self._sampled = 0.0

    def add(self, sample: float, now: float) -> None:
        self._smoothed = max(sample / 2, (3 * self.at(now) + sample) / 4)
        self.quickest, self._sampled = min(self.quickest, sample), now

    def at(self, now: float) -> float:
        """Zero before the first sample."""
        return self.quickest + self.load(now) if self._smoothed else 0.0

    def load(self, now: float) -> float:
        """Return the seconds of load, faded by the age of the last sample, as it may have passed.

        A backlog that lasts is sampled again within its own length, so it fades that quickly.
        """
        if self._smoothed <= self.quickest:
            return 0.0
        load, age = self._smoothed - self.quickest, now - self._sampled
        faded: float = min(load, BACKLOG) * 0.5 ** (age / HALF_LIFE)
        if load > BACKLOG:
            faded += (load - BACKLOG) * 0.5 ** (age / min(load, HALF_LIFE))
        return faded


class Medium(NamedTuple):
    """What a channel must know of the way to its peer."""

    room: int
    """Bytes in a payload."""
    first_wait: float
    last_wait: float
    """Seconds to wait on top of two round trips: at first, and after many repeats."""
    least_slack: Callable[[], float] = float
    """What those two round trips are taken to be at the least."""


class Outbox(dict[Hashable, bytes]):
    """Encoded records that wait to be sent. A newer record replaces one with the same key."""

    def take(self, room: int) -> bytes:
        """Remove and join the oldest records that fit in ``room``, and at least one."""
        if len(self) < room // 16 and sum(map(len, self.values())) <= room:
            payload = b"".join(self.values())
            self.clear()
            return payload
        keys: list[Hashable] = []
        for key, data in self.items():
            room -= len(data)
            if room < 0 and keys:
                break
            keys.append(key)
        return b"".join(map(self.pop, keys))


@dataclass(slots=True)
class _Flight:
    payload: bytes
    first_sent: float
    last_sent: float


class Channel:
    """The sending end of reliable delivery.

    Its owner fills ``outbox``, calls :meth:`flush`, and must close it.
    """

    def __init__(
        self,
        context: Context,
        medium: Medium,
        round_trip: RoundTrip,
        emit: Callable[[int, bytes], None],
    ) -> None:
        self.outbox = Outbox()
        self.round_trip = round_trip
        self.next_seq = 0
        """The owner may raise it while nothing is in flight."""
        self.in_flight: dict[int, _Flight] = {}
        self.timeouts = 0
        """In a row, with nothing acknowledged."""
        self._context = context
        self._medium = medium
        self._emit = emit
        self._fragments: deque[bytes] = deque()
        self._waiting_since = 0.0
        self._timer = context.timer(self._time_out)

    @property
    def waiting(self) -> bool:
        return bool(self.outbox or self._fragments)

    @property
    def oldest(self) -> int:
        """Every payload before this one has been acknowledged."""
        return next(iter(self.in_flight), self.next_seq)

    def flush(self) -> None:
        """Send as much as the window allows."""
        now, end = self._context.clock.now, self.oldest + WINDOW
        while self.next_seq < end and (self.outbox or self._fragments):
            if not self._fragments:
                self._fragments.extend(_fragment(self.outbox.take(self._medium.room)))
            if not self.in_flight:
                self._wait_anew()
            seq, payload = self.next_seq, self._fragments.popleft()
            self.in_flight[seq] = _Flight(payload, now, now)
            self.next_seq += 1
            self._emit(seq, payload)

    def acknowledge(self, seqs: Iterable[int], sent: float | None = None) -> None:
        """``sent`` is when the copy that arrived was sent, if the acknowledgement says."""
        flights = [self.in_flight.pop(seq) for seq in seqs if seq in self.in_flight]
        now = self._context.clock.now
        if sent is not None:
            self.round_trip.add(now - sent, now)
        if not flights:
            return
        if sent is None:
            sent = self._time(flights, now)
        self.timeouts = 0
        if not self.in_flight:
            self._timer.cancel()
            return
        self._wait_anew()
        for seq in [seq for seq, flight in self.in_flight.items() if flight.last_sent < sent]:
            self._repeat(seq)

    def hurry(self) -> None:
        """The way is open again, so do not sit out a long wait."""
        if self.timeouts:
            self.timeouts = 0
            self.repeat_oldest()

    def repeat_oldest(self) -> None:
        self._wait_anew()
        self._repeat(self.oldest)

    def close(self) -> None:
        self._timer.close()

    def _time(self, flights: list[_Flight], now: float) -> float:
        """Take a sample, and say when the latest of these flights is sure to have been sent."""
        clean = [flight.first_sent for flight in flights if flight.first_sent == flight.last_sent]
        # Karn's rule: a repeat leaves the round trip in doubt. But a high guess beats none.
        if clean or self.round_trip.quickest == math.inf:
            self.round_trip.add(now - (clean[-1] if clean else flights[0].first_sent), now)
        answerable = now - self.round_trip.quickest / 2
        return max(f.last_sent if f.last_sent <= answerable else f.first_sent for f in flights)

    def _wait_anew(self) -> None:
        self._waiting_since = self._context.clock.now
        self._timer.restart(self._backoff())

    def _backoff(self) -> float:
        return min(
            self._medium.first_wait * BACKOFF ** min(self.timeouts, 16), self._medium.last_wait
        )

    def _time_out(self) -> None:
        # Judged afresh each time, as the load that slowed the network may have passed.
        now, medium = self._context.clock.now, self._medium
        slack = max(2 * self.round_trip.at(now), medium.least_slack())
        if (left := self._waiting_since + self._backoff() + slack - now) > _SOON:
            self._timer.restart(min(left, medium.last_wait))
        else:
            self.timeouts += 1
            self.repeat_oldest()

    def _repeat(self, seq: int) -> None:
        flight = self.in_flight[seq]
        flight.last_sent = self._context.clock.now
        self._context.counters["retransmissions"] += 1
        self._emit(seq, flight.payload)


class Inbox(Generic[_T]):
    """The receiving end of reliable delivery, which puts what arrives back in order."""

    __slots__ = ("_early", "_partial", "expected")

    def __init__(self) -> None:
        self.expected = 0
        self._early: dict[int, _T] = {}
        self._partial = b""

    @property
    def early(self) -> int:
        """Bit i says that the payload i places after ``expected`` is here."""
        return sum(1 << seq - self.expected for seq in self._early) if self._early else 0

    def skip_to(self, seq: int) -> None:
        """Wait for nothing before ``seq``: the sender has no more to say about it."""
        if seq > self.expected:
            self.expected = seq
            self._early = {k: payload for k, payload in self._early.items() if k >= seq}

    def accept(self, seq: int, payload: _T) -> list[_T]:
        """Take a payload, and return those that are now in order."""
        if 0 <= seq - self.expected < WINDOW:
            self._early[seq] = payload
        ready = []
        while self.expected in self._early:
            ready.append(self._early.pop(self.expected))
            self.expected += 1
        return ready

    def reassemble(self, fragment: Fragment) -> bytes:
        """Return the whole record after its last fragment, and nothing before."""
        whole, self._partial = self._partial + fragment.data, b""
        if len(whole) > _MAX_RECORD:
            raise MalformedError("fragments add up to more than any record")
        if fragment.more:
            whole, self._partial = b"", whole
        return whole


def _fragment(data: bytes) -> list[bytes]:
    if len(data) <= CONTROL_PAYLOAD:
        return [data]
    return [
        encode_record(Fragment(at + _FRAGMENT_SIZE < len(data), data[at : at + _FRAGMENT_SIZE]))
        for at in range(0, len(data), _FRAGMENT_SIZE)
    ]
