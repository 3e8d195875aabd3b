"""Writing an interface's frames to a capture file, and saying what the file lacks."""

import os
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from disco_mn.errors import first_few
from disco_mn.files import append
from disco_mn.router.loop import Loop
from disco_mn.router.ports import BURST
from disco_mn.router.tap import InterfaceTap
from disco_mn.wire.pcap import packet_block

_TOO_SLOW = "they came faster than they could be read"
_MOST_AT_CLOSE = 1 << 16


class Gap(NamedTuple):
    """The frames that one capture file lacks for one cause."""

    file: str
    frames: int | None
    """None if there is no telling how many."""
    cause: str
    write_failed: bool


def describe_gaps(gaps: Sequence[Gap]) -> str:
    """Say in one sentence what these captures lack, and why. Empty if they lack nothing."""
    if not gaps:
        return ""
    names = first_few(dict.fromkeys(Path(gap.file).name for gap in gaps))
    counted = sum(gap.frames or 0 for gap in gaps)
    frames = "frames" if any(gap.frames is None for gap in gaps) else f"{counted:,} frames"
    remedy = "make room" if any(gap.write_failed for gap in gaps) else "lighten the load"
    return (
        f"the captures in {Path(gaps[0].file).parent} are incomplete: {frames} are missing from "
        f"{names} ({'; '.join(sorted({g.cause for g in gaps}))}). "
        f"The rest can be read; for all of them, {remedy} and capture again"
    )


class Recorder:
    """Appends an interface's frames to a pcapng file, which stays readable if a write fails.

    A comment on the next frame that is written marks each gap.
    """

    def __init__(self, interface: str, path: str, loop: Loop, counters: Counter[str]) -> None:
        self.path = path
        self._loop = loop
        self._counters = counters
        self._missed: Counter[str] = Counter()
        self._unmarked = 0
        self._file: int | None = None
        self._tap = InterfaceTap(interface)
        loop.watch(self._tap.socket, self._read)

    def close(self) -> list[Gap]:
        """Write the last frames, and return what the file lacks."""
        self._read(_MOST_AT_CLOSE)
        self._loop.unwatch(self._tap.socket)
        self._tap.close()
        if self._file is not None:
            os.close(self._file)
        return [Gap(self.path, n, why, why != _TOO_SLOW) for why, n in self._missed.items() if n]

    def _read(self, most: int = 4 * BURST) -> None:
        frames, overrun = self._tap.read(most)
        try:
            if frames:
                self._write(frames)
        except OSError as error:  # A full disk costs the frames, not the router.
            self._miss(len(frames), str(error.strerror))
        self._miss(overrun, _TOO_SLOW)

    def _write(self, frames: list[tuple[int, bytes]]) -> None:
        if self._file is None:
            self._file = os.open(self.path, os.O_WRONLY | os.O_APPEND | os.O_CLOEXEC)
        mark = f"{self._unmarked} frames are missing before this one" if self._unmarked else ""
        blocks = [packet_block(*frames[0], mark), *(packet_block(*frame) for frame in frames[1:])]
        append(self._file, b"".join(blocks))
        self._unmarked = 0

    def _miss(self, frames: int, cause: str) -> None:
        self._counters["capture_missed"] += frames
        self._missed[cause] += frames
        self._unmarked += frames
