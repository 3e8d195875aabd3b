"""Sloppy groups and their overlay (§4.4).

A router stores the address of every name that shares its first k bits. Bindings spread over
links to the successor, the predecessor and a few fingers, always away from the name they bind,
so they cannot circle. A host's name enters at the two routers between which it falls.
"""

from collections.abc import Callable
from dataclasses import dataclass

from disco_mn.protocols.disco.database import LIFETIME, MAX_ENTRIES, REFRESH
from disco_mn.protocols.disco.leases import RESTAMP, Leases
from disco_mn.protocols.disco.records import Binding, Listing, Peer
from disco_mn.protocols.disco.sizes import prefix
from disco_mn.protocols.shared.address import NO_ADDRESS, Address
from disco_mn.protocols.shared.context import Context
from disco_mn.protocols.shared.courier import Courier
from disco_mn.wire.names import NAME_BITS, NAME_SPACE
from disco_mn.wire.records import Record

BINDING_LIFETIME = 2 * RESTAMP + 60
MAX_PEERS = 256


@dataclass(slots=True)
class _Stored:
    listing: Listing
    expires: float
    handed: bool
    """A host's, from its own router. Kept even outside our group, which may yet widen."""


@dataclass(slots=True)
class _Peering:
    our_stamp: int = 0
    """Non-zero while we want the link."""
    their_stamp: int = 0
    expires: float = 0.0


