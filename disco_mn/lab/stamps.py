"""Stamps, which say from what state of the network something was read.

All that a page shows has one. It is current while each count in it is still the network's, and its
time has not run out. ``view/stamps.js`` makes that test, and marks whatever fails it as old.
"""

from typing import TypedDict


class Stamp(TypedDict, total=False):
    """The state on which a reading depends. What it does not depend on is left out."""

    network: int
    """Grows when a router, a link or a host is seen to have changed."""
    routing: int
    """Grows when any router is seen to have had news, and once more when all have converged."""
    until: float
    """When it should have been read again, by ``time.monotonic``."""
