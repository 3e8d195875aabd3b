"""A store, in memory or mapped from its file."""

import mmap
import os
import weakref
from array import array
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property, partial
from pathlib import Path
from typing import Any

from disco_mn.errors import InputError, unknown
from disco_mn.files import replacing
from disco_mn.mtree import layout, walks
from disco_mn.mtree.cache import PositiveCache
from disco_mn.mtree.layout import Edge as Edge

DEFAULT_CACHE = 1000


class MTree:
    """A compact store of the shortest paths between all nodes of a graph.

    Make one with ``build_mtree`` or :meth:`open`. One thread at a time may use it.
    """

    def __init__(self, data: "bytes | mmap.mmap", file: str | None = None) -> None:
        self._data, self._file = memoryview(data), file
        self.nodes, self.trees, self._table_words, self._arrays = layout.unpack(self._data)
        self.cache = PositiveCache(DEFAULT_CACHE)
        self._compiled = True

    @classmethod
    def open(cls, path: str | os.PathLike[str], topology: Any = None) -> "MTree":
        """Map a saved store. Given a topology, it refuses a store that was built for another."""
        try:
            with Path(path).open("rb") as file:
                empty = not os.fstat(file.fileno()).st_size
                data = b"" if empty else mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
            store = cls(data, str(Path(path).absolute()))
        except (OSError, ValueError) as error:
            cause = getattr(error, "strerror", None) or error
            raise InputError(f"cannot use the store {path}: {cause}; build it again") from None
        if topology is not None:
            from disco_mn.topology.graph import largest_component
            from disco_mn.topology.load import load_topology

            graph = largest_component(load_topology(topology))
            store.require_graph(list(graph.nodes), ((link.a, link.b) for link in graph.links))
        return store

    def save(self, path: str | os.PathLike[str]) -> None:
        with replacing(Path(path)) as scratch:
            scratch.write_bytes(self._data)

    def path(self, source: str, target: str) -> list[str]:
        """The nodes of a path with the fewest hops, both ends included."""
        numbers, nodes = self._numbers, self.nodes
        try:
            ends = numbers[str(source)], numbers[str(target)]
        except KeyError as error:
            raise InputError(unknown("node", error.args[0], nodes)) from None
        return [nodes[number] for number in self.walk(*ends)]

    def set_cache(self, routes: int) -> None:
        """Start an empty positive cache of this size."""
        if routes < 0:
            raise InputError(f"a cache holds 0 routes or more, not {routes}")
        self.cache = PositiveCache(routes)

    @property
    def nbytes(self) -> int:
        return len(self._data)

    @property
    def table_bytes(self) -> int:
        """What ``nbytes`` would be with no trees, when every path is stored whole."""
        return layout.table_size(self.nbytes, self._arrays, len(self.nodes), self._table_words)

    @property
    def words(self) -> int:
        """The paper's measure of size: a word for each node of each tree and each stored path."""
        arrays = self._arrays
        return len(arrays.parents) + 2 * len(arrays.targets) + len(arrays.inner)

    @property
    def saving(self) -> float:
        """The share of words saved, against a table of one path for each unordered pair."""
        return 1 - self.words / self._table_words if self._table_words else 0.0

    # For routers, which go by the nodes' numbers.

    def walk(self, source: int, target: int) -> tuple[int, ...]:
        if source >= target:
            return self.walk(target, source)[::-1] if source > target else (source,)
        if (path := self.cache.get(key := source << 16 | target)) is None:
            find, out = self._finder
            self.cache.put(key, path := tuple(out[: find(source, target) + 1]))
        return path

    def neighbours(self, number: int) -> list[int]:
        starts = self._arrays.starts
        return list(self._arrays.neighbours[starts[number] : starts[number + 1]])

    def require_graph(self, nodes: Sequence[str], links: Iterable[Edge]) -> None:
        ours = map(self.neighbours, range(len(self.nodes)))
        if sorted(nodes) != self.nodes or layout.adjacency(self.nodes, links) != list(ours):
            raise InputError(
                f"the store {self._file} is for another graph; build it again", "store"
            )

    def plain(self, cache: int) -> "MTree":
        """The same store with a cache of its own, looked up without NumPy or Numba."""
        twin = object.__new__(MTree)
        vars(twin).update(vars(self), cache=PositiveCache(cache), _compiled=False)
        vars(twin).pop("_finder", None)
        return twin

    def __reduce__(self) -> tuple[Any, ...]:
        """Other processes on this machine map the same pages, for as long as this object lives."""
        if self._file is None:
            descriptor = os.memfd_create("mtree")
            weakref.finalize(self, os.close, descriptor)
            self._file = f"/proc/{os.getpid()}/fd/{descriptor}"
            Path(self._file).write_bytes(self._data)
        return MTree.open, (self._file,)

    @cached_property
    def _numbers(self) -> dict[str, int]:
        return {node: number for number, node in enumerate(self.nodes)}

    @cached_property
    def _finder(self) -> tuple[Callable[[int, int], int], Any]:
        out = memoryview(array("h", bytes(2 * len(self.nodes))))
        find: Callable[..., int] = walks.find_path
        arrays: list[Any] = [*self._arrays[2:], out]
        if self._compiled:
            import numpy as np

            from disco_mn.mtree.kernels import find_path as find

            arrays = list(map(np.asarray, arrays))
        return partial(find, *arrays, self.trees), out
