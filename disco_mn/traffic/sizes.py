"""The sizes of transfers: one size, a named distribution, or a file with a CDF."""

import os
import re
from bisect import bisect_left
from hashlib import sha256
from itertools import pairwise
from pathlib import Path
from random import Random
from typing import NamedTuple

from disco_mn.errors import InputError, blaming
from disco_mn.topology.readers.rows import Rows, is_number
from disco_mn.topology.source import Source
from disco_mn.topology.units import BYTES, number

Points = tuple[tuple[float, float], ...]
"""Sizes in bytes, each with the share of transfers that are no larger."""

# The workload of DCTCP (Alizadeh et al., 2010), in packets of 1,460 bytes, as pFabric's (2013)
# simulator tabulates it.
_WEB_SEARCH = (
    *((6, 0.15), (13, 0.2), (19, 0.3), (33, 0.4), (53, 0.53), (133, 0.6), (667, 0.7)),
    *((1333, 0.8), (3333, 0.9), (6667, 0.97), (20000, 1.0)),
)
NAMED: dict[str, Points] = {
    "web-search": tuple((1460.0 * packets, share) for packets, share in _WEB_SEARCH),
    "log-uniform": tuple((round(10 ** (3 + step / 20), 0), step / 60) for step in range(61)),
}
"""``log-uniform`` spreads sizes evenly over the three powers of ten from 1 kB to 1 MB."""

_SHARE_WORDS = re.compile(r"(?i)cdf|cum|share|prob|percent|fraction|quantile|%")
_UNIT = re.compile(
    r"(?i).*[\W_]((?:[kMG]|kilo|mega|giga)?(?:i?B|bits?|bytes?)|packets|pkts|segments)\W*"
)
_LAYOUT = "each row is a size, and the share of transfers that are no larger, as in '10 kB, 0.5'"


class Sizes(NamedTuple):
    """A distribution of sizes, which is linear between its points."""

    name: float | str
    """As a result records it: the bytes of a fixed size; or a name, with a digest if a file's."""
    points: Points
    notices: tuple[str, ...] = ()

    def draw(self, random: Random) -> int:
        share = random.random()
        if not (at := bisect_left(self.points, share, key=lambda point: point[1])):
            return max(1, round(self.points[0][0]))
        (least, below), (most, above) = self.points[at - 1 : at + 1]
        return max(1, round(least + (most - least) * (share - below) / (above - below)))


def load_sizes(given: object) -> Sizes:
    """Read the option ``size``. A bare number is bytes."""
    if isinstance(given, Sizes):
        return given
    text = str(given).strip()
    with blaming("size", given):
        if text in NAMED:
            return Sizes(text, NAMED[text])
        if isinstance(given, os.PathLike) or os.path.exists(text):  # noqa: PTH110
            return _read(Source.read(Path(text)))
        if not re.fullmatch(r"[-+]?[\d.,]+(e\d+)? *[A-Za-z]*", text):
            raise InputError(
                f"{text!r} is no size like 10 kB, no file, and none of {', '.join(NAMED)}"
            )
        if (size := BYTES.parse(text, "B")) != int(size) or not size:
            raise InputError(f"a transfer is a whole number of bytes from 1 up, not {text!r}")
        return Sizes(int(size), ((size, 1.0),))


def _read(source: Source) -> Sizes:
    table, found = Rows(source), list[tuple[int, float, float]]()
    unit, swapped, per_cent, bare = None, False, False, False
    for line, cells in table:
        cells = _joined([cell for cell in cells if cell])
        if not found and not any(is_number(cell[:1]) or cell[:1] in ".+-" for cell in cells):
            if len(cells) == 2:  # A header. Anything else above the rows is a title.
                swapped = bool(_SHARE_WORDS.search(cells[0]) and not _SHARE_WORDS.search(cells[1]))
                unit = (named := _UNIT.fullmatch(f" {cells[swapped]}")) and named[1]
                per_cent = bool(re.search("(?i)%|percent", cells[not swapped]))
            continue
        try:
            if len(cells) != 2:
                raise ValueError(f"it has {len(cells)} values, but {_LAYOUT}")
            size, share = map(table.plain_number, cells[::-1] if swapped else cells)
            part = number(share.removesuffix("%")) / (100 if per_cent or "%" in share else 1)
            found.append((line, BYTES.parse(size, unit or "B"), part))
            bare |= not unit and is_number(size)
        except ValueError as error:
            raise source.error(error, line) from None
    points = _checked(source, found)
    if bare:
        source.notices.append(
            "took bare sizes for bytes; for another unit, add a header like 'size (kB), share'"
        )
    digest = sha256(repr(points).encode()).hexdigest()[:12]
    return Sizes(f"{source.name} {digest}", points, tuple(source.notices))


def _joined(cells: list[str]) -> list[str]:
    """Where spaces separate cells, put each unit back with its number or its column's name."""
    joined: list[str] = []
    for cell in cells:
        if joined and len(cells) > 2 and (cell in ("%", "(%)") or _UNIT.fullmatch(f" {cell}")):
            joined[-1] += f" {cell}"
        else:
            joined.append(cell)
    return joined


def _checked(source: Source, rows: list[tuple[int, float, float]]) -> Points:
    """Make sure that rows are a CDF. Its last share says whether it counts to 1 or to 100."""
    if not rows:
        raise source.error(f"it holds no sizes; {_LAYOUT}")
    for (_, smaller, below), (line, size, share) in pairwise([(0, 0.0, 0.0), *rows]):
        if size < smaller or share < below:
            raise source.error(f"sizes and shares must rise from 0, row by row; {_LAYOUT}", line)
    line, largest, last = rows[-1]
    if not any(abs(last / whole - 1) < 1e-6 for whole in (1, 100)) or largest < 1:
        raise source.error(f"a CDF ends at 1 or 100%, and with at least a byte; {_LAYOUT}", line)
    return tuple((size, round(share / last, 12)) for _, size, share in rows)
