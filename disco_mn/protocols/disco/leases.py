"""What this router keeps in the database: its names, and the keys that it watches (§4.3)."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

from disco_mn.protocols.disco.database import LIFETIME, REFRESH
from disco_mn.protocols.disco.records import Binding, Neighbours, Register, Release, Suspect, Watch
from disco_mn.protocols.shared.address import NO_ADDRESS, Address
from disco_mn.protocols.shared.context import BATCH, Context
from disco_mn.protocols.shared.courier import Courier
from disco_mn.protocols.shared.links import Links
from disco_mn.protocols.shared.ring import Ring
from disco_mn.wire.names import NOBODY

RESTAMP = 1800.0
"""Seconds between new versions of an unchanged binding, which keep it alive in its group."""

ASK_AGAIN = 30.0
"""Seconds after which a watch that has had no answer is made anew. A landmark gives up on a router
that it cannot reach, as it cannot reach one that has no address yet."""


class _Lease(NamedTuple):
    owner: int
    term: int
    register: Register | None
    watch: Watch | None


class Leases:
    """Keeps a router's own entries in the landmarks' database alive."""

    def __init__(self, context: Context, links: Links, courier: Courier) -> None:
        self.bindings: dict[int, Binding] = {}
        """The current binding of each resident name."""
        self.on_bind: list[Callable[[Binding, bool], None]] = []
        """Told of each new binding, and whether only its version is new."""
        self.answers: dict[int, Neighbours] = {}
        """For each key that is watched, once its landmark has answered."""
        self.on_answer: list[Callable[[int], None]] = []
        self._context = context
        self._links = links
        self._courier = courier
        self._terms: dict[int, int] = {}
        self._ring = Ring()
        self._names = frozenset([context.me])
        self._address = NO_ADDRESS
        self._watches: set[int] = set()
        self._watches_of: dict[type, set[int]] = {}
        self._held: dict[int, _Lease] = {}
        self._to_release: dict[tuple[int, int], float] = {}
        """Keys left at landmarks that are out of reach, and when they lapse there anyway."""
        self._timer = context.timer(self._update)
        self._unanswered: set[int] = set()
        self._asking_again = context.timer(self._ask_again)
        courier.handle(Neighbours, self._on_neighbours)
        courier.on_failure.append(self._on_failure)
        context.every(REFRESH, self.renew, "Leases.renew")
        context.every(RESTAMP, self._restamp, "Leases._restamp")

    def owner(self, key: int) -> int:
        """The landmark that holds ``key``, by consistent hashing."""
        return self._ring.at_or_after(key) if self._ring else NOBODY

    def locate(self, terms: dict[int, int], address: Address) -> None:
        """Take the landmarks, each with its term, and this router's address."""
        if (terms, address) != (self._terms, self._address):
            for gone in self._terms.keys() - terms.keys():
                self._courier.excuse(gone, Register, Watch, Release)
            for back in terms.keys() - self._terms.keys():
                self._courier.expect(back)
            self._terms, self._ring, self._address = terms, Ring(terms), address
            self._changed(BATCH)

    def set_names(self, names: frozenset[int]) -> None:
        self._names = names
        self._changed(0)

    def set_watches(self, part: type, keys: Iterable[int]) -> None:
        """Replace the keys that one part of the router watches."""
        self._watches_of[part] = set(keys)
        self._watches = set().union(*self._watches_of.values())
        self._changed(BATCH)

    def suspect(self, router: int) -> None:
        """Tell the database that a router which it named does not answer."""
        if owner := self.owner(router):
            self._courier.post(owner, router, Suspect(router))

    def holder(self, key: int) -> int:
        """The landmark that was last given ``key``."""
        return self._held[key].owner if key in self._held else NOBODY

    def renew(self) -> None:
        for key, lease in self._held.items():
            self._post(key, lease, routine=True)

    def pending(self) -> list[str]:
        waits = ["registrations"] if self._timer.armed else []
        return waits + ["the database's answers"] * bool(self._unanswered)

    def _changed(self, delay: float) -> None:
        if self._held:
            self._timer.within(delay)
        elif self._ring:  # At boot each further landmark would move some keys.
            self._timer.settle(self._links.lull())

    def _on_neighbours(self, sender: int, answer: Neighbours) -> None:
        # An answer from a landmark that has since lost the key would undo the new owner's.
        if answer.key in self._watches and sender == self.holder(answer.key):
            self.answers[answer.key] = answer
            self._unanswered.discard(answer.key)
            if not self._unanswered:
                self._asking_again.cancel()
            for listener in self.on_answer:
                listener(answer.key)

    def _restamp(self) -> None:
        for binding in self.bindings.values():
            self._bind(binding._replace(version=self._context.stamp()), routine=True)
        self._update(routine=True)

    def _bind(self, binding: Binding, routine: bool) -> None:
        self.bindings[binding.name] = binding
        for listener in self.on_bind:
            listener(binding, routine)

    def _update(self, routine: bool = False) -> None:
        self.bindings = {name: b for name, b in self.bindings.items() if name in self._names}
        for name in self._names if self._address.usable else ():
            old = self.bindings.get(name)
            if old is None or (old.landmark, old.route) != self._address:
                stamp = self._context.stamp()
                self._bind(Binding(name, stamp, 0, self._context.me, *self._address), routine=False)
        keys = self.bindings.keys() | self._watches if self._ring else set()
        held, self._held = self._held, {key: self._lease(key, self._held.get(key)) for key in keys}
        self.answers = {key: a for key, a in self.answers.items() if key in self._watches}
        self._unanswered &= {key for key, lease in self._held.items() if lease.watch}
        now = self._context.clock.now
        for key, lease in held.items():
            if self.holder(key) != lease.owner:
                self._to_release[key, lease.owner] = now + LIFETIME
                self._courier.recall(lease.owner, Register, key)
                self._courier.recall(lease.owner, Watch, key)
        for (key, owner), lapses in list(self._to_release.items()):
            if owner in self._terms or lapses < now:
                del self._to_release[key, owner]
            if owner in self._terms and owner != self.holder(key):
                self._courier.post(owner, key, Release(key))
        for key, lease in self._held.items():
            if lease != held.get(key):
                self._post(key, lease, routine=routine)

    def _lease(self, key: int, old: _Lease | None) -> _Lease:
        owner, binding = self.owner(key), self.bindings.get(key)
        register = binding and Register(key, binding.version, binding.landmark, binding.route)
        term, watch = self._terms[owner], None
        if key in self._watches:
            # A new stamp makes the owner answer, even if it thinks that we know.
            kept = old.watch if old and (old.owner, old.term) == (owner, term) else None
            watch = kept or self._new_watch(key)
        return _Lease(owner, term, register, watch)

    def _new_watch(self, key: int) -> Watch:
        self._unanswered.add(key)
        self._asking_again.restart(ASK_AGAIN + 4 * self._links.crossing())
        return Watch(key, self._context.stamp())

    def _ask_again(self) -> None:
        for key in sorted(self._unanswered):
            self._held[key] = self._held[key]._replace(watch=self._new_watch(key))
            self._post(key, self._held[key], routine=False)

    def _post(self, key: int, lease: _Lease, *, routine: bool) -> None:
        self._courier.recall(lease.owner, Release, key)
        for item in filter(None, (lease.register, lease.watch)):
            self._courier.post(lease.owner, key, item, routine=routine)

    def _on_failure(self, peer: int) -> None:
        for key, lease in self._held.items():
            if lease.owner == peer:
                self._post(key, lease, routine=False)
