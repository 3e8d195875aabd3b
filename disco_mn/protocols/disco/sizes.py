"""The quantities that Disco derives from n. Logarithms are to base 2.

Each ``factor`` multiplies the paper's quantity.
"""

import math
from functools import lru_cache

from disco_mn.protocols.shared.context import seeded
from disco_mn.wire.names import NAME_BITS


@lru_cache(maxsize=64)
def vicinity_size(n: int, factor: float = 1.0) -> int:
    """How many other routers a router keeps routes to, and how many are landmarks: ⌈√(n log n)⌉."""
    return math.ceil(factor * math.sqrt(n * math.log2(n)))


def landmark_probability(n: int) -> float:
    return math.sqrt(math.log2(n) / n)


def crowded_probability(n: int, names: int) -> float:
    """The share of routers that the database needs, if none is to hold over about √(N log N) names.

    It passes :func:`landmark_probability` only from about a hundred names a router.
    """
    return math.sqrt(names / math.log2(names)) / n if names > n else 0.0


def group_bits(n: int, names: int = 0, factor: float = 1.0) -> int:
    """The length k of the prefix that a sloppy group shares: ⌊log √(N / log N)⌋, for N names.

    Only routers store bindings, so hosts add one bit at most: with more, vicinities would often
    lack a group. The ``factor`` is on a group's size, so each halving of it adds a bit.
    """
    bits = max(0, int(math.log2(n / math.log2(n)) / 2 - math.log2(factor))) if n > 1 else 0
    return min(group_bits(names, 0, factor), bits + 1) if names > n > 1 else bits


def prefix(name: int, bits: int) -> int:
    return name >> NAME_BITS - bits


def skewed(n: int, error: float, seed: int, router: str) -> int:
    """An estimate of n that is wrong by up to the share ``error``, to study what that does."""
    return (
        max(1, round(n * (1 + seeded(seed, router, "error").uniform(-error, error))))
        if error
        else n
    )
