"""The part of a trace that a run replays, and how fast."""

import math
import re
from typing import NamedTuple

from disco_mn.errors import InputError
from disco_mn.topology.mobility.trace import TIME, Trace

Limits = tuple[float | None, float | None]
"""A window as it was asked for. Either end may be open."""


def parse_limits(given: object) -> Limits:
    """Read ``3600-7200``, ``9 to 10 h`` or just a start, in the trace's own time."""
    first, *rest = (part.strip() for part in re.split(r"(?<![eE])-|–|\bto\b", str(given)))
    last = rest[0] if rest else ""
    if len(rest) > 1 or not (first or last):
        raise ValueError(
            f"{given!r} is no window; give a start and an end, as in 600-900 or 9h-10h"
        )
    unit = re.sub(r"^[\d.,\s]*([eE]\d+)?\s*", "", last) or "s"
    start, end = (TIME.parse(part, unit) if part else None for part in (first, last))
    if end is not None and end <= (start or 0):
        raise ValueError(f"the window {given!r} must end after it starts")
    return start, end


class Window(NamedTuple):
    """From ``start`` until ``end`` of a trace's time, replayed ``speedup`` times as fast."""

    start: float
    end: float
    speedup: float

    @classmethod
    def of(
        cls, trace: Trace, limits: Limits | None, speedup: float | None, seconds: float | None
    ) -> "Window":
        """Any two of the window's end, the speedup and the run's seconds settle the third."""
        given, end = limits or (None, None)
        start = trace.origin if given is None else given
        if end is None:
            assert seconds
            return cls(start, start + seconds * (speedup or 1), speedup or 1)
        if end <= start:
            raise InputError(
                f"the window ends before {trace.name} starts, at {start:.15g} s", "window"
            )
        window = cls(start, end, speedup or ((end - start) / seconds if seconds else 1))
        if seconds and seconds != window.whole_seconds:
            raise InputError(
                f"at that speedup the window takes {window.whole_seconds:,} s, and not "
                f"{seconds:,}; leave out the seconds or the speedup",
                "seconds",
            )
        return window

    @property
    def whole_seconds(self) -> int:
        """How long a run must be to replay it."""
        return max(1, math.ceil(self.in_run(self.end) - 1e-9))

    def in_run(self, moment: float) -> float:
        """Turn a time of the trace into seconds of the run."""
        return (moment - self.start) / self.speedup

    def cautions(self, trace: Trace) -> list[str]:
        """Say so if most of the trace is outside the window, or most of the window after it."""
        first, last = trace.span
        if trace.events:
            inside = sum(self.start <= event.at < self.end for event in trace.events)
            share, what = inside / len(trace.events), "events"
        else:
            overlap = max(0, min(last, self.end) - max(first, self.start))
            share, what = overlap / (last - first) if last > first else 1, "time"
        if share < 0.5:
            left_out = min(1 - share, 0.999 if share else 1)
            return [
                f"the run leaves out {left_out:.1%} of its {what}: it replays {self.start:.15g} to "
                f"{self.end:.15g} s of {first:.15g} to {last:.15g} s. --window, --speedup and "
                "--seconds choose the part"
            ]
        if trace.whole and first < last < (self.start + self.end) / 2:
            return [f"it ends {self.in_run(last):.3g} s into the run, and nothing moves after that"]
        return []
