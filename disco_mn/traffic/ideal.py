"""How long a transfer would take on some paths, were it alone on them and nothing lost."""

import math
from collections.abc import Collection, Sequence
from itertools import pairwise
from typing import NamedTuple

import networkx as nx

from disco_mn.backends.base import Setup
from disco_mn.traffic.flows import Flow

SEGMENT, HEADERS = 1448, 66
"""The payload of a full TCP segment, and the bytes of its Ethernet, IP and TCP headers."""

INITIAL_WINDOW = 10
"""The segments that Linux sends in its first round trip."""


class Way(NamedTuple):
    """A path, as a transfer feels it."""

    delay: float
    rate: float
    """That of its slowest link, which is infinite if none has a rate."""


class Ways:
    """The delay and the rate of any path of a run's topology."""

    def __init__(self, setup: Setup) -> None:
        self._graph = nx.empty_graph(setup.topology.nodes)
        delays = [round(1e9 * (link.delay or 0)) for link in setup.topology.links]
        above_all = sum(delays) + 1
        for link, cost, delay in zip(setup.topology.links, setup.costs.values, delays, strict=True):
            way = Way(link.delay or 0.0, link.rate or math.inf)
            self._graph.add_edge(link.a, link.b, way=way, weight=cost * above_all + delay)

    def along(self, path: Sequence[str]) -> Way:
        links = [self._graph.edges[hop]["way"] for hop in pairwise(path)]
        return Way(sum(k.delay for k in links), min((k.rate for k in links), default=math.inf))

    def shortest(self, pairs: Collection[Flow]) -> dict[Flow, Way]:
        """Find each pair's shortest path by the run's metric; and of several, the fastest."""
        return {
            pair: self.along(nx.bidirectional_dijkstra(self._graph, *pair)[1]) for pair in pairs
        }


def ideal_seconds(size: int, there: Way, back: Way, connecting: float | None = None) -> float:
    """Return the time from the SYN until the last byte arrives, under TCP's slow start.

    The window doubles in each round trip, until the slowest link's rate holds the rest back.
    ``connecting`` is the time of the handshake, if it does not take these two paths.
    """
    round_trip, segments = there.delay + back.delay, math.ceil(size / SEGMENT)
    sending, rounds, sent = 0.0, 0, 0
    while sent < segments:
        left = size - sent * SEGMENT + (segments - sent) * HEADERS
        sending = max(sending, rounds * round_trip + 8 * left / there.rate)
        sent, rounds = sent + (INITIAL_WINDOW << rounds), rounds + 1
    return (round_trip if connecting is None else connecting) + sending + there.delay
