"""VRR's forwarding table, for running routers and for the static model."""

from collections.abc import Hashable

from disco_mn.protocols.shared.ring import Ring


class Table:
    """VRR's routing table: for each endpoint, the hops and next hop of each way to it."""

    def __init__(self) -> None:
        self.endpoints = Ring()
        self.ways: dict[int, dict[Hashable, tuple[int, int]]] = {}

    def add(self, name: int, way: Hashable, hops: int, via: int) -> None:
        if name not in self.ways:
            self.endpoints.add(name)
        self.ways.setdefault(name, {})[way] = (hops, via)

    def discard(self, name: int, way: Hashable) -> None:
        if self.ways.get(name, {}).pop(way, None) and not self.ways[name]:
            del self.ways[name]
            self.endpoints.remove(name)

    def toward(self, name: int) -> tuple[int, int]:
        """The shortest way to an endpoint. Each hop has a shorter one, so no packet circles."""
        return min(self.ways[name].values())