class Group:
    """The addresses of a router's sloppy group, and the overlay links that spread them."""

    def __init__(self, context: Context, courier: Courier, leases: Leases, fingers: int) -> None:
        self.bits = 0
        self.names: dict[int, _Stored] = {}
        self.peers: dict[int, _Peering] = {}
        self.taken_on: set[int] = set()
        """The prefixes of other groups whose names we store too."""
        self.on_listing: list[Callable[[Listing, bool], None]] = []
        """Told of each one that is stored, and whether only its version is new."""
        self._context = context
        self._me = context.me
        self._after_me = (context.me + 1) % NAME_SPACE
        self._courier = courier
        self._leases = leases
        self._finger_count = fingers
        self._n = 0
        self._fingers: list[int] = []
        self._hosts: frozenset[int] = frozenset()
        self._watched: set[int] = set()
        self._hints: dict[int, Address] = {}
        courier.handle(Peer, self._on_peer)
        courier.handle(Binding, self._on_binding)
        courier.handle(Listing, lambda _, listing: self._store(listing, handed=False))
        courier.on_failure.append(self._on_failure)
        leases.on_answer.append(self._on_answer)
        leases.on_bind.append(self._on_own_binding)
        context.every(REFRESH, self._renew, "Group._renew")

    def includes(self, name: int) -> bool:
        return not (name ^ self._me) >> NAME_BITS - self.bits

    def holds(self, name: int) -> bool:
        return self.includes(name) or prefix(name, self.bits) in self.taken_on

    def table(self) -> dict[int, Listing]:
        """The listings that this router answers for. It keeps the others only to pass them on."""
        return {name: stored.listing for name, stored in self.names.items() if self.holds(name)}

    def look_up(self, name: int) -> Address:
        stored = self.names.get(name)
        if stored and self.holds(name):
            return Address(stored.listing.landmark, stored.listing.route)
        return NO_ADDRESS

    def take_on(self, prefixes: set[int]) -> None:
        self.taken_on = prefixes
        self.names = {k: s for k, s in self.names.items() if s.handed or self.holds(k)}

    def set_size(self, n: int, bits: int, cold: bool) -> None:
        """Fingers are drawn for a new prefix, and during the ``cold`` start for a new n too."""
        resized = not self._n or bits != self.bits
        if resized:
            self._set_prefix(bits)
        if resized or (cold and n != self._n):
            self._n = n
            self._fingers = self._draw_fingers()
            self._watch()

    def set_names(self, names: frozenset[int]) -> None:
        self._hosts = names - {self._me}
        self._watch()

    def _set_prefix(self, bits: int) -> None:
        self.bits = bits
        self._context.log(f"the group prefix is now {self.bits} bits")
        self.take_on(set())
        # Opening every link anew makes the peers repeat what we may have turned away before.
        self.peers = {peer: p for peer, p in self.peers.items() if self.includes(peer)}
        for peer, peering in self.peers.items():
            if peering.our_stamp:
                self._open(peer)

    def _draw_fingers(self) -> list[int]:
        """Keys in the group, each as likely as the inverse of its distance (as in Symphony)."""
        span = NAME_SPACE >> self.bits
        start = self._me - self._me % span
        random = self._context.random(f"fingers/{self.bits}")
        members = max(2, self._n >> self.bits)
        steps = [
            random.choice((-1, 1)) * int(span / 2 * members ** -random.random())
            for _ in range(self._finger_count)
        ]
        return [start + (self._me + step) % span for step in steps]

    def _watch(self) -> None:
        if self._n:
            self._watched = {self._me, self._after_me, *self._fingers, *self._hosts}
            self._leases.set_watches(Group, self._watched)
            self._relink()

    def _on_answer(self, key: int) -> None:
        if key in self._watched:
            self._relink()
            self._hand_over(key, routine=False)

    def _relink(self) -> None:
        known = self._hints.keys()
        self._hints = {}
        wanted = set()
        for key, answer in self._leases.answers.items():
            if key not in self._watched:
                continue
            self._hints[answer.below] = Address(answer.below_landmark, answer.below_route)
            self._hints[answer.above] = Address(answer.above_landmark, answer.above_route)
            if key == self._me:
                wanted.add(answer.below)
            elif key == self._after_me:
                wanted.add(answer.above)
            elif key in self._fingers:
                sides = [r for r in (answer.below, answer.above) if self._eligible(r)]
                wanted.update(sorted(sides, key=lambda router: abs(router - key))[:1])
        for peer, peering in list(self.peers.items()):
            if peering.our_stamp and peer not in wanted:
                peering.our_stamp = 0
                self._post(peer, None, Peer(0), routine=True)
                if not peering.their_stamp:
                    del self.peers[peer]
        for router in known - self._hints.keys() - self.peers.keys():
            self._courier.excuse(router, Binding, Listing, Peer)
        for peer in filter(self._eligible, wanted):
            if not self.peers.setdefault(peer, _Peering()).our_stamp:
                self._open(peer)

    def _eligible(self, router: int) -> bool:
        return router != self._me and self.includes(router)

    def _open(self, peer: int) -> None:
        stamp = self.peers[peer].our_stamp = self._context.stamp()
        self._post(peer, None, Peer(stamp))
        self._replay(peer)

    def _on_peer(self, sender: int, request: Peer) -> None:
        if not self._eligible(sender) or (
            sender not in self.peers and len(self.peers) >= MAX_PEERS
        ):
            return
        peering = self.peers.setdefault(sender, _Peering())
        fresh, peering.their_stamp = request.stamp != peering.their_stamp, request.stamp
        peering.expires = self._context.clock.now + LIFETIME
        if request.stamp and fresh:
            self._replay(sender)
        elif not request.stamp and not peering.our_stamp:
            del self.peers[sender]

    def _replay(self, peer: int) -> None:
        for name, stored in self.names.items():
            if self._flows_to(name, peer):
                self._post(peer, name, stored.listing.passed_on())

    def _flows_to(self, name: int, peer: int) -> bool:
        return (name <= self._me < peer or peer < self._me <= name) and self.includes(name)

    def _on_own_binding(self, binding: Binding, routine: bool) -> None:
        if binding.name == self._me:
            self._store(binding.listing(), handed=False)
        else:
            self._hand_over(binding.name, routine)

    def _hand_over(self, host: int, routine: bool) -> None:
        binding, answer = self._leases.bindings.get(host), self._leases.answers.get(host)
        if binding and answer and host != self._me:
            for router in {answer.below, answer.above}:
                self._post(router, host, binding._replace(hops=1), routine=routine)

    def _on_binding(self, sender: int, binding: Binding) -> None:
        self._store(binding.listing(), handed=sender == binding.router != binding.name)

    def _store(self, listing: Listing, handed: bool) -> None:
        name, version, _, landmark, route = listing
        old = self.names.get(name)
        if old and version <= old.listing.version:
            old.handed |= handed
            return
        if not Address(landmark, route).usable or not (handed or self.holds(name)):
            return
        if not old and len(self.names) >= MAX_ENTRIES:
            self._context.counters["drop.table-full"] += 1
            return
        routine = old is not None and (old.listing.landmark, old.listing.route) == (landmark, route)
        self.names[name] = _Stored(listing, self._context.clock.now + BINDING_LIFETIME, handed)
        self._context.lessons += not routine
        onward = listing.passed_on()
        for peer in self.peers:
            if self._flows_to(name, peer):
                self._post(peer, name, onward, routine=routine)
        for listener in self.on_listing:
            listener(listing, routine)

    def _post(self, peer: int, key: int | None, item: Record, *, routine: bool = False) -> None:
        address = self._hints.get(peer) or self.look_up(peer)
        self._courier.post(peer, key, item, address, routine=routine)

    def _on_failure(self, peer: int) -> None:
        self.peers.pop(peer, None)
        if peer in self._hints:
            self._leases.suspect(peer)
            self._relink()
            for host in self._hosts:
                self._hand_over(host, routine=False)

    def _renew(self) -> None:
        now = self._context.clock.now
        self.names = {name: s for name, s in self.names.items() if s.expires > now}
        self.peers = {peer: p for peer, p in self.peers.items() if p.our_stamp or p.expires > now}
        for peer, peering in self.peers.items():
            if peering.our_stamp:
                self._post(peer, None, Peer(peering.our_stamp), routine=True)
