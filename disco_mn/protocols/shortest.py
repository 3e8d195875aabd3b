"""Shortest-path routing, with a route to every router: the baseline."""

from collections.abc import Iterable
from typing import Any, ClassVar

from disco_mn.protocols.base import Drop, Protocol
from disco_mn.protocols.vector import Vector
from disco_mn.wire.frames import Packet


class PathVector(Protocol):
    """Also the base of every protocol that keeps a :class:`Vector`."""

    carries_paths: ClassVar[bool] = True

    def build(self) -> None:
        self.vector = Vector(self.context, self.links, paths=self.carries_paths)
        self.vector.on_change.append(self.routes_changed)

    def routes_changed(self) -> None:
        self.hop_limit = self.vector.hop_limit()

    def route(self, packet: Packet) -> tuple[int, str]:
        return self.port_to(packet.dst), "shortest path"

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

    def pending(self) -> list[str]:
        return super().pending() + self.vector.pending()

    def tables(self) -> dict[str, Any]:
        routes = {
            origin: {"cost": announce.cost, "hops": announce.hops, "via": link.neighbour}
            for origin, (link, announce) in self.vector.table.items()
        }
        return super().tables() | {"routes": routes, "offers": self.vector.offers_held()}
