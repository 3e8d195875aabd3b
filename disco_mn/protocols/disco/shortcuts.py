"""The six shortcut strategies of the paper's Fig. 6."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple


class Shortcut(NamedTuple):
    """The ways of shortening a route that one strategy uses."""

    to_destination: bool
    """A router on the way that knows the destination goes there directly."""
    reverse: bool
    """The source may use the destination's route to it, reversed."""
    tours: bool
    """Routers on the way may shorten the route to any other router on it."""

    @property
    def in_handshake(self) -> bool:
        """Whether a handshake takes To-Destination. Before a tour it lists the whole route."""
        return self.to_destination and not self.tours


SHORTCUTS = {
    "none": Shortcut(False, False, False),
    "to-destination": Shortcut(True, False, False),
    "shorter-of-both": Shortcut(False, True, False),
    "no-path-knowledge": Shortcut(True, True, False),
    "up-down-stream": Shortcut(True, False, True),
    "path-knowledge": Shortcut(True, True, True),
}


def best_stop(stops: Sequence[tuple[int, int]], known: Mapping[int, int]) -> int:
    """Which stop to head for: the one that makes the rest cheapest, and of those the last.

    ``stops`` are (router, cost from there to the end), and ``known`` has our cost to some of them.
    """
    return -min(
        (known[router] + rest, -at) for at, (router, rest) in enumerate(stops) if router in known
    )[1]
