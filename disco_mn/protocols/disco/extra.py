"""Extra routes, which a router keeps beside those to its vicinity and to the landmarks.

A rule decides from four distances whether a router keeps a route. :func:`detour_exceeds` is the one
that bounds a first packet's stretch, and docs/frontier.md has its proof.

An announcement names its origin's landmark, and a router tells its neighbours how far it is from
each group. With their offers for the landmarks, it can then apply the rule on their behalf, and
sends them no route that they would turn away.
"""

from collections.abc import Callable, Iterable, Sequence
from typing import Annotated, NamedTuple, cast

from disco_mn.protocols.disco.sizes import prefix
from disco_mn.protocols.shared.announcements import Announce, Role, Withdraw
from disco_mn.protocols.shared.context import BATCH, Context
from disco_mn.protocols.shared.exports import NO_RADIUS
from disco_mn.protocols.shared.links import Link, Links
from disco_mn.protocols.shared.vector import Ranking, Vector
from disco_mn.wire.frames import MalformedError
from disco_mn.wire.names import NOBODY
from disco_mn.wire.records import U8, U16, U32, U64, Labels, Name, Names, Shown, U64s, record

PAPERS_STRETCH = 7
"""The bound on a first packet's stretch that needs no extra routes."""


class Distances(NamedTuple):
    """What a rule knows of a route from a router s to a name at a router t, in links' costs."""

    cost: int
    """Of the route itself."""
    to_resolver: int
    """From s to the nearest member of the name's group; or the radius of its vicinity, if less."""
    to_landmark: int
    """From s to t's landmark."""
    from_landmark: int
    """From that landmark to t."""


Rule = Callable[[Distances], bool]


def hundredths(stretch: float) -> int:
    """Make a bound a whole number, so that all routers compare with it exactly and alike."""
    return int(100 * stretch + 1e-6)


def detour_exceeds(stretch: float) -> Rule:
    """Return the rule that keeps a route if a first packet could else pass this stretch."""
    bound = hundredths(stretch)
    return lambda d: 100 * (2 * d.to_resolver + d.to_landmark + d.from_landmark) > bound * d.cost


@record(40)
class Located(NamedTuple):
    """An ``Announce`` that also names its origin's landmark, which is ``reach`` away from that."""

    origin: Name
    seqno: U32
    term: U32
    cost: U64
    reach: U64
    hops: U16
    role: Annotated[U8, Shown(names=Role)]
    landmark: Name
    route: Labels
    path: Names
    residents: Names


@record(41)
class Resolvers(NamedTuple):
    """The sender's ``to_resolver`` for each group, in the order of their prefixes."""

    costs: U64s


def _located(plain: Announce, landmark: int) -> Announce:
    """Add a landmark to an announcement. The path vector takes the result for a plain one."""
    return cast("Announce", Located(*plain[:7], landmark, *plain[7:])) if landmark else plain


def _plain(offer: Announce) -> Announce:
    return Announce(*offer[:7], *offer[8:]) if isinstance(offer, Located) else offer


def _landmark_of(offer: Announce) -> int:
    return offer.origin if offer.role else getattr(offer, "landmark", NOBODY)


