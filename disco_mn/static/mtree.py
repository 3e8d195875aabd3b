"""MTree's store, with no routers round it."""

from collections.abc import Sequence

import numpy as np

from disco_mn.protocols.mtree import make_store
from disco_mn.static.model import Model, Paths


class MTree(Model):
    """The state and the paths of MTree, read straight from its store."""

    def build(self) -> None:
        graph = self.graph
        links = [(link.a, link.b) for link in graph.topology.links]
        graph.progress.stage("Building the store")
        self._store = store = make_store(self.settings, graph.ids, links)
        shares = np.full(graph.n, store.words // graph.n)
        self.tables = {"store": shares, "hosts": np.zeros(graph.n, np.int64)}
        self.summary = {"saving": store.saving}

    def route(self, pairs: Sequence[tuple[int, int]]) -> list[Paths]:
        ids, number = self.graph.ids, self.graph.number
        paths = ([number[node] for node in self._store.path(ids[a], ids[b])] for a, b in pairs)
        return [Paths(path, path) for path in paths]
