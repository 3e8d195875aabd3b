"""Quantities as people type them: ``10 Mbps``, ``10mbit``, ``1,5 ms``, ``2%``, ``50 kB``.

Parsers raise ValueError, to which the caller adds the place.
"""

import math
import re
from decimal import Decimal
from typing import NamedTuple

from disco_mn.errors import unknown

PACKET_BYTES = 1546
"""A queue given in packets holds this many bytes for each: a full frame with the fixed header."""

_QUANTITY = re.compile(r"([-+]?(?:\d[\d.,]*|\.\d+)(?:[eE][-+]?\d{1,3})?)\s*(.*)", re.DOTALL)
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([ \u00a0\u2009\u202f]\d{3})+(?!\d)")
_PREFIXES = {"": 1, "k": 10**3, "M": 10**6, "G": 10**9, "T": 10**12}


class NoUnitError(ValueError):
    """The error for a bare number, where nothing says what it counts."""


def _ungrouped(text: str) -> str:
    """Take the spaces out of a number like ``1 000``, as many countries write it."""
    text = text.strip()
    match = _GROUPED.match(text)
    return re.sub(r"\s", "", match[0]) + text[match.end() :] if match else text


def _decimal(text: str) -> Decimal:
    if re.fullmatch(r"[-+]?[1-9]\d{0,2}(,\d{3}){2,}|[-+]?[1-9]\d{0,2}(,\d{3})+\.\d+", text):
        text = text.replace(",", "")
    elif re.fullmatch(r"[-+]?[1-9]\d{0,2},\d{3}", text):
        whole, part = text.replace(",", ""), text.replace(",", ".")
        raise ValueError(f"{text!r} is ambiguous; write {whole} or {part}")
    try:
        value = Decimal(text.replace(",", "."))
    except ArithmeticError:
        raise ValueError(f"{text!r} is not a number") from None
    if not value.is_finite() or not math.isfinite(value):
        raise ValueError(f"{text!r} is not a finite number")
    return value


def number(text: str) -> float:
    """A finite number, with a decimal point or an unambiguous decimal comma."""
    return float(_decimal(_ungrouped(text)))


def whole_number(text: str) -> int:
    value = _decimal(_ungrouped(text))
    if value != int(value):
        raise ValueError(f"{text!r} is not a whole number")
    return int(value)


class Quantity(NamedTuple):
    """One kind of quantity, such as a rate, and the units that it may be written in."""

    what: str
    units: dict[str, Decimal]
    written_in: str
    least: float
    most: float

    def parse(self, text: str, default_unit: str | None = None) -> float:
        """The value in base units. A bare number needs ``default_unit``, unless it is zero."""
        match = _QUANTITY.fullmatch(_ungrouped(text))
        if not match:
            raise ValueError(f"{text!r} is not a {self.what}; write one like '5 {self.written_in}'")
        amount, unit = _decimal(match[1]), match[2] or default_unit
        if unit is None and amount:
            raise NoUnitError(
                f"the {self.what} {text!r} has no unit; write '{match[1]} {self.written_in}'"
            )
        value = float(amount * self.scale(unit or self.written_in))
        if not self.least <= value <= self.most:
            limits = f"{self.format(self.least)} to {self.format(self.most)}"
            raise ValueError(f"the {self.what} {text!r} is out of range; give {limits}")
        return value

    def scale(self, unit: str) -> Decimal:
        # Case matters only where it tells bytes from bits, and those spellings are listed.
        for exact in (unit, unit[:1].swapcase() + unit[1:]):
            if exact in self.units:
                return self.units[exact]
        for spelling, scale in self.units.items():
            if unit.casefold() == spelling.casefold():
                return scale
        commoner = {spelling.casefold(): spelling for spelling in reversed(self.units)}
        raise ValueError(unknown(f"unit of {self.what}", unit, reversed(commoner.values())))

    def format(self, value: float) -> str:
        """Text that parses back to exactly ``value``."""
        amount = Decimal(repr(value)) / self.units[self.written_in]
        return f"{amount.normalize():f} {self.written_in}".replace(" %", "%")


def _prefixed(*units: tuple[str, int]) -> dict[str, Decimal]:
    return {
        prefix + unit: Decimal(factor * size)
        for unit, size in units
        for prefix, factor in _PREFIXES.items()
        if prefix + unit
    }


def _scales(**units: str) -> dict[str, Decimal]:
    return {unit: Decimal(scale) for unit, scale in units.items()}


_BITS = [(unit, 1) for unit in ("bit/s", "bps", "bit", "b/s", "bits/s", "bits/sec", "")]
_SECONDS = _scales(ms="1e-3", s="1", us="1e-6", µs="1e-6", ns="1e-9", sec="1", msec="1e-3")
SPELT_TIMES = _scales(
    seconds="1", milliseconds="1e-3", microseconds="1e-6", minutes="60", hours="3600"
) | _scales(d="86400", days="86400")

RATE = Quantity("rate", _prefixed(*_BITS, ("B/s", 8), ("Bps", 8)), "Mbit/s", 1, 1e14)
DELAY = Quantity("delay", _SECONDS, "ms", 0, 60)
DURATION = Quantity("time", _SECONDS | _scales(min="60", h="3600"), "s", 0, 7 * 86400)
LOSS = Quantity(
    "loss", {"%": Decimal("0.01")} | _scales(percent="0.01", pc="0.01", fraction="1"), "%", 0, 1
)
LENGTH = Quantity("length", _scales(km="1", m="1e-3"), "km", 0, 1e9)
_PACKETS = dict.fromkeys(("packets", "packet", "pkts", "p"), Decimal(PACKET_BYTES))
_BYTES = _prefixed(("B", 1), ("bytes", 1)) | _scales(KiB="1024", MiB="1048576")
SIZE = Quantity("size", _BYTES | _PACKETS, "B", 64, 2**31 - 1)
_SPELT = _scales(byte="1", kilobytes="1e3", megabytes="1e6", gigabytes="1e9")
BYTES = Quantity("size", _BYTES | _SPELT, "kB", 0, 1e12)
"""The size of a transfer."""

LINK_QUANTITIES = {"length": LENGTH, "rate": RATE, "delay": DELAY, "loss": LOSS, "queue": SIZE}


def link_value(key: str, text: str, default_unit: str | None = None) -> float:
    """Parse one attribute of a link."""
    if key == "cost":
        if (cost := number(text)) <= 0:
            raise ValueError(f"the cost {text!r} must be above zero")
        return cost
    value = LINK_QUANTITIES[key].parse(text, default_unit)
    return round(value) if key == "queue" else value
