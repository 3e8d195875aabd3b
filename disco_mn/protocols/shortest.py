"""Shortest-path routing, with a route to every router: the baseline."""

from collections.abc import Iterable
from typing import ClassVar

from disco_mn.protocols.base import Drop, Protocol, Settings, shown_route
from disco_mn.protocols.forwarding import Forwarding, Rules
from disco_mn.protocols.shared.forgetful import ForgetfulVector
from disco_mn.protocols.shared.vector import Vector
from disco_mn.wire.frames import Packet
from disco_mn.wire.names import FlatName


class VectorSettings(Settings, frozen=True, kw_only=True):
    """The options of the protocols that keep a path vector."""

    forgetful: bool = False
    """Keep only the announcements in use."""


class PathVector(Protocol):
    """Path vector, as in BGP: shortest paths, with a route to every router.

    It is also the base of every protocol that keeps a :class:`Vector`.
    """

    settings_type: ClassVar[type[Settings]] = VectorSettings
    carries_paths: ClassVar[bool] = True
    rule_family: ClassVar[Rules | None] = Rules.SHORTEST

    def build(self) -> None:
        self.vector = self._make_vector()
        self.vector.on_change += [self.routes_changed, self.tables_changed]

    def _make_vector(self) -> Vector:
        kind = ForgetfulVector if self.settings.forgetful else Vector
        return kind(self.context, self.links, paths=self.carries_paths)

    def routes_changed(self) -> None:
        self.links.farthest = self.vector.farthest()
        # Ample for the few legs of any path, yet small where the network is.
        self.hop_limit = 64 + 8 * self.links.farthest

    def route(self, packet: Packet) -> tuple[int, str]:
        return self.port_to(packet.dst), "shortest path"

    def forwarding_tables(self) -> Forwarding:
        return Forwarding(self.vector.ports)

    def port_to(self, name: int) -> int:
        try:
            return self.vector.ports[name]
        except KeyError:
            raise Drop("no-route") from None

    def set_hosts(self, names: Iterable[int]) -> None:
        super().set_hosts(names)
        self.vector.set_residents(self.residents)

    def state(self) -> dict[str, int]:
        routes = len(self.vector.table)
        return {"routes": routes, "hosts": len(self.vector.ports) - routes}

    def control_state(self) -> int:
        return self.vector.offers_held()

    def pending(self) -> list[str]:
        return super().pending() + self.vector.pending()

    def tables(self) -> dict[str, object]:
        routes = {
            FlatName(origin): shown_route(announce.cost, announce.hops, link.neighbour)
            for origin, (link, announce) in self.vector.table.items()
        }
        return super().tables() | {"routes": routes}
