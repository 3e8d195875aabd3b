"""VRR's forwarding rule, and how routers enter the ring.

A router joins once a neighbour has, starting from the *representative*: the smallest name, to
which every router keeps a route by distance vector. No path may skip the representative, so rings
that formed apart merge into one.
"""

from collections.abc import Iterable

from disco_mn.protocols.base import Drop, Protocol, shown_route
from disco_mn.protocols.shared.announcements import Role
from disco_mn.protocols.shared.links import Link
from disco_mn.protocols.shared.vector import Vector
from disco_mn.protocols.vrr import SIDE
from disco_mn.protocols.vrr.members import Members
from disco_mn.protocols.vrr.paths import MAX_HOPS
from disco_mn.protocols.vrr.records import Active
from disco_mn.protocols.vrr.table import Table
from disco_mn.wire.frames import Packet
from disco_mn.wire.names import NAME_SPACE, FlatName, marked

VOLUNTEER_AFTER = 0.1
VOLUNTEER_SPREAD = 1.0
"""Seconds over the whole name space. Small names go first, and spare the others the trouble."""

_REPRESENTATIVE = "representative"


class Vrr(Protocol):
    """Virtual Ring Routing, which keeps paths between names that are neighbours on a ring."""

    def build(self) -> None:
        context, links = self.context, self.links
        self.hop_limit = MAX_HOPS
        self.table = Table()
        self.members = Members(context, links, self.table)
        self.vector = Vector(context, links, size=0, paths=False)
        self.vector.on_change.append(self._routes_changed)
        self._representatives: set[int] = set()
        self._representing = self._started = self._active = False
        self._volunteer = context.timer(lambda: self._represent(True))
        self._activate = context.timer(self._check_joined)
        links.handle(Active, self._on_active)
        links.on_up.append(self._greet)
        links.on_down.append(self._on_down)
        self._routes_changed()

    def set_hosts(self, names: Iterable[int]) -> None:
        super().set_hosts(names)
        if self._active:
            self.members.set_names(self.residents)

    def route(self, packet: Packet) -> tuple[int, str]:
        if not self.table.ways:
            raise Drop("no-route")
        endpoint = self.table.endpoints.nearest(packet.dst)
        hops, port = self.table.toward(endpoint)
        if not hops:
            raise Drop("unknown-name")
        return port, "path to destination" if endpoint == packet.dst else "path to nearer name"

    # Entering the ring.

    def _routes_changed(self) -> None:
        for name in self._representatives:
            self.table.discard(name, _REPRESENTATIVE)
        self._representatives = set(self.vector.table)
        for name, (link, announce) in self.vector.table.items():
            self.table.add(name, _REPRESENTATIVE, announce.hops, link.port)
        self.links.farthest = self.vector.farthest()
        if any(name < self.me for name in self._representatives):
            self._represent(False)
        elif not self._representing:
            self._volunteer.within(VOLUNTEER_AFTER + VOLUNTEER_SPREAD * self.me / NAME_SPACE)
        self.members.changed()

    def _represent(self, representing: bool) -> None:
        self._volunteer.cancel()
        if representing != self._representing:
            self._representing = representing
            self.context.log(f"{'now' if representing else 'no longer'} the representative")
            self.vector.set_role(Role.DRAWN if representing else Role.ORDINARY, 0)
        if representing:
            self._start()

    def _start(self) -> None:
        if not self._started:
            self._started = True
            self.members.set_names([self.me])
            self._check_joined()

    def _check_joined(self) -> None:
        """Until this router has its place, neighbours must not send it what it cannot pass on."""
        if self.members.pending():
            self._activate.restart(self.links.pace())
        else:
            self._active = True
            self.context.log("joined the ring")
            self.links.broadcast(Active, Active(self.me))
            self.members.set_names(self.residents)

    def _greet(self, link: Link) -> None:
        if self._active:
            self.links.send(link, Active, Active(self.me))

    def _on_active(self, link: Link, active: Active) -> None:
        if active.router == link.neighbour:
            self.table.add(link.neighbour, link, 1, link.port)
            self.members.changed()
            self._start()

    def _on_down(self, link: Link) -> None:
        self.table.discard(link.neighbour, link)
        for name, entry in self.vector.table.items():
            if entry.link is link:
                self.table.discard(name, _REPRESENTATIVE)
        self.members.changed()

    # Observation.

    def pending(self) -> list[str]:
        waits = super().pending() + self.vector.pending() + self.members.pending()
        waits += ["a representative"] * self._volunteer.armed
        return waits + ["a place on the ring"] * (not self._active)

    def state(self) -> dict[str, int]:
        return {
            "paths": len(self.members.paths.stored),
            "neighbours": len(self.links.by_port),
            "representatives": len(self._representatives),
        }

    def tables(self) -> dict[str, object]:
        ends = [path.far_and_near() for path in self.members.paths.ending.values()]
        ring = {}
        for name in self.members.joined:
            local = self.table.endpoints.around(name, SIDE) & self.members.joined
            ring[FlatName(name)] = marked(local | {far for far, near in ends if near == name})
        routes = {}
        for name in self.table.ways.keys() - self.members.joined:
            hops, port = self.table.toward(name)
            routes[FlatName(name)] = shown_route(hops, hops, self.links.by_port[port].neighbour)
        return super().tables() | {"ring": ring, "routes": routes}
