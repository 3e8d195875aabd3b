"""Joining and leaving the ring (§2.2).

Each resident ID holds pointers to the nearest IDs on both sides, and they hold one to it. Over
each pointer, its two ends tell each other the nearest IDs that they know of. Such hearsay is
never used for forwarding: it only prompts a Join, which the ID's own router must answer with a
proof. A joining ID therefore walks to its place, and a dead one cannot linger.

The walk starts from the routers' own IDs, which the map carries. No pointer may skip one of
those, so however the network was partitioned, the pointers end as one ring.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

from disco_mn.protocols.rofl.keys import Proof, is_proven
from disco_mn.protocols.rofl.linkstate import Map
from disco_mn.protocols.rofl.records import Join, Teardown
from disco_mn.protocols.shared.context import BATCH, Context
from disco_mn.protocols.shared.courier import Courier
from disco_mn.protocols.shared.ring import Ring, gap

RETRY = 0.5
MAX_HINTS = 64
"""As many as fit in one parcel."""

Seat = tuple[int, int]
"""An ID, and a router at which it is resident."""


class Resident(NamedTuple):
    """One ID that lives at this router, with the proof that it may."""

    name: int
    ephemeral: bool
    proof: Proof


@dataclass(slots=True)
class _Pointer:
    """From a resident ID to a seat."""

    boot: int
    """When the far router started. If that changes, it has forgotten us."""
    proven: bool = False
    ephemeral: bool = False
    heard: tuple[Seat, ...] = ()
    told: tuple[Seat, ...] | None = None
    refused_until: float = 0.0


class Seats:
    """The stable IDs that one router knows of, each with the routers that hold it."""

    def __init__(self, seats: Iterable[Seat] = ()) -> None:
        self.holders: dict[int, set[int]] = defaultdict(set)
        for member, router in seats:
            self.holders[member].add(router)
        self.ring = Ring(self.holders)

    def near(self, member: int, side: int, ephemeral: bool = False) -> set[Seat]:
        """The seats that ``member`` should point to, its other holders among them."""
        if ephemeral:
            members = {self.ring.at_or_before(member - 1)}
        else:
            members = self.ring.around(member, side) | {member}
        return self.of(members)

    def of(self, members: Iterable[int]) -> set[Seat]:
        return {(m, router) for m in members for router in self.holders.get(m, ())}


class Pointers:
    """Keeps each resident ID linked to its neighbours on the ring."""

    def __init__(
        self, context: Context, courier: Courier, network: Map, side: int, cap: int
    ) -> None:
        """``side`` is the size of a successor group, and ``cap`` the most IDs at any router."""
        self.residents: Mapping[int, Resident] = {}
        self.stable = Seats()
        """The resident stable IDs, and those that they point to."""
        self.ephemeral = Seats()
        """The ephemeral IDs whose predecessor is resident here."""
        self._context = context
        self._courier = courier
        self._map = network
        self._side, self._cap = side, cap
        self._pointers: dict[tuple[int, Seat], _Pointer] = {}
        self._awaited = 0
        self._timer = context.timer(self._review)
        self._retry = context.timer(self.changed)
        courier.handle(Join, self._on_join)
        courier.handle(Teardown, self._on_teardown)
        courier.on_failure.append(self._on_failure)

    def set_residents(self, residents: Mapping[int, Resident]) -> None:
        self.residents = residents
        self.changed()

    def changed(self) -> None:
        self._timer.throttle(BATCH)

    def pending(self) -> list[str]:
        waits = ["pointers being chosen"] if self._timer.armed else []
        return waits + [f"{self._awaited} joins to be accepted"] * bool(self._awaited)

    def _on_join(self, router: int, join: Join) -> None:
        seat, state = (join.member, router), self._map.states.get(router)
        held = {m for (_, (m, r)), p in self._pointers.items() if r == router and p.proven}
        if not is_proven(*seat, bool(join.ephemeral), Proof(join.key, join.signature)):
            self._refuse(join, router, "bad-key")
        elif len(held - {join.member}) >= self._cap:
            self._refuse(join, router, "id-cap")
        elif state is None or join.target not in self.residents:
            self._tear_down(join.target, seat, ())
        else:
            pointer = self._pointers.setdefault((join.target, seat), _Pointer(state.boot))
            if join.asks:
                pointer.told = None
            pointer.proven, pointer.ephemeral = True, bool(join.ephemeral)
            pointer.heard, pointer.refused_until = _seats_in(join), 0.0
            self.changed()

    def _refuse(self, join: Join, router: int, reason: str) -> None:
        self._context.counters[f"drop.{reason}"] += 1
        self._context.log(f"refused the ID {join.member:016x} at {router:016x}: {reason}")
        self._tear_down(join.target, (join.member, router), ())

    def _on_teardown(self, router: int, teardown: Teardown) -> None:
        if pointer := self._pointers.get((teardown.target, (teardown.member, router))):
            pointer.proven, pointer.told, pointer.heard = False, None, _seats_in(teardown)
            pointer.refused_until = self._context.clock.now + RETRY
            self._retry.within(RETRY)
            self.changed()

    def _on_failure(self, router: int) -> None:
        for (_, (_, far)), pointer in self._pointers.items():
            if far == router:
                pointer.proven, pointer.told = False, None
        self.changed()

    def _review(self) -> None:
        live, ways, me = self._live_pointers(), self._map.ways, self._context.me
        proven = [(seat, p.ephemeral) for (_, seat), p in live.items() if p.proven]
        sure = [(member, me) for member, own in self.residents.items() if not own.ephemeral]
        sure += [seat for seat, ephemeral in proven if not ephemeral]
        hearsay = {seat for p in live.values() for seat in p.heard if seat[1] != me}
        hearsay |= {(self._map.states[router].member, router) for router in ways}
        self.stable = known = Seats(sure)
        hoped = Seats([*sure, *(seat for seat in hearsay if seat[1] in ways)])
        wanted = {
            (member, seat)
            for member, own in self.residents.items()
            for seats in (known, hoped)
            for seat in seats.near(member, self._side, own.ephemeral)
            if seat[1] != me
        }
        guests = {
            (member, seat)
            for (member, seat), p in live.items()
            if p.proven and p.ephemeral and known.ring.at_or_before(seat[0] - 1) == member
        }
        self.ephemeral = Seats(seat for _, seat in guests)
        wanted |= guests
        for key in live.keys() - wanted:
            self._release(*key)
        self._awaited = sum(not self._hold(*key) for key in sorted(wanted))

    def _live_pointers(self) -> dict[tuple[int, Seat], _Pointer]:
        """Those to routers out of reach lie dormant, to be renewed or torn down on their return."""
        live = {}
        for key, pointer in list(self._pointers.items()):
            router = key[1][1]
            boot = self._map.states[router].boot
            if router not in self._map.ways or boot != pointer.boot:
                self._pointers[key] = pointer = _Pointer(boot)
            if router not in self._map.ways:
                self._courier.excuse(router, Join, Teardown)
            elif key[0] in self.residents:
                live[key] = pointer
            else:
                self._tear_down(*key, ())
        return live

    def _hold(self, member: int, seat: Seat) -> bool:
        """Ask for a pointer, or bring its far end up to date. Returns whether it stands."""
        boot = self._map.states[seat[1]].boot
        pointer = self._pointers.setdefault((member, seat), _Pointer(boot))
        if (wait := pointer.refused_until - self._context.clock.now) > 0:
            self._retry.within(max(wait, BATCH))
        elif (hints := self._hints(member, seat)) != pointer.told:
            pointer.told, own = hints, self.residents[member]
            join = Join(
                member, seat[0], not pointer.proven, own.ephemeral, *own.proof, *_lists(hints)
            )
            self._courier.recall(seat[1], Teardown, (member, seat[0]))
            self._courier.post(seat[1], (member, seat[0]), join)
        return pointer.proven

    def _release(self, member: int, seat: Seat) -> None:
        pointer = self._pointers[member, seat]
        if not pointer.refused_until:
            self._tear_down(member, seat, self._hints(member, seat))
            self.changed()
        elif pointer.refused_until > self._context.clock.now:
            self._retry.within(RETRY)  # Until then, what it told us counts.
        else:
            del self._pointers[member, seat]

    def _tear_down(self, member: int, seat: Seat, hints: tuple[Seat, ...]) -> None:
        self._pointers.pop((member, seat), None)
        self._courier.recall(seat[1], Join, (member, seat[0]))
        self._courier.post(seat[1], (member, seat[0]), Teardown(member, seat[0], *_lists(hints)))

    def _hints(self, own: int, seat: Seat) -> tuple[Seat, ...]:
        """The seats nearest to ``seat`` that are resident here or proven to us. If ``own`` is
        among them, only those on its side: the others have their own news to tell."""
        member, ring = seat[0], self.stable.ring
        sides = (ring.before(member, self._side), ring.after(member, self._side))
        members = {member}.union(*([side for side in sides if own in side] or sides))
        near = self.stable.of(members) - {seat}
        order = sorted(near, key=lambda s: (min(gap(s[0], member), gap(member, s[0])), s))
        return tuple(order[:MAX_HINTS])


def _lists(seats: tuple[Seat, ...]) -> tuple[tuple[int, ...], tuple[int, ...]]:
    return tuple(member for member, _ in seats), tuple(router for _, router in seats)


def _seats_in(item: Join | Teardown) -> tuple[Seat, ...]:
    return tuple(zip(item.near[:MAX_HINTS], item.near_routers, strict=False))
