"""What each protocol's static model gives, and the model of shortest-path routing."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar, NamedTuple

import numpy as np

from disco_mn.static.graph import Graph, Path
from disco_mn.static.kernels import Ints


class Paths(NamedTuple):
    """The nodes that a first and a later packet pass between one pair."""

    first: Path
    later: Path
    fallback: bool = False


class Model(ABC):
    """The tables and paths that one protocol converges to, computed from the whole graph."""

    obeys_relations: ClassVar[bool] = False
    """Whether it routes by the relations between autonomous systems."""
    tables: dict[str, Ints]
    """Each node's number of entries, by table, as a running router would report them."""

    def __init__(self, graph: Graph, settings: Any) -> None:
        self.graph = graph
        self.settings = settings
        self.stored_route_bits = np.zeros(graph.n)
        """The explicit routes in all the addresses that each node stores."""
        self.address_bits: Ints | None = None
        self.is_landmark = np.zeros(graph.n, bool)
        self.summary: dict[str, object] = {}
        """Figures of this protocol's own, complete once it has routed."""
        self.build()

    @abstractmethod
    def build(self) -> None: ...

    @abstractmethod
    def route(self, pairs: Sequence[tuple[int, int]]) -> list[Paths]: ...

    def vicinity(self, node: int) -> list[int]:
        return []


class ShortestPaths(Model):
    """The converged state of any protocol that keeps a shortest path to every router."""

    def build(self) -> None:
        n = self.graph.n
        self.tables = {"routes": np.full(n, n - 1), "hosts": np.zeros(n, np.int64)}

    def route(self, pairs: Sequence[tuple[int, int]]) -> list[Paths]:
        paths = self.graph.paths(pairs)
        return [Paths(paths[pair], paths[pair]) for pair in pairs]
