"""Whether this router is a landmark, and what its address is (§4.2).

Besides the paper's random draw, a router promotes itself if its vicinity holds no landmark, so
the stretch bound holds always and not only with high probability. A promoted router yields to
any drawn landmark, and to any promoted one with a smaller name, in its vicinity. That rule has
one stable outcome, whatever the timing.
"""

from collections.abc import Callable
from typing import Annotated, Literal, NamedTuple

import msgspec

from disco_mn.protocols.disco.census import Census
from disco_mn.protocols.disco.sizes import crowded_probability, landmark_probability, vicinity_size
from disco_mn.protocols.shared.address import NO_ADDRESS, Address
from disco_mn.protocols.shared.announcements import Announce, Role
from disco_mn.protocols.shared.context import Context, seeded
from disco_mn.protocols.shared.links import Links
from disco_mn.protocols.shared.vector import Vector
from disco_mn.protocols.shortest import VectorSettings
from disco_mn.wire.labels import MAX_ROUTE_BITS, NO_ROUTE

PROMOTE_AFTER = 0.15
PROMOTE_UNSURE_AFTER = 3.0
_TOP_DEGREE, _CHANCE_BITS = 4095, 20
Factor = Annotated[float, msgspec.Meta(ge=1 / 16, le=64)]


class LandmarkSettings(VectorSettings, frozen=True, kw_only=True):
    """The options of the protocols that choose landmarks."""

    landmarks: Literal["random", "degree", "pinned"] = "random"
    landmark: bool | None = None
    """Pins this one router as a landmark, or bars it from being drawn."""
    n_error: Annotated[float, msgspec.Meta(ge=0, lt=1)] = 0.0
    landmark_factor: Factor = 1.0
    """Multiplies the number of landmarks that are drawn or ranked."""


class Candidate(NamedTuple):
    """What a router knows when it decides whether to be a landmark."""

    name: str
    degree: int
    """Its links to other routers."""
    n: int
    draw: float
    """A number from 0 to 1 that follows from the seed and its name."""
    chance: float
    """Stock Disco makes it a landmark if its draw is below this."""


def degree_token(seed: int, router: str, degree: int) -> int:
    """Smaller for a better-connected router. Chance decides among equals."""
    chance = seeded(seed, router, "rank").getrandbits(_CHANCE_BITS)
    return max(_TOP_DEGREE - degree, 0) << _CHANCE_BITS | chance


def _gives_address(landmark: Announce) -> bool:
    return 0 < landmark.route.length <= MAX_ROUTE_BITS


class Landmarks:
    """Decides whether a router is a landmark, and works out its address."""

    def __init__(
        self,
        context: Context,
        links: Links,
        vector: Vector,
        census: Census,
        settings: LandmarkSettings,
        on_change: Callable[[], None],
    ) -> None:
        self.role = Role.ORDINARY
        self.term = 0
        self._context = context
        self._links = links
        self._vector = vector
        self._settings = settings
        self._on_change = on_change
        self._draw = context.random("landmark").random()
        self._drawn = False
        self._needed = False
        """Whether the database needs this router, for the number of names."""
        self._census = census
        if settings.landmarks == "degree":
            links.on_ports.append(lambda: census.set_token(self._token()))
            census.set_token(self._token())
        self._rule: Callable[[Candidate], bool] | None = None
        self._n = 0
        self._flipped_at = 0
        """The estimate at the last change of status, or else at the end of the cold start."""
        self._promotion = context.timer(lambda: self._become(Role.PROMOTED))

    def use_rule(self, rule: Callable[[Candidate], bool]) -> None:
        """Ask this in place of the draw, whenever n or the router's links change."""
        self._rule = rule
        self._links.on_ports.append(lambda: self.set_estimate(self._n) if self._n else None)

    def set_estimate(self, n: int) -> None:
        count = self._census.count
        if self._settings.landmark is not None or self._settings.landmarks == "pinned":
            self._drawn = bool(self._settings.landmark)
        elif self._settings.landmarks == "degree":
            self._drawn = (
                self._token() in count.tokens[: vicinity_size(n, self._settings.landmark_factor)]
            )
        elif self._rule:
            known = self._context.name, len(self._links.by_port), n, self._draw, self._chance(n)
            self._drawn = bool(self._rule(Candidate(*known)))
        else:
            self._needed = self._draw < crowded_probability(count.routers, count.names)
            if n != self._n:
                self._redraw(n)
        self._n = n
        self.review()

    def review(self) -> None:
        """Decide again, after the estimate or the routes have changed."""
        if not self._n:
            return
        if self._drawn or self._needed:
            self._become(Role.DRAWN)
        elif self._covered():
            self._become(Role.ORDINARY)
        elif self.role:
            self._become(Role.PROMOTED)
        else:
            self._promotion.restart(self._patience() + 4 * self._links.round_trip())

    def address(self) -> Address:
        if self.role:
            return Address(self._context.me, NO_ROUTE)
        fitting = [a for a in self._vector.landmarks.values() if _gives_address(a)]
        nearest = min(fitting, key=lambda a: (a.cost, a.origin), default=None)
        return Address(nearest.origin, nearest.route) if nearest else NO_ADDRESS

    def pending(self) -> list[str]:
        return ["a landmark in the vicinity"] if self._promotion.armed else []

    def _redraw(self, n: int) -> None:
        """After the cold start, a status stands until n has changed by a factor of 2."""
        drawn, last = self._draw < self._chance(n), self._flipped_at
        if self._census.cold or not last or (drawn != self._drawn and not last / 2 < n < last * 2):
            self._drawn, self._flipped_at = drawn, n

    def _chance(self, n: int) -> float:
        return self._settings.landmark_factor * landmark_probability(n)

    def _token(self) -> int:
        return degree_token(self._settings.seed, self._context.name, len(self._links.by_port))

    def _covered(self) -> bool:
        return any(
            origin in self._vector.vicinity
            and _gives_address(announce)
            and (announce.role == Role.DRAWN or origin < self._context.me)
            for origin, announce in self._vector.landmarks.items()
        )

    def _patience(self) -> float:
        """Small names go first, since the others would only have to yield to them."""
        vicinity = self._vector.vicinity
        if len(vicinity) < min(self._vector.size or 0, self._n - 1):
            return PROMOTE_UNSURE_AFTER
        smaller = sum(origin < self._context.me for origin in vicinity)
        return PROMOTE_AFTER * (1 + 3 * smaller / (len(vicinity) + 1))

    def _become(self, role: Role) -> None:
        self._promotion.cancel()
        if role == self.role:
            return
        if not (role and self.role):
            self.term = self._context.stamp() & 0xFFFFFFFF if role else 0
        self.role = role
        self._context.log(f"landmark role is now {role.name.lower()}")
        self._vector.set_role(role, self.term)
        self._on_change()
