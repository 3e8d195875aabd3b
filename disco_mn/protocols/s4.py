"""S4 (Mao et al., NSDI 2007) over path vector, as the Disco paper evaluates it.

In place of a vicinity of fixed size, a router keeps its *cluster*: every node that is no farther
from it than from that node's own landmark. A landmark therefore knows the way to all its nodes,
and an address needs no route. The price is that nothing bounds a cluster.
"""

from typing import Any, ClassVar

from disco_mn.protocols.base import Settings
from disco_mn.protocols.disco.landmarks import Landmarks, LandmarkSettings
from disco_mn.protocols.disco.protocol import NDDisco
from disco_mn.protocols.disco.settings import check_ranked
from disco_mn.protocols.shared.address import Address
from disco_mn.protocols.shared.announcements import Announce, Role
from disco_mn.wire.labels import NO_ROUTE
from disco_mn.wire.names import NAME_SPACE, NOBODY

PROMOTE_AFTER = 1.0


class S4Settings(LandmarkSettings, frozen=True, kw_only=True):
    """The options of S4."""

    shortcut: ClassVar[str] = "to-destination"
    vicinity: ClassVar[float] = 1.0


class _S4Landmarks(Landmarks):
    """Any landmark will do, so routers promote themselves only where there is none at all."""

    def address(self) -> Address:
        nearest = self._nearest()
        self._vector.set_reach(nearest.cost if nearest else 0)
        return Address(
            self._context.me if self.role else nearest.origin if nearest else NOBODY, NO_ROUTE
        )

    def _nearest(self) -> Announce | None:
        known = () if self.role else self._vector.landmarks.values()
        return min(known, key=lambda announce: (announce.cost, announce.origin), default=None)

    def _covered(self) -> bool:
        return any(
            a.role == Role.DRAWN or a.origin < self._context.me
            for a in self._vector.landmarks.values()
        )

    def _patience(self) -> float:
        return PROMOTE_AFTER * (1 + self._context.me / NAME_SPACE)


class S4(NDDisco):
    """An earlier compact routing, with routes to landmarks and to a cluster of nearby routers."""

    settings_type: ClassVar[type[Settings]] = S4Settings
    landmarks_type = _S4Landmarks

    def build(self) -> None:
        super().build()
        self.vector.use_clusters()
        self.flows.use_trails = False

    @classmethod
    def cautions(cls, settings: Any, running: int = 0) -> list[str]:
        check_ranked(settings, running)
        return []

    def state(self) -> dict[str, int]:
        return {table: size for table, size in super().state().items() if table != "labels"}
