"""The latest frames of the links that somebody looks at, as lines of text or as pcapng."""

import time
from collections import deque
from collections.abc import Iterable
from itertools import count
from typing import NamedTuple

from disco_mn.errors import InputError
from disco_mn.router.network import Network, Tap
from disco_mn.wire.describe import Describer, guessed_names
from disco_mn.wire.pcap import Captured, file_header, packet_block

KEPT = 10_000
READ_AT_ONCE = 1024
MOST_LINKS = 8
_serials = count(1)


class Frame(NamedTuple):
    """One frame that was heard on a link, with its number and its time."""

    number: int
    nanoseconds: int
    data: bytes
    missed: int
    """How many frames the tap had missed by then."""


class Listening:
    """The latest frames of one link, kept while somebody looks at it."""

    def __init__(self, tap: Tap, link: str, routers: list[str]) -> None:
        self.serial = next(_serials)
        self.tap = tap
        self.header = file_header(link, routers)
        self.wanted = time.monotonic()
        self.missed = 0
        self._link = link
        self._frames: deque[Frame] = deque(maxlen=KEPT)
        self._numbers = count(1)
        self._start: int | None = None
        self._describer = Describer(guessed_names(routers))

    def read(self) -> None:
        frames, missed = self.tap.read(READ_AT_ONCE)
        self._frames.extend(Frame(next(self._numbers), *frame, self.missed) for frame in frames)
        self.missed += missed
        if frames and self._start is None:
            self._start = frames[0][0]

    def since(self, number: int) -> list[Frame]:
        """From that frame on, so that any gap after it can be seen."""
        return [frame for frame in self._frames if frame.number >= number]

    def lines(self, frames: Iterable[Frame]) -> list[str]:
        line, start = self._describer.line, self._start or 0
        return [line(f.number, Captured(f.nanoseconds, self._link, f.data), start) for f in frames]


def blocks(frames: Iterable[Frame], after: int) -> bytes:
    """Those after a number, in pcapng. A comment says where frames are missing."""
    parts, number, missed = [], after, 0
    for frame in frames:
        if frame.number > after:
            gap = frame.number - number - 1 + frame.missed - missed
            comment = f"up to {gap:,} frames are missing near this one" if gap else ""
            parts.append(packet_block(frame.nanoseconds, frame.data, comment))
        number, missed = frame.number, frame.missed
    return b"".join(parts)


class Taps:
    """The links of a network that are being listened to."""

    def __init__(self, network: Network) -> None:
        self._network = network
        self._open: dict[tuple[str, str], Listening] = {}

    def listen(self, ends: tuple[str, str], link: str, routers: list[str]) -> Listening:
        """Begin, or go on. ``link`` and ``routers`` are names for the capture."""
        if ends not in self._open:
            if len(self._open) >= MOST_LINKS:
                raise InputError(f"{MOST_LINKS} links are being listened to; close one, and wait")
            self._open[ends] = Listening(self._network.tap(*ends), link, routers)
        self._open[ends].wanted = time.monotonic()
        self._open[ends].read()
        return self._open[ends]

    def read(self) -> None:
        for listening in self._open.values():
            listening.read()

    def close_unused(self, seconds: float) -> None:
        for ends, listening in list(self._open.items()):
            if time.monotonic() >= listening.wanted + seconds:
                self._open.pop(ends).tap.close()
