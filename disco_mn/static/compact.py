"""NDDisco, Disco and S4, converged.

Vicinities are never stored. Each node keeps only its *horizon*, the rank of the last router in
its vicinity. Whoever has t in its vicinity also has a next hop that does, so all such nodes are
found by one search from t that stops at the horizons.
"""

from collections.abc import Callable, Mapping, Sequence
from itertools import chain, pairwise
from typing import Any, ClassVar

import numpy as np

from disco_mn.protocols.disco import protocol as running, sizes
from disco_mn.protocols.disco.extra import PAPERS_STRETCH
from disco_mn.protocols.disco.landmarks import Candidate, degree_token
from disco_mn.protocols.disco.shortcuts import SHORTCUTS, best_stop
from disco_mn.protocols.registry import pin_in_force
from disco_mn.protocols.shared.context import seeded
from disco_mn.static import kernels
from disco_mn.static.extra import ExtraRoutes
from disco_mn.static.graph import NO_HORIZON, Graph, Path, Search
from disco_mn.static.kernels import FAR, Horizon, Ints
from disco_mn.static.model import Model, Paths
from disco_mn.wire.names import NAME_BITS


def _horizon(graph: Graph, vicinity_sizes: Ints, bits: Ints) -> tuple[Horizon, list[int]]:
    """Also the nodes that have no member of some group in their vicinity."""
    found = Horizon(np.zeros(graph.n, np.int64), np.zeros(graph.n, np.int64))
    lacking = graph.each_batch(
        "Finding vicinities",
        lambda nodes, s: kernels.horizons(
            graph.arrays, nodes, vicinity_sizes, bits, found, s.cost, s.space
        ),
        np.arange(graph.n),
    )
    return found, list(chain(*lacking))


