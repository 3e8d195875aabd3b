"""A landmark's part of the name resolution database (§4.3).

A landmark owns the keys from the previous landmark's name, exclusive, up to its own. Both ends
of that arc are routers, so it can name the routers on either side of any key that it owns.
"""

from dataclasses import dataclass

from disco_mn.protocols.disco.records import Neighbours, Register, Release, Suspect, Watch
from disco_mn.protocols.shared.address import NO_ADDRESS, Address
from disco_mn.protocols.shared.context import BATCH, Context
from disco_mn.protocols.shared.courier import Courier
from disco_mn.protocols.shared.links import Links
from disco_mn.protocols.shared.ring import Ring
from disco_mn.wire.labels import NO_ROUTE

REFRESH = 120.0
LIFETIME = 3 * REFRESH + 1
"""Soft state is renewed every REFRESH seconds, and survives two lost renewals."""

MAX_ENTRIES = 1 << 16


@dataclass(slots=True)
class _Registration:
    router: int
    version: int
    address: Address
    expires: float
    doubted: bool = False
    """A doubted router is still looked up, but no longer offered as an overlay neighbour."""


@dataclass(slots=True)
class _Watcher:
    stamp: int
    expires: float = 0.0
    told: tuple[Neighbours, int, int] | None = None
    """With the lives of both routers. One that has restarted has lost its links, so is news."""


class Database:
    """One landmark's share of the database that maps names to addresses."""

    def __init__(self, context: Context, links: Links, courier: Courier) -> None:
        self.names: dict[int, _Registration] = {}
        self._context = context
        self._links = links
        self._courier = courier
        self._landmarks: dict[int, int] = {}
        self._serving = False
        self._filling = True
        self._watchers: dict[tuple[int, int], _Watcher] = {}
        self._timer = context.timer(self._answer)
        courier.handle(Register, self._on_register)
        courier.handle(Release, self._on_release)
        courier.handle(Watch, self._on_watch)
        courier.on_failure.append(self._on_failure)
        context.every(REFRESH, self._expire, "Database._expire")

    def set_landmarks(self, landmarks: dict[int, int]) -> None:
        """Each with its term."""
        self._landmarks = landmarks
        self._serving = self._context.me in landmarks
        if self._serving:
            self._changed()
        else:
            self.names.clear()
            self._watchers.clear()
            self._filling = True

    def look_up(self, name: int) -> Address:
        return self.names[name].address if name in self.names else NO_ADDRESS

    def doubt(self, router: int) -> None:
        """Pass a router over until it next registers, and give it the chance to do so now."""
        entry = self.names.get(router)
        if entry and not entry.doubted:
            entry.doubted = True
            self._courier.post(router, router, Suspect(router), entry.address, routine=True)
            self._courier.excuse(router, Neighbours)
            self._changed()

    def pending(self) -> list[str]:
        return ["answers to watchers"] if self._timer.armed else []

    def _changed(self) -> None:
        self._context.lessons += 1
        if not self._filling:
            self._timer.within(BATCH)
        elif self._watchers:  # Early answers would open overlay links that are soon closed again.
            self._timer.settle(self._links.lull())

    def _has_room(self) -> bool:
        if full := len(self.names) + len(self._watchers) >= MAX_ENTRIES:
            self._context.counters["drop.table-full"] += 1
        return self._serving and not full

    def _on_register(self, sender: int, register: Register) -> None:
        old = self.names.get(register.name)
        address = Address(register.landmark, register.route)
        if address.usable and (register.version >= old.version if old else self._has_room()):
            expires = self._context.clock.now + LIFETIME
            self.names[register.name] = _Registration(sender, register.version, address, expires)
            if old and old.doubted:
                self._courier.expect(sender)
            if not old or old.doubted or old.address != address:
                self._changed()

    def _on_release(self, sender: int, release: Release) -> None:
        self._watchers.pop((release.key, sender), None)
        if release.key in self.names and self.names[release.key].router == sender:
            del self.names[release.key]
            self._changed()

    def _on_watch(self, sender: int, watch: Watch) -> None:
        watcher = self._watchers.get((watch.key, sender))
        if watcher is None and not self._has_room():
            return
        if watcher is None or watcher.stamp != watch.stamp:
            watcher = self._watchers[watch.key, sender] = _Watcher(watch.stamp)
            self._changed()
        watcher.expires = self._context.clock.now + LIFETIME

    def _on_failure(self, peer: int) -> None:
        # If the peer lives, its next renewal makes it a new watcher, which is told everything.
        self._watchers = {key: w for key, w in self._watchers.items() if key[1] != peer}
        self.doubt(peer)

    def _answer(self) -> None:
        self._filling = not self._serving
        ring = {
            name: entry.address
            for name, entry in self.names.items()
            if name == entry.router and not entry.doubted
        }
        ring.update((landmark, Address(landmark, NO_ROUTE)) for landmark in self._landmarks)
        order = Ring(ring)
        for (key, router), watcher in self._watchers.items():
            below, above = order.at_or_before(key - 1), order.at_or_after(key)
            low, high = ring[below], ring[above]
            answer = Neighbours(
                key, below, low.landmark, above, high.landmark, low.route, high.route
            )
            if (news := (answer, self._life(below), self._life(above))) != watcher.told:
                watcher.told = news
                doubted = router in self.names and self.names[router].doubted
                self._courier.post(router, key, answer, routine=doubted)

    def _life(self, router: int) -> int:
        """A number that changes when a router restarts."""
        own_watch = self._watchers.get((router, router))
        return self._landmarks.get(router) or (own_watch.stamp if own_watch else 0)

    def _expire(self) -> None:
        now, before = self._context.clock.now, len(self.names)
        self.names = {name: e for name, e in self.names.items() if e.expires > now}
        self._watchers = {key: w for key, w in self._watchers.items() if w.expires > now}
        if len(self.names) < before:
            self._changed()
