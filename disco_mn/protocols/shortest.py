"""Shortest-path routing, with a route to every router: the baseline."""

from collections.abc import Iterable
from typing import Any, ClassVar

from disco_mn.protocols.base import Drop, Protocol, Settings
from disco_mn.protocols.forgetful import ForgetfulVector
from disco_mn.protocols.vector import Vector
from disco_mn.wire.frames import Packet


class VectorSettings(Settings, frozen=True, kw_only=True):
    forgetful: bool = False
    """Keep only the announcements in use."""


class PathVector(Protocol):
    """Also the base of every protocol that keeps a :class:`Vector`."""

    settings_type: ClassVar[type[Settings]] = VectorSettings
    carries_paths: ClassVar[bool] = True

    def build(self) -> None:
        kind = ForgetfulVector if self.settings.forgetful else Vector
        self.vector: Vector = kind(self.context, self.links, paths=self.carries_paths)
        self.vector.on_change.append(self.routes_changed)

    def routes_changed(self) -> None:
        self.links.farthest = self.vector.farthest()
        # Ample for the few legs of any path, yet small where the network is.
        self.hop_limit = 64 + 8 * self.links.farthest

    def route(self, packet: Packet) -> tuple[int, str]:
        return self.port_to(packet.dst), "shortest path"

    def direct_cause(self, name: int) -> str:
        """Why a probe follows the table to ``name``."""
        return "shortest path"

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

    def tables(self) -> dict[str, Any]:
        routes = {
            origin: {"cost": announce.cost, "hops": announce.hops, "via": link.neighbour}
            for origin, (link, announce) in self.vector.table.items()
        }
        return super().tables() | {"routes": routes}
