"""MTree in the part that it has in ModelNet: the ingress looks up a packet's whole path.

It is centralised and static. The store is built once, from the whole graph, and a link that fails
is never routed round. Only the whereabouts of hosts are learnt from frames.

A label is a neighbour's place among the router's neighbours in the store, so that whoever holds
the store can write any route.
"""

from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import Annotated, Any, Literal, NamedTuple

import msgspec

from disco_mn.errors import InputError, unknown
from disco_mn.mtree.store import Edge, MTree
from disco_mn.protocols.base import Drop, Protocol, Settings
from disco_mn.protocols.shared.flood import Flood
from disco_mn.wire.frames import Mode, Packet
from disco_mn.wire.labels import MAX_ROUTE_BITS, NO_ROUTE, Route, label_width
from disco_mn.wire.names import router_name
from disco_mn.wire.records import U64, Name, Names, record


@record(15)
class Residents(NamedTuple):
    """The hosts at ``origin``, flooded to every router."""

    origin: Name
    stamp: U64
    names: Names


class MTreeSettings(Settings, frozen=True, kw_only=True):
    """The options of MTree."""

    trees: Annotated[int, msgspec.Meta(ge=0)] | None = None
    """By default, as many as the paper's formula gives. With 0, every path is stored whole."""
    roots: Literal["degree", "random"] = "degree"
    cache: Annotated[int, msgspec.Meta(ge=0)] = 1000
    """The routes in each router's positive cache."""
    store: str = ""
    """A saved store to use, in place of building one."""


def make_store(settings: MTreeSettings, nodes: Sequence[str], links: Iterable[Edge]) -> MTree:
    if settings.store:
        store = MTree.open(settings.store)
        store.require_graph(nodes, links)
        return store
    from disco_mn.mtree.build import survey

    return survey(nodes, links, settings.trees, settings.roots, settings.seed).store()


class MTreeRouter(Protocol):
    """Shortest paths that the first router looks up whole, in a compact central store."""

    settings_type = MTreeSettings
    hops_only = True
    overseer = staticmethod(make_store)

    @classmethod
    def briefing_alone(cls, name: str, settings: Any) -> MTree:
        if not settings.store:
            raise InputError(
                "mtree needs the whole graph; save it with build_mtree, and give --set store=FILE"
            )
        if name not in (store := MTree.open(settings.store)).nodes:
            raise InputError(unknown("router of the store", name, store.nodes))
        return store

    def build(self) -> None:
        self.hop_limit = MAX_ROUTE_BITS
        self._store: MTree | None = None
        self._numbers: dict[int, int] = {}
        self._neighbours: list[int] = []
        self._homes: dict[int, int] | None = None
        self._flood = Flood(self.context, self.links, Residents, self._forget_homes)

    def brief(self, briefing: MTree) -> None:
        self._store = store = briefing.plain(self.settings.cache)
        names = list(map(router_name, store.nodes))
        self._numbers = {name: number for number, name in enumerate(names)}
        if self.me in self._numbers:
            self._neighbours = [names[other] for other in store.neighbours(self._numbers[self.me])]

    def set_hosts(self, names: Iterable[int]) -> None:
        super().set_hosts(names)
        hosts = tuple(sorted(self.residents - {self.me}))
        self._flood.publish(Residents(self.me, self.context.stamp(), hosts))

    def launch(self, packet: Packet) -> None:
        home = self._hosts().get(packet.dst, packet.dst)
        if self._store and self.me in self._numbers and home in self._numbers:
            route = NO_ROUTE
            for here, there in pairwise(
                self._store.walk(self._numbers[self.me], self._numbers[home])
            ):
                neighbours = self._store.neighbours(here)
                route = route.then(Route(neighbours.index(there), label_width(len(neighbours))))
            packet.mode, packet.route = Mode.EXPLICIT, route

    def route(self, packet: Packet) -> tuple[int, str]:
        if packet.mode != Mode.EXPLICIT:
            raise Drop("no-route")
        if packet.route.length > MAX_ROUTE_BITS:
            raise Drop("route-too-long")
        width = label_width(len(self._neighbours))
        label = packet.route.label_at(packet.cursor, width)
        if label is None or label >= len(self._neighbours):
            raise Drop("stale-address")
        for link in self.links.adjacent():
            if link.neighbour == self._neighbours[label]:
                packet.cursor += width
                return link.port, "label"
        raise Drop("dead-label")

    def state(self) -> dict[str, int]:
        """There is one store for all routers, so each is charged an equal share."""
        share = self._store.words // len(self._store.nodes) if self._store else 0
        return {"store": share, "hosts": len(self._hosts().keys() - self.residents)}

    def tables(self) -> dict[str, object]:
        return super().tables() | {"trees": self._store.trees if self._store else 0}

    def _forget_homes(self) -> None:
        self._homes = None

    def _hosts(self) -> dict[int, int]:
        """The router of each host: the last to have claimed it."""
        if self._homes is None:
            claims = sorted(self._flood.newest.values(), key=lambda claim: claim.stamp)
            self._homes = {name: claim.origin for claim in claims for name in claim.names}
        return self._homes
