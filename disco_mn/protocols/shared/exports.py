"""Which neighbour is told which route.

A landmark's route goes to all. Any other goes only to a neighbour whose *radius* takes it in, as
§4.2 of the Disco paper suggests. Until a neighbour's vicinity is full it has no radius, so new
routes go out a few at a time, nearest first, and its radius can catch up and stop the rest.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from disco_mn.protocols.shared.announcements import Announce, Radius, SeqnoRequest, Withdraw
from disco_mn.protocols.shared.context import Context
from disco_mn.protocols.shared.links import Link, Links
from disco_mn.wire.names import NAME_SPACE, tie_break

NO_RADIUS = Radius(NAME_SPACE - 1, NAME_SPACE - 1)
LEAST_BURST = 8


class Entry(NamedTuple):
    """A chosen route: the link it leaves by, and the announcement that we make of it."""

    link: Link
    announce: Announce


@dataclass(slots=True)
class _Listener:
    radius: Radius = NO_RADIUS
    told: set[int] = field(default_factory=set)
    """The origins for which it holds an offer of ours."""
    owed: set[int] = field(default_factory=set)
    asked: dict[int, int] = field(default_factory=dict)
    """For some of those that it was told: the sequence number that it waits for."""


class Exports:
    """Decides which of a router's routes each neighbour is told, and tells it."""

    def __init__(self, context: Context, links: Links, table: Mapping[int, Entry]) -> None:
        self.size: int | None = None
        """Of a vicinity, where neighbours have one."""
        self.by_reach = False
        """If set, the origin says how far its route is wanted, as in S4."""
        self.also_wanted: Callable[[Link, Announce], bool] | None = None
        """Says whether a neighbour wants a route from beyond its radius."""
        self._links, self._table = links, table
        self._listeners: dict[Link, _Listener] = {}
        self._timer = context.timer(self._release)
        links.handle(Radius, self._on_radius)
        links.on_up.append(self._on_up)
        links.on_down.append(self._on_down)

    @property
    def busy(self) -> bool:
        return self._timer.armed

    def update(self, origin: int, old: Entry | None) -> None:
        """Pass on a change to the table."""
        entry = self._table.get(origin)
        # A new sequence number alone is news only to those who asked for it.
        news = not (old and entry and old.announce[2:] == entry.announce[2:])
        self._offer(origin, self._listeners, news)

    def take_request(self, link: Link, request: SeqnoRequest) -> None:
        """Send the route once it has that sequence number, which may be now."""
        listener = self._listeners[link]
        if request.origin in listener.told:
            listener.asked[request.origin] = request.seqno
            self._offer(request.origin, {link: listener}, news=False)

    def repeat(self, link: Link, origin: int | None) -> None:
        """Send again what a neighbour should hold: for one origin, or for all."""
        told = self._listeners[link].told
        for again in list(told) if origin is None else told & {origin}:
            self._links.send(link, again, self._table[again].announce)

    def catch_up(self, link: Link) -> None:
        """Send a neighbour whatever it has come to want."""
        listener = self._listeners[link]
        for origin in self._table.keys() - listener.told:
            self._offer(origin, {link: listener}, news=False)

    def reconsider(self, origin: int) -> None:
        """Send one route to whichever neighbours have come to want it."""
        self._offer(origin, self._listeners, news=False)

    def _offer(self, origin: int, listeners: Mapping[Link, _Listener], news: bool) -> None:
        via, announce = self._table.get(origin) or (None, None)
        everywhere = bool(announce and announce.role)
        paced = bool(self.size) and not everywhere
        seqno = announce.seqno if announce else math.inf
        send, withdraw = [], []
        for link, listener in listeners.items():
            told = origin in listener.told
            answered = origin in listener.asked and listener.asked[origin] <= seqno
            if answered:
                del listener.asked[origin]
            if told and not news and not answered and link is not via:
                continue
            wanted = everywhere or (announce and self._wants(link, listener, announce))
            if link is via or not wanted:
                if told:
                    listener.told.remove(origin)
                    withdraw.append(link)
            elif paced and not told:
                listener.owed.add(origin)
                self._timer.throttle(0)
            else:
                listener.told.add(origin)
                send.append(link)
        if announce and send:
            self._links.send_each(send, origin, announce)
        if withdraw:
            self._links.send_each(withdraw, origin, Withdraw(origin))

    def _wants(self, link: Link, listener: _Listener, announce: Announce) -> bool:
        if announce.role:
            return True
        cost = announce.cost + link.cost
        if self.by_reach:
            return cost <= announce.reach
        farthest, tie = listener.radius
        if cost < farthest or (cost == farthest and tie_break(announce.origin) <= tie):
            return True
        return self.also_wanted is not None and self.also_wanted(link, announce)

    def _release(self) -> None:
        """Send each neighbour twice its share of a vicinity, if all were as well linked as we."""
        table, batches = self._table, dict[int, list[Link]]()
        burst = max(LEAST_BURST, math.ceil(2 * (self.size or 0) / (len(self._listeners) or 1)))
        for link, listener in self._listeners.items():
            due = sorted(
                (entry.announce.cost, tie_break(origin), origin)
                for origin in listener.owed - listener.told
                if (entry := table.get(origin))
                and entry.link is not link
                and self._wants(link, listener, entry.announce)
            )
            listener.owed = {origin for _, _, origin in due[burst:]}
            for _, _, origin in due[:burst]:
                listener.told.add(origin)
                batches.setdefault(origin, []).append(link)
        for origin, links in batches.items():
            self._links.send_each(links, origin, table[origin].announce)
        if any(listener.owed for listener in self._listeners.values()):
            self._timer.restart(3 * self._links.pace())

    def _on_radius(self, link: Link, radius: Radius) -> None:
        listener = self._listeners[link]
        wider, listener.radius = radius > listener.radius, radius
        if wider:
            self.catch_up(link)

    def _on_up(self, link: Link) -> None:
        self._listeners[link] = _Listener()
        self.catch_up(link)

    def _on_down(self, link: Link) -> None:
        del self._listeners[link]
