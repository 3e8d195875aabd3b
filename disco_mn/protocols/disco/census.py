"""Counting routers and names (§4.1), on the spanning tree.

Each router tells its parent the sum for its own subtree, and the root sends the total back down.
A router first reports when its neighbours agree on the root and its children have reported. So no
router needs the whole network to be calm, only its own links for a moment.

A first total can be wrong, if a subtree changes parents while it is counted. So during the *cold
start* the root corrects every error, and nothing that follows from a total is kept once that is
corrected. The cold start ends by an event and not by a timer: when a router that has a total
gains or loses a link or a host. Word of that goes along with the next sums and totals.

Later, a change travels up one branch. The root sends a new total only if it matters, and routers
use the old one meanwhile.
"""

from collections.abc import Callable
from heapq import nsmallest
from itertools import chain
from typing import TypeVar

from disco_mn.protocols.disco.records import Changed, Count, Tally
from disco_mn.protocols.disco.sizes import group_bits, vicinity_size
from disco_mn.protocols.shared.context import Context
from disco_mn.protocols.shared.links import Link, Links
from disco_mn.protocols.shared.spanning import Spanning
from disco_mn.wire.frames import MalformedError

RANKED = 512
"""Holds the √(n log n) best-connected routers up to n = 18,000."""

MAX_COUNT = 1 << 24
ROUTERS_SLACK = 1 / 32
NAMES_SLACK = 0.1
"""The shares by which the routers may fall, and the names move, before everyone is told."""

SETTLE_AFTER = 0.1
FALL_AFTER = 2.0
"""Seconds, plus a crossing of the network, that the root waits before it sends a new total; and
that a router waits before it uses a lower one, which may be from a part that is rejoining."""

_NOTHING = Count(0, 0, ())
_T = TypeVar("_T", Count, Tally)