class ExtraVector(Vector):
    """A path vector that also keeps the routes that a rule asks for, with their hosts' names."""

    def __init__(self, context: Context, links: Links, rule: Rule) -> None:
        super().__init__(context, links, paths=False)
        self._rule = rule
        self._bits = 0
        self._home = NOBODY
        self._resolvers: tuple[int, ...] = ()
        """Empty until the vicinity is full. Until then, every route is wanted anyway."""
        self._their_resolvers: dict[Link, tuple[int, ...]] = {}
        self._their_costs_to_us: dict[Link, int] = {}
        self._landmark_costs: dict[int, int] = {}
        self._stirred: set[int] = set()
        """The landmarks to which our cost, or a neighbour's, may have changed."""
        self._settling = context.timer(self._review_rule)
        self._exports.also_wanted = self._wanted_by
        self.on_change.append(self._unsettle)
        links.handle(Located, self._on_announce)  # type: ignore[arg-type]
        links.handle(Resolvers, self._on_resolvers)

    def set_groups(self, bits: int) -> None:
        if bits != self._bits:
            self._bits = bits
            self._unsettle()

    def set_home(self, landmark: int) -> None:
        """Take this router's landmark. Others hear of it once the routes have settled."""
        if landmark != self._home:
            self._home = landmark
            self._unsettle()

    def extra(self) -> set[int]:
        """Return the routers that are in the table only by the rule."""
        return self.table.keys() - self.vicinity - self.landmarks.keys()

    def pending(self) -> list[str]:
        return super().pending() + ["extra routes being chosen"] * self._settling.armed

    # Our own choice.

    def _eligible(self, origin: int, ranking: Ranking) -> Ranking:
        if origin in self.vicinity:
            return ranking
        return [rank for rank in ranking if rank[-1].role or self._keeps(rank[-1], rank[0])]

    def _extend(self, offer: Announce, link: Link, seqno: int) -> Announce:
        plain = super()._extend(_plain(offer), link, seqno)
        if offer.residents and not plain.residents and self._keeps(offer, plain.cost):
            plain = plain._replace(residents=offer.residents)
        return _located(plain, getattr(offer, "landmark", NOBODY))

    def _keeps(self, offer: Announce, cost: int) -> bool:
        to_landmark = cost if offer.role else self._landmark_costs.get(_landmark_of(offer))
        return self._holds(offer, cost, self._resolvers, to_landmark)

    def _holds(
        self, offer: Announce, cost: int, resolvers: Sequence[int], to_landmark: int | None
    ) -> bool:
        """Apply the rule to each name at the origin. A landmark's own name always has a route."""
        if not resolvers or to_landmark is None:
            return False
        bits, reach = len(resolvers).bit_length() - 1, 0 if offer.role else offer.reach
        names: Iterable[int] = offer.residents if offer.role else (offer.origin, *offer.residents)
        costs = {resolvers[prefix(name, bits)] for name in names}
        return any(self._rule(Distances(cost, near, to_landmark, reach)) for near in costs)

    # Our neighbours' choices.

    def _wanted_by(self, link: Link, announce: Announce) -> bool:
        landmark = _landmark_of(announce)
        if landmark == link.neighbour:
            theirs: int | None = 0
        elif landmark == self._me:
            theirs = self._their_costs_to_us.get(link, link.cost)
        elif offer := self._offers.get(landmark, {}).get(link):
            theirs = offer.cost
        else:  # It makes us no offer if its own route is by way of us.
            ours = self.landmarks.get(landmark)
            theirs = ours.cost + link.cost if ours else None
        resolvers = self._their_resolvers.get(link, ())
        return self._holds(announce, announce.cost + link.cost, resolvers, theirs)

    def _on_resolvers(self, link: Link, told: Resolvers) -> None:
        if (groups := len(told.costs)) & groups - 1:
            raise MalformedError("a number of groups that is no power of two")
        self._their_resolvers[link] = told.costs
        self._exports.catch_up(link)

    def _on_announce(self, link: Link, offer: Announce) -> None:
        super()._on_announce(link, offer)
        if offer.origin == self._me:
            self._their_costs_to_us[link] = offer.cost
        if offer.role:
            self._stir(offer.origin)

    def _on_withdraw(self, link: Link, withdraw: Withdraw) -> None:
        super()._on_withdraw(link, withdraw)
        if withdraw.origin == self._me:
            self._their_costs_to_us.pop(link, None)
        if withdraw.origin == self._me or withdraw.origin in self.landmarks:
            self._stir(withdraw.origin)

    def _greet(self, link: Link) -> None:
        super()._greet(link)
        if self._resolvers:
            self._links.send(link, Resolvers, Resolvers(self._resolvers))

    def _lose(self, link: Link) -> None:
        self._their_resolvers.pop(link, None)
        self._their_costs_to_us.pop(link, None)
        super()._lose(link)

    # Following the distances as they change.

    def _stir(self, landmark: int) -> None:
        self._stirred.add(landmark)
        self._unsettle()

    def _unsettle(self) -> None:
        self._settling.settle(self._links.lull())

    def _review_rule(self) -> None:
        """Tell of our distances, and apply the rule again wherever one of them has changed."""
        costs = {origin: announce.cost for origin, announce in self.landmarks.items()}
        costs |= {self._me: 0} if self._own.role else {}
        moved = {landmark for landmark, _ in costs.items() ^ self._landmark_costs.items()}
        stirred, self._stirred, self._landmark_costs = self._stirred | moved, set(), costs
        home = NOBODY if self._own.role or self._home not in costs else self._home
        self._originate(_located(_plain(self._own)._replace(reach=costs.get(home, 0)), home))
        resolvers = self._find_resolvers()
        if renewed := resolvers != self._resolvers:
            self._resolvers = resolvers
            self._links.broadcast(Resolvers, Resolvers(resolvers))
        for origin in self._offers.keys() - self.vicinity if renewed or moved else ():
            offers = self._offers[origin].values()
            judged = (offer for offer in offers if offer.residents or not offer.role)
            if any(renewed or _landmark_of(offer) in moved for offer in judged):
                self._dirty.add(origin)
                self._timer.throttle(BATCH)
        for origin, (_, announce) in self.table.items():
            if not announce.role and _landmark_of(announce) in stirred:
                self._exports.reconsider(origin)

    def _find_resolvers(self) -> tuple[int, ...]:
        if self.radius == NO_RADIUS:
            return ()
        costs = [self.radius.cost] * (1 << self._bits)
        for router in self.vicinity & self.table.keys():
            group = prefix(router, self._bits)
            costs[group] = min(costs[group], self.table[router].announce.cost)
        costs[prefix(self._me, self._bits)] = 0
        return tuple(costs)
