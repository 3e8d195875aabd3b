"""Stretch 7 for any names: a router takes on each group that has no member in its vicinity.

The bound needs a router within the vicinity that knows the destination's address. The paper has
one with high probability. Here, a router that has none becomes that router itself: it finds a
member through the database, and *follows* it, which brings it all the group's bindings.

A group may have hosts but no router. Its bindings are then with the two routers on either side
of it, and one of those is followed.
"""

from collections.abc import Iterable
from typing import NamedTuple

from disco_mn.protocols.disco.database import LIFETIME, MAX_ENTRIES, REFRESH
from disco_mn.protocols.disco.group import Group
from disco_mn.protocols.disco.leases import Leases
from disco_mn.protocols.disco.records import Follow, Listing, Neighbours
from disco_mn.protocols.disco.sizes import prefix
from disco_mn.protocols.shared.address import Address
from disco_mn.protocols.shared.context import Context
from disco_mn.protocols.shared.courier import Courier
from disco_mn.protocols.shared.links import Links
from disco_mn.wire.names import NAME_BITS, NAME_SPACE

TAKE_ON_AFTER = 0.2
"""Seconds, plus four round trips, for which the vicinity must have lacked a group."""


class _Source(NamedTuple):
    router: int
    address: Address
    request: Follow


class _Follower(NamedTuple):
    request: Follow
    expires: float


class Cover:
    """The groups that a router stores beside its own, as its vicinity has no member of them."""

    def __init__(
        self, context: Context, links: Links, courier: Courier, leases: Leases, group: Group
    ) -> None:
        self._context, self._links, self._courier = context, links, courier
        self._leases, self._group = leases, group
        self._missing: set[int] = set()
        self._keys: set[int] = set()
        """One in each group that we have taken on. Each router picks its own, to share the load."""
        self._sources: dict[int, _Source] = {}
        self._followers: dict[tuple[int, int], _Follower] = {}
        self._timer = context.timer(lambda: self._take_on(self._missing))
        courier.handle(Follow, self._on_follow)
        courier.on_failure.append(self._on_failure)
        leases.on_answer.append(self._on_answer)
        group.on_listing.append(self._on_listing)
        context.every(REFRESH, self._renew, "Cover._renew")

    def review(self, vicinity: Iterable[int]) -> None:
        """Call when the vicinity or the length of the prefix has changed."""
        shift = NAME_BITS - self._group.bits
        present = {router >> shift for router in vicinity} | {self._context.me >> shift}
        missing = set(range(1 << self._group.bits)) - present
        self._take_on(self._group.taken_on & missing)
        if missing == self._group.taken_on:
            self._timer.cancel()
        elif missing != self._missing or not self._timer.armed:
            self._timer.restart(TAKE_ON_AFTER + 4 * self._links.round_trip())
        self._missing = missing

    def pending(self) -> list[str]:
        return ["a member of every group in the vicinity"] if self._timer.armed else []

    # Following.

    def _take_on(self, prefixes: set[int]) -> None:
        bits = self._group.bits
        span = NAME_SPACE >> bits
        keys = {start * span + self._context.me % span for start in prefixes}
        for key, source in list(self._sources.items()):
            if key not in keys or source.request.bits != bits:
                self._leave(key)
        if (keys, prefixes) != (self._keys, self._group.taken_on):
            self._keys = keys
            self._group.take_on(prefixes)
            self._leases.set_watches(Cover, keys)
            for key in keys - self._sources.keys():
                self._on_answer(key)

    def _on_answer(self, key: int) -> None:
        answer, bits = self._leases.answers.get(key), self._group.bits
        if answer and key in self._keys:
            router, address = _nearest_holder(answer, bits)
            if key in self._sources and self._sources[key].router != router:
                self._leave(key)
            old = self._sources.get(key)
            request = old.request if old else Follow(key, self._context.stamp(), bits)
            self._sources[key] = _Source(router, address, request)
            # Sent again to the same router, since a repeated answer may mean that it restarted.
            self._courier.post(router, key, request, address)

    def _leave(self, key: int) -> None:
        router, address, request = self._sources.pop(key)
        self._courier.post(router, key, request._replace(stamp=0), address, routine=True)
        if all(source.router != router for source in self._sources.values()):
            self._courier.excuse(router, Follow)

    # Being followed.

    def _on_follow(self, sender: int, request: Follow) -> None:
        old = self._followers.pop((sender, request.key), None)
        if len(self._followers) >= MAX_ENTRIES:
            self._context.counters["drop.table-full"] += 1
        elif request.stamp and request.bits < NAME_BITS:
            expires = self._context.clock.now + LIFETIME
            self._followers[sender, request.key] = _Follower(request, expires)
            if not old or old.request != request:
                for stored in self._group.names.values():
                    self._pass_on(sender, request, stored.listing, routine=False)

    def _on_listing(self, listing: Listing, routine: bool) -> None:
        for (router, _), follower in self._followers.items():
            self._pass_on(router, follower.request, listing, routine)

    def _pass_on(self, router: int, request: Follow, listing: Listing, routine: bool) -> None:
        if prefix(listing.name, request.bits) == prefix(request.key, request.bits):
            self._courier.post(router, listing.name, listing.passed_on(), routine=routine)

    def _on_failure(self, peer: int) -> None:
        self._followers = {k: f for k, f in self._followers.items() if k[0] != peer}
        for key, source in list(self._sources.items()):
            if source.router == peer:
                self._leases.suspect(peer)
                self._on_answer(key)

    def _renew(self) -> None:
        now = self._context.clock.now
        self._followers = {key: f for key, f in self._followers.items() if f.expires > now}
        for key, (router, address, request) in self._sources.items():
            self._courier.post(router, key, request, address, routine=True)


def _nearest_holder(answer: Neighbours, bits: int) -> tuple[int, Address]:
    """A member of the key's group. If neither side is one, it has none, and either will do."""
    if prefix(answer.below, bits) == prefix(answer.key, bits):
        return answer.below, Address(answer.below_landmark, answer.below_route)
    return answer.above, Address(answer.above_landmark, answer.above_route)
