"""One direction of a simulated link."""

from collections import Counter
from collections.abc import Callable
from random import Random

from disco_mn.protocols.shared.clock import Clock
from disco_mn.protocols.shared.fifo import Fifo
from disco_mn.router.network import Tap
from disco_mn.topology.shaping import Shaping

HOP_TIME = 100e-6
"""Seconds that every hop takes, on top of what its shaping adds."""

MOST_UNREAD = 4096


class Wire:
    """One direction of a simulated link.

    A rate, a drop-tail queue that control frames bypass, then delay and loss.
    """

    __slots__ = (
        "_clock",
        "_control",
        "_data",
        "_random",
        "lost",
        "receiver",
        "sent",
        "shaping",
        "tap",
    )

    def __init__(self, clock: Clock, random: Random, shaping: Shaping) -> None:
        self.shaping = shaping
        self.receiver: Callable[[bytes], None] | None = None
        """None while the link carries nothing."""
        self.tap: Callable[[bytes], None] | None = None
        self.sent = 0
        self.lost = 0
        """Frames that found nobody at the far end."""
        self._clock = clock
        self._random = random
        self._data, self._control = Fifo(shaping.rate, shaping.queue), Fifo(shaping.rate, 0)

    def send(self, frame: bytes, control: bool, counters: Counter[str]) -> None:
        rate, delay, loss, _ = self.shaping
        leaves = now = self._clock.now
        if rate and control:
            self._data.occupy(len(frame), now)
            leaves = self._control.occupy(len(frame), now)
        elif rate and not (leaves := self._data.add(len(frame), now) or 0):
            counters["drop.queue-full"] += 1
            return
        if loss and self._random.random() < loss:
            counters["drop.link-loss"] += 1
        else:
            self._clock.call_at(leaves + delay + HOP_TIME, self._arrive, frame)

    def _arrive(self, frame: bytes) -> None:
        if self.receiver:
            self.sent += len(frame)
            if self.tap:
                self.tap(frame)
            self.receiver(frame)
        else:
            self.lost += 1


class WireTap(Tap):
    """Listens to a simulated link, and sees its frames as they arrive."""

    def __init__(self, clock: Clock, wires: list[Wire]) -> None:
        self._clock, self._wires = clock, wires
        self._frames: list[tuple[int, bytes]] = []
        self._missed = 0
        for wire in wires:
            wire.tap = self._see

    def read(self, most: int) -> tuple[list[tuple[int, bytes]], int]:
        frames, self._frames = self._frames[:most], self._frames[most:]
        missed, self._missed = self._missed, 0
        return frames, missed

    def close(self) -> None:
        for wire in self._wires:
            wire.tap = None

    def _see(self, frame: bytes) -> None:
        if len(self._frames) < MOST_UNREAD:
            self._frames.append((round(self._clock.now * 1e9), frame))
        else:
            self._missed += 1
