"""ROFL between domains (§2.3), with one ID for each AS. docs/rofl.md gives our choices.

Every level of the hierarchy has a ring of all the IDs beneath it. As in Canon, an ID keeps its
successor or a finger at a level only if no level below has one to offer.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import cache, lru_cache
from statistics import fmean
from typing import NamedTuple

import numpy as np

from disco_mn.protocols.rofl.keys import id_of_name
from disco_mn.protocols.shared.ring import Ring, gap
from disco_mn.static.graph import Path
from disco_mn.static.hierarchy import WORLD, Hierarchy, Level
from disco_mn.static.kernels import Ints
from disco_mn.static.model import Model, Paths
from disco_mn.wire.names import NAME_BITS

Digits = dict[int, int]
"""For each next digit that some ID of a level has, the nearest AS with such an ID."""


class _Pointer(NamedTuple):
    target: int
    level: Level


class Rofl(Model):
    """ROFL between domains, in which each node is an autonomous system."""

    obeys_relations = True

    def build(self) -> None:
        graph = self.graph
        self.hierarchy = tree = Hierarchy(graph)
        self._ids = [id_of_name(self.settings.domain_secret, n) for n in graph.names.tolist()]
        self._owners = {member: node for node, member in enumerate(self._ids)}
        self._rings = [Ring(self._ids[node] for node in cone) for cone in tree.cones]
        self._world = Ring(self._ids)
        self._row = cache(self._group_by_prefix)
        self._table = lru_cache(maxsize=1 << 13)(self._pointers)
        self._across = lru_cache(maxsize=1 << 13)(self._peering_pointers)
        self.tables = {name: np.zeros(graph.n, np.int64) for name in ("successors", "fingers")}
        graph.progress.stage("Merging rings", graph.n)
        for node in range(graph.n):
            self.tables["successors"][node] = len(list(self._successors(node)))
            self.tables["fingers"][node] = len(list(self._fingers(node)))
            graph.progress.reach(node)
        self.tables |= {
            "peering": self._count_peering(),
            "world": np.full(graph.n, graph.n > 1, int),
        }

    def route(self, pairs: Sequence[tuple[int, int]]) -> list[Paths]:
        tree, found, isolated, ratios = self.hierarchy, [], [], []
        self.graph.progress.stage("Following pointers", len(pairs))
        for source, target in pairs:
            level = tree.lowest_shared(source, target)
            path = self._greedy(source, target, level if self.settings.scoped else WORLD)
            found.append(Paths(path, path, fallback=not level))
            if level:
                isolated.append(all(tree.within(node, level) for node in path))
                least = min(tree.hops(source, target, k) for k in tree.shared(source, target))
                ratios.append((len(path) - 1) / least)
            self.graph.progress.reach(len(found))
        if isolated:
            stretch = {"mean": fmean(ratios), "max": max(ratios)}
            self.summary = {"isolated": fmean(isolated), "policy_stretch": stretch}
        return found

    # Routing.

    def _greedy(self, source: int, target: int, scope: Level) -> Path:
        """Every AS on a source route may swap it for one to a closer ID."""
        goal, path = self._ids[target], [source]
        left, ahead = gap(self._ids[source], goal), iter(Path())
        while (node := path[-1]) != target:
            options = [(gap(self._ids[p.target], goal), p) for p in self._usable(node, scope)]
            closest = min(distance for distance, _ in options)
            if closest < left:
                routes = [self._source_route(node, p) for d, p in options if d == closest]
                left, ahead = closest, iter(min(routes, key=len)[1:])
            path.append(next(ahead))
        return path

    def _usable(self, node: int, scope: Level) -> Iterator[_Pointer]:
        tree = self.hierarchy
        for top, pointers in self._table(node).items():
            if tree.within(top, scope):
                yield from pointers
        if not scope:
            yield from self._across(node)
            yield _Pointer(self._next_in(self._world, node), WORLD)
        elif len(scope) == 2:
            for side in (scope, scope[::-1]):
                if side[0] in tree.up[node] and (pointer := self._over(node, *side)):
                    yield pointer

    def _source_route(self, node: int, pointer: _Pointer) -> Path:
        """The world's ring is a last resort, so it takes a shortest path whatever the policies."""
        if pointer.level:
            return self.hierarchy.path(node, pointer.target, pointer.level)
        return self.graph.search().run(pointer.target).path_from(node)

    # What one ID keeps.

    def _pointers(self, node: int) -> dict[int, list[_Pointer]]:
        table = defaultdict(list)
        for target, top in (*self._successors(node), *self._fingers(node)):
            table[top].append(_Pointer(target, (top,)))
        return table

    def _successors(self, node: int) -> Iterator[tuple[int, int]]:
        offers = {top: self._next_in(self._rings[top], node) for top in self.hierarchy.up[node]}
        for top, successor in offers.items():
            lower = (other for other, same in offers.items() if same == successor)
            if successor != node and not any(self.hierarchy.is_below(k, top) for k in lower):
                yield successor, top

    def _fingers(self, node: int) -> Iterator[tuple[int, int]]:
        """As in Pastry: for each prefix of our ID, an ID with each other next digit."""
        bits, member, up = self.settings.finger_bits, self._ids[node], self.hierarchy.up
        tops = [top for top in up[node] if top != node or len(self._rings[top]) > 1]
        below = {top: [k for k in tops if top in up[k] and k not in up[top]] for top in tops}
        for shift in range(NAME_BITS - bits, -1, -bits) if bits else ():
            own = member >> shift & (1 << bits) - 1
            rows = {top: self._row(top, shift)[member >> shift + bits] for top in tops}
            for top, digits in rows.items():
                fresh = digits.keys() - {own}
                fresh.difference_update(*(rows[k] for k in below[top] if k in rows))
                yield from ((digits[digit], top) for digit in fresh)
            tops = [top for top in tops if self._shares_prefix(top, member, shift)]
            if not tops:
                return

    def _shares_prefix(self, top: int, member: int, shift: int) -> bool:
        return any(not (other ^ member) >> shift for other in self._rings[top].around(member, 1))

    def _group_by_prefix(self, top: int, shift: int) -> dict[int, Digits]:
        bits, up = self.settings.finger_bits, self.hierarchy.up
        rows: dict[int, Digits] = defaultdict(dict)
        for node in sorted(self.hierarchy.cones[top], key=lambda node: up[node][top][0]):
            prefix, digit = divmod(self._ids[node] >> shift, 1 << bits)
            rows[prefix].setdefault(digit, node)
        return rows

    def _peering_pointers(self, node: int) -> list[_Pointer]:
        tree = self.hierarchy
        found = (self._over(node, top, peer) for top in tree.up[node] for peer in tree.peers[top])
        return list(filter(None, found))

    def _over(self, node: int, top: int, peer: int) -> _Pointer | None:
        """The successor in the ring of two peers, if it is not the one on our own side."""
        member = self._ids[node]
        ours, theirs = (self._next_in(self._rings[k], node) for k in (top, peer))
        closer = gap(member + 1, self._ids[theirs]) < gap(member + 1, self._ids[ours])
        return _Pointer(theirs, (top, peer)) if closer else None

    def _count_peering(self) -> Ints:
        """What :meth:`_peering_pointers` would find for every node, a whole level at a time."""
        rings = [np.array(ring.names, np.uint64) for ring in self._rings]
        counts = np.zeros(self.graph.n, np.int64)
        for top, ring in enumerate(rings):
            starts, owners = ring + np.uint64(1), [self._owners[m] for m in self._rings[top].names]
            ours, found = np.roll(ring, -1) - starts, np.zeros(len(ring), np.int64)
            for theirs in (rings[peer] for peer in self.hierarchy.peers[top]):
                found += theirs.take(theirs.searchsorted(starts), mode="wrap") - starts < ours
            counts[owners] += found
        return counts

    def _next_in(self, ring: Ring, node: int) -> int:
        return self._owners[ring.at_or_after(self._ids[node] + 1)]