class NDDisco(Model):
    """The converged state of NDDisco: landmarks, vicinities, addresses and the database."""

    landmark_rule: ClassVar[Callable[[Candidate, Any], bool] | None] = None
    """A user's, in place of the draw."""

    def build(self) -> None:
        graph, settings = self.graph, self.settings
        self.shortcut = SHORTCUTS[settings.shortcut]
        self.estimates = [
            sizes.skewed(graph.n, settings.n_error, settings.seed, node) for node in graph.ids
        ]
        self.is_landmark[self._drawn()] = True
        self.reach: Ints = np.full(graph.n, FAR - 1)
        self.horizon = NO_HORIZON
        self._settle_vicinities()
        self.landmarks: Ints = np.flatnonzero(self.is_landmark)
        self.home, self.home_cost, self.parent, self.address_bits = kernels.nearest_landmarks(
            graph.arrays, self.landmarks, graph.widths
        )
        ring = self.landmarks[np.argsort(graph.names[self.landmarks])]
        self.owner: Ints = ring[np.searchsorted(graph.names[ring], graph.names) % len(ring)]
        self.tables = {
            "routes": len(self.landmarks) - self.is_landmark + self._ordinary_routes(),
            "hosts": np.zeros(graph.n, np.int64),
            "labels": graph.degrees,
            "database": np.bincount(self.owner, minlength=graph.n),
        }
        self.stored_route_bits += np.bincount(self.owner, self.address_bits, graph.n)

    def vicinity(self, node: int) -> list[int]:
        return [int(other) for other in self._around(node).found[1:]]

    def route(self, pairs: Sequence[tuple[int, int]]) -> list[Paths]:
        approaches = self.graph.each("Resolving names", self._approach, pairs)
        wanted = set()
        for (source, target), (approach, by_database) in zip(pairs, approaches, strict=True):
            informed = int(self.owner[target]) if by_database else approach[-1]
            there, back = int(self.home[target]), int(self.home[source])
            wanted |= {(source, there), (target, back), (informed, there)}
            if by_database:
                wanted.add((approach[-1], informed))
        legs = self.graph.paths(wanted)
        jobs = list(zip(pairs, approaches, strict=True))
        return self.graph.each(
            "Routing pairs", lambda job: self._paths(*job[0], *job[1], legs), jobs
        )

    def _drawn(self) -> list[int]:
        graph, settings = self.graph, self.settings
        nodes, factor = range(graph.n), settings.landmark_factor
        drawn: set[int] = set()
        if settings.landmarks == "random":
            draws = graph.remember(
                "draws",
                settings.seed,
                lambda: [seeded(settings.seed, node, "landmark").random() for node in graph.ids],
            )
            chances = [factor * sizes.landmark_probability(n) for n in self.estimates]
            drawn = {v for v in nodes if draws[v] < chances[v]}
            if rule := type(self).landmark_rule:
                known = zip(
                    graph.ids, graph.degrees.tolist(), self.estimates, draws, chances, strict=True
                )
                drawn = {v for v, own in enumerate(known) if rule(Candidate(*own), settings)}
        elif settings.landmarks == "degree":
            tokens = [
                degree_token(settings.seed, graph.ids[v], int(graph.degrees[v])) for v in nodes
            ]
            ranks = np.unique(tokens, return_inverse=True)[1].tolist()
            drawn = {v for v in nodes if ranks[v] < sizes.vicinity_size(self.estimates[v], factor)}
        given = graph.topology.nodes
        pins = [pin_in_force(settings.landmarks, given[node].landmark) for node in graph.ids]
        return [v for v in nodes if pins[v] or (pins[v] is None and v in drawn)]

    def _settle_vicinities(self) -> None:
        """Also promotes, in order of name, each router whose vicinity still has no landmark."""
        graph = self.graph
        near, group = factors = self.settings.vicinity, getattr(self.settings, "group_factor", 1.0)
        wanted = [sizes.vicinity_size(n, near) for n in self.estimates]
        self.sizes: Ints = np.minimum(wanted, graph.n - 1)
        self.bits: Ints = np.array(
            [sizes.group_bits(n, 0, group) for n in self.estimates], np.int64
        )
        self.horizon, self.lacking = graph.remember(
            "horizon", (*factors, *self.estimates), lambda: _horizon(graph, self.sizes, self.bits)
        )
        covered = self.is_landmark | (self._coverage(np.flatnonzero(self.is_landmark)) > 0)
        for node in sorted(np.flatnonzero(~covered).tolist(), key=graph.names.__getitem__):
            if not covered[node]:
                self.is_landmark[node] = True
                covered[self._knowing(node).found] = True

    def _ordinary_routes(self) -> Ints:
        return self.sizes - self._coverage(self.landmarks)

    def _coverage(self, sources: Ints) -> Ints:
        counts: Ints = np.zeros(self.graph.n, np.int64)
        return sum(
            self.graph.each_batch(
                "Counting routes",
                lambda nodes, s: kernels.coverage(
                    self.graph.arrays, nodes, self.reach, self.horizon, s.cost, s.space
                ),
                sources,
            ),
            counts,
        )

    def _around(self, node: int) -> Search:
        """The vicinity of ``node``."""
        return self.graph.search(1).run(node, most=int(self.sizes[node]))

    def _knowing(self, node: int, which: int = 0) -> Search:
        """The routers that have ``node`` in their vicinity."""
        return self.graph.search(which).run(node, reach=int(self.reach[node]), horizon=self.horizon)

    def _keeping(self, node: int) -> Search:
        """The routers that keep a route to ``node``, other than for its being a landmark."""
        return self._knowing(node)

    def _approach(self, pair: tuple[int, int]) -> tuple[Path, bool]:
        """How far a first packet goes to find the address, and whether the database is next."""
        return [pair[0]], int(self.owner[pair[1]]) != pair[0]

    def _by_address(self, source: int, target: int, legs: Mapping[tuple[int, int], Path]) -> Path:
        back = [target]
        while not self.is_landmark[back[-1]]:
            back.append(int(self.parent[back[-1]]))
        return legs[source, back[-1]] + back[-2::-1]

    def _cut(self, walk: Path, knowing: Search, shortcuts: bool) -> Path:
        """A packet leaves its walk at the destination, or where it may go there directly."""
        at = next(
            i
            for i, v in enumerate(walk)
            if v == walk[-1] or (v in knowing and (shortcuts or not i))
        )
        return walk[:at] + knowing.path_from(walk[at])

    def _paths(
        self,
        source: int,
        target: int,
        approach: Path,
        by_database: bool,
        legs: Mapping[tuple[int, int], Path],
    ) -> Paths:
        if self.is_landmark[target]:
            return Paths(legs[source, target], legs[source, target])
        knowing, shortcut = self._keeping(target), self.shortcut
        if source in knowing:
            return Paths(direct := knowing.path_from(source), direct)
        to_database = legs[approach[-1], int(self.owner[target])][1:] if by_database else []
        walk = approach + to_database
        first = self._cut(
            walk[:-1] + self._by_address(walk[-1], target, legs), knowing, shortcut.to_destination
        )
        reached_resolver = not any(v in knowing for v in approach) or not shortcut.to_destination
        forward = self._cut(self._by_address(source, target, legs), knowing, shortcut.in_handshake)
        later = self._later(forward, self._by_address(target, source, legs))
        return Paths(first, later, by_database and reached_resolver and target not in approach)

    def _later(self, forward: Path, back: Path) -> Path:
        """The outcome of the handshake."""
        source, target, cost_of = forward[0], forward[-1], self.graph.cost_of
        knowing, shortcut = self._keeping(source), self.shortcut
        if not self.is_landmark[source]:
            back = self._cut(back, knowing, shortcut.in_handshake)
        shortest = target in knowing and self.horizon.takes_in(target, source, knowing.cost[target])
        options = [forward, back[::-1]] if shortest or shortcut.reverse else [forward]
        if shortcut.tours and not shortest:
            toured = [self._tour(self._tour(path)[::-1])[::-1] for path in options]
            return min(toured, key=lambda path: (cost_of(path), self.graph.names[path].tolist()))
        best = min(options, key=cost_of)
        if best is forward and shortcut.tours:  # Packets take the shortcuts that it did not.
            return self._cut(forward, self._keeping(target), shortcut.to_destination)
        return best

    def _tour(self, path: Path) -> Path:
        """Follow a path, with each router heading for the stop that makes the rest cheapest."""
        costs = [self.graph.link_cost(*hop) for hop in pairwise(path)]
        stops, taken = [(v, sum(costs[at:])) for at, v in enumerate(path)][1:], [path[0]]
        while taken[-1] != path[-1]:
            around = self._around(here := taken[-1])
            ahead = [v for v, _ in stops]
            known = {
                v: c for v, c in zip(ahead, around.cost[ahead].tolist(), strict=True) if c != FAR
            }
            nearby = known.copy()
            if stops[0][0] not in known:
                known[stops[0][0]] = self.graph.link_cost(here, stops[0][0])
            stops = stops[best_stop(stops, known) :]
            goal = stops[0][0]
            if goal != here:
                search = (
                    self.graph.search(1).run(goal, reach=nearby[goal]) if goal in nearby else None
                )
                taken.append(search.path_from(here)[1] if search else goal)
            stops = stops[taken[-1] == goal :]
        return taken


