"""One spanning tree, rooted at the lowest name. Floods follow it, and routers are counted on it.

It is distance vector to the root alone, in hops. Two rules keep parents free of cycles at every
instant. Under one root, a parent's offer must be feasible (see ``feasibility``). And a router that
has lost its root joins a higher one only once all its neighbours have acknowledged the loss.

So a repair stays near the fault, and when two parts meet, only that with the higher root changes.
"""

from collections.abc import Callable
from typing import NamedTuple

from disco_mn.protocols.shared.context import Context
from disco_mn.protocols.shared.feasibility import SOURCE_LIFETIME, Source, expire
from disco_mn.protocols.shared.links import Link, Links
from disco_mn.wire.frames import MalformedError
from disco_mn.wire.records import U8, U32, Name, record

MAX_DEPTH = 0xFFFF


@record(30)
class Place(NamedTuple):
    """Where the sender is in the spanning tree."""

    root: Name
    seqno: U32
    depth: U32
    chosen: U8
    """Whether this link leads to the sender's parent."""


@record(32)
class PlaceRequest(NamedTuple):
    """A record that asks, hop by hop, for a place under ``root`` with a new sequence number."""

    root: Name
    seqno: U32


class Spanning:
    """One router's part in the spanning tree: its root, its parent and its children."""

    def __init__(self, context: Context, links: Links) -> None:
        self.place = Place(context.me, 0, 0, False)
        self.parent: Link | None = None
        self.places: dict[Link, Place] = {}
        """What each neighbour has said."""
        self.on_change: list[Callable[[], None]] = []
        self._context, self._links, self._me = context, links, context.me
        self._seqno = 0
        self._lowest_told = context.me
        """The lowest root that a neighbour may still take for ours."""
        self._starved = False
        self._sources: dict[int, Source] = {}
        self._told: dict[Link, Place | None] = {}
        self._timer = context.timer(self._update)
        links.handle(Place, self._on_place)
        links.handle(PlaceRequest, self._on_request)
        links.on_up.append(self._on_up)
        links.on_down.append(self._on_down)
        context.every(SOURCE_LIFETIME, self._expire_sources, "Spanning._expire_sources")

    def children(self) -> list[Link]:
        return [link for link, place in self.places.items() if place.chosen]

    def steady(self) -> bool:
        """Whether every neighbour has our root, and none would be better off as our child."""
        root, deepest = self.place.root, self.place.depth + 1
        return len(self.places) == len(self._told) and all(
            place.root == root and place.depth <= deepest for place in self.places.values()
        )

    def pending(self) -> list[str]:
        return ["the spanning tree"] if self._timer.armed or self._starved else []

    def _on_up(self, link: Link) -> None:
        self._told[link] = None
        self._timer.throttle(self._links.pace())

    def _on_down(self, link: Link) -> None:
        del self._told[link]
        self._retract(link)
        if link is self.parent:
            self.parent = None
        self._timer.within(0)

    def _on_place(self, link: Link, place: Place) -> None:
        if place.depth > MAX_DEPTH:
            raise MalformedError("a place beyond the limits")
        if link in self.places and self.places[link].root != place.root:
            self._retract(link)
        self.places[link] = place
        if link is self.parent and not self._may_follow(link):
            self.parent = None
            self._timer.within(0)
        elif not self._timer.armed:
            self._timer.throttle(self._links.pace())

    def _retract(self, link: Link) -> None:
        if (place := self.places.pop(link, None)) and place.root in self._sources:
            self._sources[place.root].withdrawn(link)

    def _on_request(self, link: Link, request: PlaceRequest) -> None:
        if request.root == self._me:
            self._seqno = max(self._seqno, request.seqno)
        elif source := self._sources.get(request.root):
            source.wanted = max(source.wanted, request.seqno)
        self._timer.within(0)

    def _feasible(self, link: Link) -> bool:
        root, seqno, depth, _ = self.places[link]
        source = self._sources.get(root)
        return not source or source.admits(seqno, depth, link.neighbour < self._me)

    def _may_follow(self, link: Link) -> bool:
        return self.places[link].root <= self._lowest_told and self._feasible(link)

    def _update(self) -> None:
        if not self._links.busy():
            self._lowest_told = self.place.root
        self._choose_parent()
        self._lowest_told = min(self._lowest_told, self.place.root)
        for link, told in self._told.items():
            if (place := Place(*self.place[:3], link is self.parent)) != told:
                self._told[link] = place
                self._links.send(link, Place, place)
        for listener in self.on_change:
            listener()

    def _choose_parent(self) -> None:
        places = {link: place for link, place in self.places.items() if place.depth < MAX_DEPTH}
        root = min((place.root for place in places.values()), default=self._me)
        offers = sorted(
            (link for link, place in places.items() if place.root == root < self._me),
            key=lambda link: (places[link].depth, link is not self.parent, link.neighbour),
        )
        self._starved = bool(offers) and not self._may_follow(offers[0])
        if offers and (source := self._sources.get(root)):
            best = offers[0]
            if seqno := source.request(best, places[best].seqno, self._feasible(best)):
                self._links.send(best, (PlaceRequest, root), PlaceRequest(root, seqno))
        self.parent = next(filter(self._may_follow, offers), None)
        if self.parent:
            _, seqno, depth, _ = places[self.parent]
            source = self._sources.setdefault(root, Source(seqno, depth + 1))
            self.place = Place(root, source.announce(seqno, depth + 1), depth + 1, False)
        else:
            self.place = Place(self._me, self._seqno, 0, False)
            if offers and root > self._lowest_told:
                self._timer.restart(self._links.pace())

    def _expire_sources(self) -> None:
        if expire(self._sources, self._sources.keys() - {self.place.root}) and self._starved:
            self._timer.within(0)
