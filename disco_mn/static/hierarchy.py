"""The levels of an AS graph: who is beneath whom, and where two domains first meet."""

from collections import deque
from functools import cache

from disco_mn.errors import InputError
from disco_mn.static.graph import Graph, Path

Level = tuple[int, ...]
"""One AS, with all its customers and theirs; two peers, with theirs; or none, for the world."""

WORLD: Level = ()


class Hierarchy:
    """The provider and customer levels of a graph of autonomous systems."""

    def __init__(self, graph: Graph) -> None:
        providers: list[list[int]] = [[] for _ in range(graph.n)]
        self.peers: list[set[int]] = [set() for _ in range(graph.n)]
        for link in graph.topology.links:
            a, b = graph.number[link.a], graph.number[link.b]
            if link.relation in ("peer", "sibling"):
                self.peers[a].add(b)
                self.peers[b].add(a)
            elif link.relation:
                customer, provider = (a, b) if link.relation == "customer" else (b, a)
                providers[customer].append(provider)
            else:
                raise InputError(
                    f"static ROFL runs between domains, and the link {link.a} - {link.b} has no "
                    "relation; give an AS relationship file, or simulate ROFL within a domain",
                    "backend",
                )
        self.up = [_climb(node, providers) for node in range(graph.n)]
        """Each node's up-hierarchy, itself first: the hops to each AS, and the AS just below."""
        self.cones: list[list[int]] = [[] for _ in range(graph.n)]
        for node, above in enumerate(self.up):
            for top in above:
                self.cones[top].append(node)
        self._bits = cache(lambda top: sum(1 << node for node in self.cones[top]))
        self._size = cache(self._count)

    def within(self, node: int, level: Level) -> bool:
        return not level or any(top in self.up[node] for top in level)

    def is_below(self, lower: int, upper: int) -> bool:
        """Strictly: of two ASes that are each other's providers, neither is below the other."""
        return upper in self.up[lower] and lower not in self.up[upper]

    def shared(self, a: int, b: int) -> list[Level]:
        """The levels over which ``a`` reaches ``b`` without a valley; ``a``'s side comes first."""
        above_a, above_b = self.up[a].keys(), self.up[b].keys()
        pairs = [(top, peer) for top in above_a for peer in self.peers[top] & above_b]
        return [*((top,) for top in above_a & above_b), *pairs]

    def lowest_shared(self, a: int, b: int) -> Level:
        """The earliest common ancestor. Where multihoming gives several, the smallest."""
        return min(self.shared(a, b), key=lambda k: (self._size(k), len(k), k), default=WORLD)

    def hops(self, a: int, b: int, level: Level) -> int:
        return self.up[a][level[0]][0] + len(level) - 1 + self.up[b][level[-1]][0]

    def path(self, a: int, b: int, level: Level) -> Path:
        """Up from ``a`` to the top of a level, across it if it is a peering, and down to ``b``."""
        return self._descent(level[0], a)[::-1] + self._descent(level[-1], b)[len(level) == 1 :]

    def _descent(self, top: int, node: int) -> Path:
        path = [top]
        while path[-1] != node:
            path.append(self.up[node][path[-1]][1])
        return path

    def _count(self, level: Level) -> int:
        return int((self._bits(level[0]) | self._bits(level[-1])).bit_count())


def _climb(node: int, providers: list[list[int]]) -> dict[int, tuple[int, int]]:
    found, queue = {node: (0, node)}, deque([node])
    while queue:
        here = queue.popleft()
        for provider in providers[here]:
            if provider not in found:
                found[provider] = (found[here][0] + 1, here)
                queue.append(provider)
    return found
