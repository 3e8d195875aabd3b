"""Keeping a link that flaps out of use, much as BGP does a route (RFC 2439)."""

HALF_LIFE = 15.0
FREE_FLAPS = 3


class Damper:
    """Counts a link's losses, and forgets them by halves."""

    __slots__ = ("_counted", "_flaps")

    def __init__(self) -> None:
        self._flaps = self._counted = 0.0

    def count(self, now: float) -> None:
        self._flaps, self._counted = self._recent(now) + 1, now

    def hold(self, now: float, longest: float) -> float:
        """How long the link must stay up before it is used. It doubles with each further flap."""
        excess = self._recent(now) - FREE_FLAPS
        return min(2 ** min(excess, 32), longest) if excess > 0 else 0.0

    def _recent(self, now: float) -> float:
        fading: float = 0.5 ** ((now - self._counted) / HALF_LIFE)
        return self._flaps * fading