class Census:
    """One router's part in counting the network."""

    def __init__(
        self,
        context: Context,
        links: Links,
        tree: Spanning,
        on_change: Callable[[], None],
        landmark_factor: float = 1.0,
        group_factor: float = 1.0,
    ) -> None:
        self.count = _NOTHING
        """The one in use. It has no routers until the first is in."""
        self.cold = True
        """Whether the cold start lasts: this router has heard of no change to the network."""
        self._context, self._links, self._tree = context, links, tree
        self._on_change = on_change
        self._landmark_factor, self._group_factor = landmark_factor, group_factor
        self._names = 1
        self._tokens: tuple[int, ...] = ()
        self._tallies: dict[Link, Tally] = {}
        self._reported: tuple[Link | None, Tally] | None = None
        self._latest = _NOTHING
        self._told: dict[Link, Count] = {}
        self._heard: dict[Link, Count] = {}
        self._told_of_change: set[Link] = set()
        self._exact_until = 0.0
        self._timer = context.timer(self._update)
        self._settle = context.timer(self._publish)
        self._fall = context.timer(self._use_latest)
        self._rejoin = context.timer(self._follow_parent)
        links.handle(Tally, self._on_tally)
        links.handle(Count, self._on_count)
        links.handle(Changed, self._on_changed)
        links.on_down.append(self._on_down)
        links.on_carrier.append(self._end_cold_start)
        links.on_greeted.append(self._changed)
        tree.on_change.append(self._changed)
        self._changed()

    def set_names(self, names: int) -> None:
        if names != self._names:
            self._end_cold_start()
        self._names = names
        self._changed()

    def set_token(self, token: int) -> None:
        """Enter the ranking, which keeps the smallest tokens."""
        self._tokens = (token,)
        self._changed()

    def pending(self) -> list[str]:
        busy = any(timer.armed for timer in (self._timer, self._settle, self._fall, self._rejoin))
        counted = self._reported and self.count.routers
        return ["the estimate of n"] if busy or not counted else []

    def _changed(self) -> None:
        self._timer.within(0)

    def _end_cold_start(self) -> None:
        if self.count.routers:
            self.cold = False

    def _on_changed(self, link: Link, _: Changed) -> None:
        self.cold = False
        self._told_of_change.add(link)

    def _send(self, link: Link, item: Tally | Count) -> None:
        if not self.cold and link not in self._told_of_change:
            self._told_of_change.add(link)
            self._links.send(link, Changed, Changed())
        self._links.send(link, type(item).__name__, item)

    def _on_down(self, link: Link) -> None:
        self._end_cold_start()
        self._told_of_change.discard(link)
        self._tallies.pop(link, None)
        self._told.pop(link, None)
        self._heard.pop(link, None)
        if self._reported and self._reported[0] is link:
            self._reported = (None, self._reported[1])  # The parent has forgotten it.

    def _on_tally(self, link: Link, tally: Tally) -> None:
        self._tallies[link] = _checked(tally)
        self._changed()

    def _on_count(self, link: Link, count: Count) -> None:
        self._heard[link] = _checked(count)
        if link is self._tree.parent:
            self._follow_parent()

    def _follow_parent(self) -> None:
        self._rejoin.cancel()
        if self._tree.parent in self._heard:
            self._adopt(self._heard[self._tree.parent])

    def _update(self) -> None:
        tree, children = self._tree, self._tree.children()
        root = tree.place.root
        below = [t for link in children if (t := self._tallies.get(link)) and t.root == root]
        self._told = {link: self._told[link] for link in children if link in self._told}
        self._pass_down(children)
        if tree.parent and self._heard.get(tree.parent, self._latest) != self._latest:
            # A parent that saw us leave will tell us afresh. If it did not, its last word stands.
            self._rejoin.within(SETTLE_AFTER + self._links.crossing())
        if not (self._reported and self._reported[1].root == root):
            self._reported = None
            self._settle.cancel()
            if len(below) < len(children) or not tree.steady() or self._links.greeting():
                return
        tally = Tally(
            root,
            min(1 + sum(t.routers for t in below), MAX_COUNT),
            min(self._names + sum(t.names for t in below), MAX_COUNT),
            tuple(nsmallest(RANKED, {*self._tokens, *chain(*(t.tokens for t in below))})),
        )
        if self._reported != (tree.parent, tally):
            self._reported = (tree.parent, tally)
            if tree.parent:
                self._send(tree.parent, tally)
            elif root == self._context.me:
                self._review()

    def _total(self) -> Count:
        assert self._reported
        _, routers, names, tokens = self._reported[1]
        return Count(
            routers, names, tokens[: 2 * vicinity_size(routers, self._landmark_factor) + 1]
        )

    def _review(self) -> None:
        """At the root."""
        if not self._latest.routers:
            self._publish()
        elif self._matters(self._total(), self._latest):
            self._settle.within(SETTLE_AFTER + self._links.crossing())
        else:
            self._settle.cancel()

    def _matters(self, new: Count, old: Count) -> bool:
        if self.cold:
            return new != old
        # A subtree that was changing parents may have been counted twice in the last total.
        slack = ROUTERS_SLACK if self._context.clock.now > self._exact_until else 0
        bits, bits_before = (
            group_bits(old.routers, c.names, self._group_factor) for c in (new, old)
        )
        kept = min(len(new.tokens), len(old.tokens))
        return (
            not old.routers * (1 - slack) <= new.routers <= old.routers
            or abs(new.names - old.names) > old.names * NAMES_SLACK
            or bits > bits_before
            or new.tokens[:kept] != old.tokens[:kept]
        )

    def _publish(self) -> None:
        self._exact_until = self._context.clock.now + 2 * (SETTLE_AFTER + self._links.crossing())
        self._adopt(self._total())

    def _adopt(self, count: Count) -> None:
        self._latest = count
        self._pass_down(self._tree.children())
        if count.routers >= self.count.routers * (1 - ROUTERS_SLACK):
            self._use_latest()
        else:
            self._fall.within(FALL_AFTER + self._links.crossing())

    def _pass_down(self, children: list[Link]) -> None:
        for link in children if self._latest.routers else ():
            if self._told.get(link) != self._latest:
                self._told[link] = self._latest
                self._send(link, self._latest)

    def _use_latest(self) -> None:
        self._fall.cancel()
        if self._latest != self.count:
            self.count = self._latest
            self._on_change()


def _checked(item: _T) -> _T:
    if not 0 < item.routers <= item.names <= MAX_COUNT or len(item.tokens) > RANKED:
        raise MalformedError("a count beyond the limits")
    return item