class Disco(NDDisco):
    """The converged state of Disco, which adds sloppy groups to NDDisco's.

    Where routers disagree on n, one stores a name if it is in both their groups.
    """

    protocol: ClassVar[type[running.Disco]] = running.Disco
    """The class whose rule for extra routes it follows."""

    def build(self) -> None:
        super().build()
        assert self.address_bits is not None
        members, route_bits = np.zeros(self.graph.n), np.zeros(self.graph.n)
        for own in np.unique(self.bits).tolist():
            for other in np.unique(self.bits).tolist():
                length, us, them = max(own, other), self.bits == own, self.bits == other
                groups = self._prefixes(length)
                members[us] += np.bincount(groups[them], minlength=1 << length)[groups[us]]
                route_bits[us] += np.bincount(groups[them], self.address_bits[them], 1 << length)[
                    groups[us]
                ]
        self.taken_on: dict[int, set[int]] = {}
        for node in self.lacking:
            groups = self._prefixes(int(self.bits[node]))
            missing = ~np.isin(groups, groups[self._around(node).found])
            self.taken_on[node] = set(groups[missing].tolist())
            members[node] += missing.sum()
            route_bits[node] += self.address_bits[missing].sum()
        self.tables["group"] = members.astype(np.int64) - 1
        self.stored_route_bits += route_bits - self.address_bits
        self.extra: ExtraRoutes | None = None
        if rule := self.protocol.extra_rule(self.settings):
            users = getattr(self.protocol, "keeps", None)
            groups, how = (
                self._prefixes(int(self.bits[0])),
                rule if users else self.settings.first_stretch,
            )
            self.extra = ExtraRoutes(self.graph, self.horizon, groups, self.home, how)
            self.tables["extra"] = self.extra.counts(self.landmarks)

    def _keeping(self, node: int) -> Search:
        if self.extra and not self.is_landmark[node]:
            return self.extra.keeping(node)
        return super()._keeping(node)

    def _prefixes(self, bits: int) -> Ints:
        """In two shifts, since NumPy leaves one of all 64 bits undefined."""
        shifted = self.graph.names >> np.uint64(1) >> np.uint64(NAME_BITS - 1 - bits)
        return shifted.astype(np.int64)

    def _stores(self, node: int, target: int) -> bool:
        ours, theirs = (int(self.graph.names[v]) for v in (node, target))
        if sizes.prefix(theirs, int(self.bits[node])) in self.taken_on.get(node, ()):
            return True
        return not sizes.prefix(ours ^ theirs, int(max(self.bits[node], self.bits[target])))

    def _approach(self, pair: tuple[int, int]) -> tuple[Path, bool]:
        source, target = pair
        if self._stores(source, target):
            return [source], False
        around, names = self._around(source), self.graph.names
        enough = self.bits[source] + (self.settings.first_stretch == PAPERS_STRETCH)
        prefixes = (names[around.found] ^ names[target]) >> np.uint64(NAME_BITS - enough)
        mismatch = np.frexp(prefixes.astype(float))[1]
        resolver = int(
            around.found[np.lexsort((names[around.found], around.cost[around.found], mismatch))[0]]
        )
        path = self.graph.search().run(resolver, reach=int(around.cost[resolver])).path_from(source)
        return path, not self._stores(resolver, target)


class S4(NDDisco):
    """The converged state of S4.

    A router knows each node that is no farther from it than from that node's own landmark.
    """

    def build(self) -> None:
        super().build()
        self.address_bits, self.stored_route_bits = None, np.zeros(self.graph.n)
        del self.tables["labels"]

    def vicinity(self, node: int) -> list[int]:
        cost = self.graph.search().run(node).cost
        return [int(other) for other in np.flatnonzero(cost <= self.home_cost) if other != node]

    def _settle_vicinities(self) -> None:
        if not self.is_landmark.any():
            self.is_landmark[self.graph.names.argmin()] = True

    def _ordinary_routes(self) -> Ints:
        self.reach = self.home_cost
        return self._coverage(np.flatnonzero(~self.is_landmark))

    def _later(self, forward: Path, back: Path) -> Path:
        return forward
