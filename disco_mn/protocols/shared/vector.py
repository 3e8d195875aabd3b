"""Path vector, limited to the landmarks and the nearest routers, and free of loops throughout.

Offers are taken by the rule in ``feasibility``, and passed on by that in ``exports``.
"""

from collections.abc import Callable

from disco_mn.protocols.shared.announcements import (
    Announce,
    Radius,
    Refresh,
    SeqnoRequest,
    Withdraw,
)
from disco_mn.protocols.shared.context import BATCH, Context
from disco_mn.protocols.shared.exports import NO_RADIUS, Entry, Exports
from disco_mn.protocols.shared.feasibility import SOURCE_LIFETIME, Source, expire
from disco_mn.protocols.shared.links import Link, Links
from disco_mn.wire.frames import MalformedError
from disco_mn.wire.labels import MAX_ROUTE_BITS, NO_ROUTE
from disco_mn.wire.names import NOBODY, tie_break

MAX_COST = 1 << 56
MAX_HOPS = 4096
MAX_RESIDENTS = 2048
MAX_ORIGINS = 1 << 16

Ranking = list[tuple[int, int, int, Link, Announce]]
"""The offers for one origin, best first: each one's cost, neighbour, port, link and itself."""


class Vector:
    """Shortest paths to every landmark and to the ``size`` nearest routers."""

    def __init__(
        self, context: Context, links: Links, size: int | None = None, paths: bool = True
    ) -> None:
        """A ``size`` of None keeps every router. Without ``paths`` this is distance vector."""
        self.table: dict[int, Entry] = {}
        self.vicinity: set[int] = set()
        self.landmarks: dict[int, Announce] = {}
        self.ports: dict[int, int] = {}
        """The forwarding table: the port for each router in ``table``, and for its hosts."""
        self.size = size
        self.radius = NO_RADIUS
        """The rank of the last router in the vicinity, if that is full."""
        self.on_change: list[Callable[[], None]] = []
        self._context = context
        self._links = links
        self._me = me = context.me
        self._paths = paths
        self._own = Announce(me, 0, 0, 0, 0, 0, 0, NO_ROUTE, (me,) if paths else (), ())
        self._offers: dict[int, dict[Link, Announce]] = {}
        self._ranks: dict[int, tuple[int, int, int]] = {}
        self._sources: dict[int, Source] = {}
        self._exports = Exports(context, links, self.table)
        self._radii: dict[Link, Radius] = {}
        """What each neighbour takes our radius to be."""
        self._homes: dict[int, set[int]] = {}
        self._starved: set[int] = set()
        self._dirty: set[int] = set()
        self._timer = context.timer(self._update)
        links.handle(Announce, self._on_announce)
        links.handle(Withdraw, self._on_withdraw)
        links.handle(SeqnoRequest, self._on_request)
        links.handle(Refresh, self._on_refresh)
        links.on_up.append(self._greet)
        links.on_down.append(self._lose)
        links.on_relabel.append(self._review)
        context.every(SOURCE_LIFETIME, self._expire_sources, "Vector._expire_sources")

    @property
    def clusters(self) -> bool:
        return self._exports.by_reach

    def use_clusters(self) -> None:
        """Make the vicinity whoever we are within the reach of, as in S4."""
        self._exports.by_reach = True

    def offer_everything(self) -> None:
        """Offer each route to all neighbours, so that they learn of ways beside their best."""
        self._exports.also_wanted = lambda link, announce: True

    def resize(self, size: int) -> None:
        self.size = size
        self._exports.size = None if self.clusters else size
        self._timer.throttle(BATCH)

    def set_role(self, role: int, term: int) -> None:
        self._originate(self._own._replace(role=role, term=term))

    def set_reach(self, reach: int) -> None:
        self._originate(self._own._replace(reach=reach))

    def set_residents(self, names: frozenset[int]) -> None:
        self._originate(self._own._replace(residents=tuple(sorted(names - {self._me}))))

    def home_of(self, name: int) -> int | None:
        """The router in the table at which ``name`` lives; the nearest, if several claim it."""
        if name in self.table:
            return name
        homes = self._homes.get(name)
        return min(homes, key=lambda r: (self.table[r].announce.cost, r)) if homes else None

    def ways_to(self, name: int) -> list[tuple[int, int, int]]:
        """List the port, the cost and the neighbour's own cost of each offer that covers a name."""
        home = self.home_of(name)
        return [
            (port, cost, offer.cost)
            for cost, _, port, _, offer in ([] if home is None else self._rank(home))
            if name == home or name in offer.residents
        ]

    def farthest(self) -> int:
        return max((entry.announce.hops for entry in self.table.values()), default=0)

    def offers_held(self) -> int:
        """The size of the control plane: every announcement kept, chosen or not."""
        return sum(map(len, self._offers.values()))

    def pending(self) -> list[str]:
        waits = ["routes being chosen"] if self._timer.armed or self._exports.busy else []
        return waits + [f"a newer route to {origin:016x}" for origin in self._starved]

    def _originate(self, own: Announce) -> None:
        if own != self._own:
            self._own = own
            self._links.broadcast(self._me, own)

    def _greet(self, link: Link) -> None:
        self._links.send(link, self._me, self._own)
        self._radii[link] = NO_RADIUS
        self._tell_radius({link})

    def _on_refresh(self, link: Link, refresh: Refresh) -> None:
        if refresh.origin in (NOBODY, self._me):
            self._links.send(link, self._me, self._own)
        self._exports.repeat(link, refresh.origin or None)

    def _lose(self, link: Link) -> None:
        del self._radii[link]
        for origin in list(self._offers):
            self._on_withdraw(link, Withdraw(origin))
        # The link is unusable now, not at the next round of updates.
        self._timer.within(0)

    def _review(self, link: Link) -> None:
        self._dirty.update(origin for origin, entry in self.table.items() if entry.link is link)
        self._timer.throttle(BATCH)

    def _on_announce(self, link: Link, offer: Announce) -> None:
        origin = offer.origin
        if len(offer.residents) > MAX_RESIDENTS:
            raise MalformedError("an announcement beyond the limits")
        too_long = offer.cost > MAX_COST or offer.hops >= MAX_HOPS or len(offer.path) > MAX_HOPS
        if too_long or origin == self._me or self._me in offer.path:
            self._on_withdraw(link, Withdraw(origin))
            return
        if (offers := self._offers.get(origin)) is None:
            if len(self._offers) >= MAX_ORIGINS:
                self._context.counters["drop.table-full"] += 1
                return
            offers = self._offers[origin] = {}
        further, offers[link] = link not in offers, offer
        if further and self._is_spare(link, offer):
            return
        if not self._dirty:
            self._timer.throttle(self._links.pace())
        self._dirty.add(origin)

    def _is_spare(self, link: Link, offer: Announce) -> bool:
        """Whether a further offer ranks behind the route in use, and so changes nothing."""
        if not (entry := self.table.get(offer.origin)):
            return False
        via, ours = entry
        return (offer.cost + link.cost, link.neighbour) > (ours.cost, via.neighbour)

    def _on_withdraw(self, link: Link, withdraw: Withdraw) -> None:
        origin = withdraw.origin
        if self._offers.get(origin, {}).pop(link, None):
            if source := self._sources.get(origin):
                source.withdrawn(link)
            self._dirty.add(origin)
            self._timer.throttle(BATCH)

    def _on_request(self, link: Link, request: SeqnoRequest) -> None:
        if request.origin == self._me:
            self._originate(self._own._replace(seqno=max(self._own.seqno, request.seqno)))
            return
        self._exports.take_request(link, request)
        if (source := self._sources.get(request.origin)) and request.seqno > source.wanted:
            source.wanted = request.seqno
            self._dirty.add(request.origin)
            self._timer.throttle(BATCH)

    def _update(self) -> None:
        dirty, self._dirty = self._dirty, set()
        rankings = {origin: self._rank(origin) for origin in dirty}
        for origin, ranking in rankings.items():
            if ranking:
                self._ranks[origin] = (ranking[0][0], tie_break(origin), origin)
            else:
                self._offers.pop(origin, None)
                self._ranks.pop(origin, None)
        reach = self.radius.cost
        nearest = self._cluster(rankings) if self.clusters else self._nearest()
        moved, self.vicinity = nearest ^ self.vicinity, nearest
        low, high = sorted((reach, self.radius.cost))
        dirty |= moved | {origin for origin, a in self.landmarks.items() if low < a.cost <= high}
        rankings |= {origin: self._rank(origin) for origin in dirty - rankings.keys()}
        eligible = {origin: self._eligible(origin, rankings[origin]) for origin in dirty}
        changes = [self._install(o, self._choose(o, offers)) for o, offers in eligible.items()]
        self._tell_radius({r[3] for o in dirty - nearest for r in rankings[o] if not r[4].role})
        self._reviewed(eligible)
        if moved or any(changes):
            for listener in self.on_change:
                listener()

    def _nearest(self) -> set[int]:
        # Every router breaks ties the same way, so whoever is in our vicinity is also in the
        # vicinity of our next hop towards it.
        if self.size is None:
            return set(self._ranks)
        ranks = sorted(self._ranks.values())[: self.size]
        self.radius = Radius(*ranks[-1][:2]) if 0 < self.size == len(ranks) else NO_RADIUS
        return {origin for _, _, origin in ranks}

    def _tell_radius(self, too_generous: set[Link]) -> None:
        """A wider radius must be told. A narrower one can wait until a neighbour oversteps it."""
        radius = self.radius
        links = [
            link
            for link, told in self._radii.items()
            if told < radius or (told > radius and link in too_generous)
        ]
        if links:
            self._radii |= dict.fromkeys(links, radius)
            self._links.send_each(links, Radius, radius)

    def _cluster(self, changed: dict[int, Ranking]) -> set[int]:
        """Only the best offer counts. A worse one may carry an old reach, and be forgotten."""
        members = self.vicinity - set(changed)
        for origin, ranking in changed.items():
            if ranking and ranking[0][0] <= ranking[0][-1].reach:
                members.add(origin)
        return members

    def _reviewed(self, eligible: dict[int, Ranking]) -> None:
        """The routes to these origins have just been chosen, from these offers."""

    def _rank(self, origin: int) -> Ranking:
        ranking = [
            (offer.cost + link.cost, link.neighbour, link.port, link, offer)
            for link, offer in self._offers.get(origin, {}).items()
        ]
        ranking.sort()
        return ranking

    def _eligible(self, origin: int, ranking: Ranking) -> Ranking:
        """The offers that could enter the table."""
        return ranking if origin in self.vicinity else [rank for rank in ranking if rank[-1].role]

    def _choose(self, origin: int, offers: Ranking) -> Entry | None:
        """The best feasible route, if there is one."""
        self._starved.discard(origin)
        source = self._sources.get(origin)
        for place, (cost, neighbour, _, link, offer) in enumerate(offers):
            if source is None:
                source = self._sources[origin] = Source(offer.seqno, cost)
            feasible = source.admits(offer.seqno, offer.cost, neighbour < self._me)
            if not place and (seqno := source.request(link, offer.seqno, feasible)):
                self._links.send(link, (SeqnoRequest, origin), SeqnoRequest(origin, seqno))
            if feasible:
                return Entry(link, self._extend(offer, link, source.announce(offer.seqno, cost)))
            self._starved.add(origin)
        return None

    def _extend(self, offer: Announce, link: Link, seqno: int) -> Announce:
        origin, _, term, cost, reach, hops, role, route, path, residents = offer
        cost += link.cost
        # Labels serve only for an address, whose landmark is within the radius. Farther off, they
        # would make news of every change to the way. Nor is a route of use once it is too long.
        if cost > self.radius.cost or (hops and not route.length):
            route = NO_ROUTE
        elif role and route.length <= MAX_ROUTE_BITS:
            route = route.then(link.their_label)
        if self._paths:
            path = (*path, self._me)
        if origin not in self.vicinity:
            residents = ()
        return Announce(origin, seqno, term, cost, reach, hops + 1, role, route, path, residents)

    def _install(self, origin: int, entry: Entry | None) -> bool:
        old = self.table.get(origin)
        if entry == old:
            return False
        self.landmarks.pop(origin, None)
        if entry is None:
            del self.table[origin], self.ports[origin]
        else:
            self.table[origin], self.ports[origin] = entry, entry.link.port
            if entry.announce.role:
                self.landmarks[origin] = entry.announce
        self._exports.update(origin, old)
        before = old.announce.residents if old else ()
        after = entry.announce.residents if entry else ()
        if before or after:
            self._rehome(origin, before, after)
        return True

    def _rehome(self, origin: int, before: tuple[int, ...], after: tuple[int, ...]) -> None:
        for name in before:
            self._homes[name].discard(origin)
        for name in after:
            self._homes.setdefault(name, set()).add(origin)
        for name in {*before, *after}:
            if (home := self.home_of(name)) is None:
                self.ports.pop(name, None)
            else:
                self.ports[name] = self.table[home].link.port
            if not self._homes[name]:
                del self._homes[name]

    def _expire_sources(self) -> None:
        if gone := self._starved.intersection(
            expire(self._sources, self._sources.keys() - self.table.keys())
        ):
            self._dirty |= gone
            self._timer.throttle(BATCH)
