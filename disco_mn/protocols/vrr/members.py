"""Keeping each resident name joined to its virtual neighbours.

A name joins by asking for the name nearest to itself. The two ends of a path then tell each
other the nearest names that they know, and each asks for a path to any that is nearer than what
it has. A path stays while either end wants it, so whoever told us of a name can always be reached,
and knows the way there. That is the second try, if greedy routing fails on a broken ring.
"""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass

from disco_mn.protocols.shared.context import BATCH, Context
from disco_mn.protocols.shared.links import Links
from disco_mn.protocols.shared.ring import Ring
from disco_mn.protocols.vrr import SIDE
from disco_mn.protocols.vrr.paths import MAX_HOPS, Path, Paths
from disco_mn.protocols.vrr.records import SetupRequest
from disco_mn.protocols.vrr.table import Table
from disco_mn.wire.names import NOBODY

TIMEOUT = 0.5
PAUSE = 0.05
"""Seconds before asking again for a name in whose place another answered."""

_OWN = "resident"


@dataclass(slots=True)
class _Question:
    attempts: int = 0
    next_try: float = 0.0


class Members:
    """Keeps each name at this router joined to its neighbours on the virtual ring."""

    def __init__(self, context: Context, links: Links, table: Table) -> None:
        self.paths = Paths(context, links, table, self.changed, self._on_answer)
        self.paths.on_broken = self._on_broken
        self.joined: set[int] = set()
        self._context = context
        self._links = links
        self._table = table
        self._names: set[int] = set()
        self._lost: set[tuple[int, int]] = set()
        """Neighbours whose path broke. Each is asked for once, hearsay or not."""
        self._questions: dict[tuple[int, int], _Question] = {}
        self._timer = context.timer(self._review)
        self._retry = context.timer(self.changed)

    def set_names(self, names: Iterable[int]) -> None:
        self._names = set(names)
        for name in self.joined - self._names:
            self._table.discard(name, _OWN)
        self.joined &= self._names
        self._lost = {(name, far) for name, far in self._lost if name in self._names}
        for path in list(self.paths.ending.values()):
            if path.far_and_near()[1] not in self._names:
                self.paths.tear_down(path)
        self.changed()

    def changed(self) -> None:
        self._timer.throttle(max(BATCH, self._links.pace()))

    def pending(self) -> list[str]:
        waits = ["virtual neighbours being chosen"] if self._timer.armed else []
        return waits + [f"a path to {target:016x}" for _, target in self._questions]

    def _on_answer(self, name: int, target: int) -> bool:
        if name not in self._names:
            return False
        self._join(name)
        self._lost.discard((name, target))
        if question := self._questions.get((name, target)):
            question.next_try = self._context.clock.now + PAUSE * min(question.attempts - 1, 10)
        self.changed()
        return True

    def _join(self, name: int) -> None:
        self.joined.add(name)
        self._table.add(name, _OWN, 0, 0)

    def _on_broken(self, far: int, near: int) -> None:
        self._lost.add((near, far))

    def _review(self) -> None:
        if self._names and not self._table.ways:
            self._join(min(self._names))
        ending = defaultdict(list)
        for path in self.paths.ending.values():
            ending[path.far_and_near()[1]].append(path)
        missing = dict.fromkeys([*self._lost, *((n, n) for n in self._names - self.joined)], NOBODY)
        for name in sorted(self.joined):
            missing |= self._review_member(name, ending[name])
        self._questions = {key: self._questions.get(key) or _Question() for key in sorted(missing)}
        for (name, target), question in self._questions.items():
            self._ask(name, target, missing[name, target], question)

    def _review_member(self, name: int, paths: list[Path]) -> dict[tuple[int, int], int]:
        """Returns the paths that ``name`` lacks, each with the name that told of its far end."""
        endpoints = self._table.endpoints
        paths.sort(key=lambda path: (path.length, path.serial), reverse=True)
        best = {path.far_and_near()[0]: path for path in paths}
        tellers = {
            heard: path.far_and_near()[0]
            for path in paths
            if path.heard
            for heard in path.heard.near
        }
        held = Ring([*best, *self.joined]).around(name, SIDE)
        hoped = Ring([*endpoints.around(name, SIDE), *tellers]).around(name, SIDE)
        lacking = hoped - best.keys() - self._names
        needed = held | {tellers.get(other) for other in lacking}
        for path in paths:
            far = path.far_and_near()[0]
            wanted = far in needed and path is best[far]
            if wanted or not path.heard or path.heard.wanted:
                self.paths.tell(path, wanted, tuple(sorted(endpoints.around(far, SIDE))))
            else:
                self.paths.tear_down(path)
        return {(name, other): tellers.get(other, NOBODY) for other in lacking}

    def _ask(self, name: int, target: int, teller: int, question: _Question) -> None:
        now = self._context.clock.now
        if now >= question.next_try:
            via = teller if question.attempts % 2 else NOBODY
            question.attempts += 1
            question.next_try = now + TIMEOUT + 4 * self._links.crossing()
            self.paths.request(SetupRequest(name, target, via, MAX_HOPS, ()))
        self._retry.within(max(question.next_try - now, BATCH))
