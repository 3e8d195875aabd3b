"""The quantities that Disco derives from n. Logarithms are to base 2."""

import math
from functools import lru_cache

from disco_mn.protocols.context import seeded


@lru_cache(maxsize=64)
def vicinity_size(n: int) -> int:
    """How many other routers a router keeps routes to: ⌈√(n log n)⌉."""
    return math.ceil(math.sqrt(n * math.log2(n)))


def landmark_probability(n: int) -> float:
    return math.sqrt(math.log2(n) / n)


def group_bits(n: int) -> int:
    """The length k of the prefix that a sloppy group shares: ⌊log √(n / log n)⌋."""
    return int(math.log2(n / math.log2(n)) / 2) if n > 1 else 0


def skewed(n: int, error: float, seed: int, router: str) -> int:
    """An estimate of n that is wrong by up to the share ``error``, to study what that does."""
    return (
        max(1, round(n * (1 + seeded(seed, router, "error").uniform(-error, error))))
        if error
        else n
    )
