"""The window in which all flows of a run are measured, and what each did in it."""

from collections import Counter
from dataclasses import dataclass, field, fields
from typing import NamedTuple

SAMPLE_SECONDS = 0.25


class Window(NamedTuple):
    """The stretch of time in which all flows of a run send, and are measured."""

    start: float
    seconds: float

    @property
    def end(self) -> float:
        return self.start + self.seconds


@dataclass
class Tally:
    """What one flow sent and received. A flow between two machines has one on each, to add up."""

    due: float = 0.0
    offered: float = 0.0
    """The turns that the sender had, and took. For TCP: seconds, and those with data to send."""
    sent: int = 0
    arrived: int = 0
    """Datagrams. For TCP: segments, and those that were not repeats."""
    replies_sent: int = 0
    replies_arrived: int = 0
    most_late: float = 0.0
    """How far behind its schedule the sender ever fell, in seconds."""
    processor: float = 0.0
    """The share of a core that the flow's own threads took, if it has any."""
    samples: Counter[int] = field(default_factory=Counter)
    """The payload bytes that got through in each period of the window."""

    def __add__(self, other: "Tally") -> "Tally":
        return Tally(*(getattr(self, f.name) + getattr(other, f.name) for f in fields(self)))

    def credit(self, size: int, when: float, window: Window) -> None:
        """Count bytes that got through, unless the window had ended."""
        if when < window.end:
            # Another machine's clock may run a little ahead of ours.
            self.samples[int(max(when - window.start, 0) / SAMPLE_SECONDS)] += size

    def timeline(self, seconds: float) -> list[float]:
        """Return the Mbit/s of payload that arrived in each period of the window."""
        periods = range(int(seconds / SAMPLE_SECONDS))
        return [8e-6 * self.samples[period] / SAMPLE_SECONDS for period in periods]
