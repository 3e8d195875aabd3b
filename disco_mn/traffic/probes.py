"""What became of a moving network's probes, judged by the graph of the moment each was sent."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from statistics import fmean
from typing import NamedTuple

import networkx as nx
from typing_extensions import TypedDict

from disco_mn.averages import Spread, spread
from disco_mn.presentation.parts import grouped
from disco_mn.router.router_set import Journey, RouterSet, in_order
from disco_mn.topology.changes import MoveHost, SetLink, Timed
from disco_mn.topology.mobility.movement import Movement
from disco_mn.wire.labels import NO_ROUTE


class Round(NamedTuple):
    """One probe for each pair, all sent at one moment."""

    at: float
    pairs: list[tuple[str, str]]
    probes: list[int]


class Sample(NamedTuple):
    """The bytes that all links had carried at one moment."""

    at: float
    link_bytes: int


class Delivery(TypedDict):
    """How the probes of some period fared, and what the links carried meanwhile."""

    sent: int
    connected: int
    delivered: float | None
    stretch: Spread
    link_bytes_s: float
    control_bytes_s: float | None
    link_changes: int
    handovers: int


class Second(Delivery):
    """One second of a run, with the longest outage that began in it."""

    second: int
    longest_outage: float | None


class Overall(Delivery):
    """A whole run. Its outages are unknown if the pairs changed from round to round."""

    outages: int | None
    outage_seconds: Spread


class _Outcome(NamedTuple):
    at: float
    pair: tuple[str, str]
    connected: bool
    delivered: bool
    stretch: float | None
    link_bytes: int


def judge(
    movement: Movement,
    schedule: Sequence[Timed | Round | Sample],
    samples: Sequence[Sample],
    seen: Journey,
    network: RouterSet,
) -> tuple[list[Second], Overall]:
    """Sum up each second and the whole run. ``samples`` are a second apart, from time 0."""
    outcomes = list(_outcomes(movement, schedule, seen, network))
    by_second, changes = defaultdict(list), defaultdict(list)
    for probe in outcomes:
        by_second[int(probe.at)].append(probe)
    for change in movement.changes:
        changes[int(change.at)].append(change)

    def describe(own: list[_Outcome], made: list[Timed], first: Sample, last: Sample) -> Delivery:
        counted = [probe for probe in own if probe.connected]
        each = movement.router_seconds(first.at, last.at) or math.inf
        carried = last.link_bytes - first.link_bytes
        control = max(0, carried - sum(probe.link_bytes for probe in own))
        return {
            "sent": len(own),
            "connected": len(counted),
            "delivered": fmean(probe.delivered for probe in counted) if counted else None,
            "stretch": spread([probe.stretch for probe in own if probe.stretch]),
            "link_bytes_s": carried / each,
            "control_bytes_s": control / each if network.sees_paths else None,
            "link_changes": sum(isinstance(change, SetLink) for _, change in made),
            "handovers": sum(isinstance(change, MoveHost) for _, change in made),
        }

    rounds = [item.pairs for item in schedule if isinstance(item, Round)]
    steady, seconds = all(pairs == rounds[0] for pairs in rounds), len(samples) - 1
    outages = _outages(outcomes, seconds) if steady else []
    begun = grouped(outages, lambda outage: int(outage[0]))
    timeline: list[Second] = [
        {
            "second": at,
            **describe(by_second[at], changes[at], *samples[at : at + 2]),
            "longest_outage": max((n for _, n in begun.get(at, ())), default=0.0)
            if steady
            else None,
        }
        for at in range(seconds)
    ]
    return timeline, {
        **describe(outcomes, movement.changes, samples[0], samples[-1]),
        "outages": len(outages) if steady else None,
        "outage_seconds": spread([length for _, length in outages]),
    }


def _outcomes(
    movement: Movement,
    schedule: Iterable[Timed | Round | Sample],
    seen: Journey,
    network: RouterSet,
) -> Iterator[_Outcome]:
    journeys: dict[int, Journey] = defaultdict(list)
    for router, sighting in seen:
        journeys[sighting.probe].append((router, sighting))
    graph, homes = nx.empty_graph(movement.topology.nodes), dict(movement.topology.hosts)
    graph.add_edges_from((link.a, link.b) for link in movement.topology.links)
    graph.remove_edges_from(movement.absent)
    distances: dict[str, dict[str, int]] = {}
    for item in schedule:
        change = item.change if isinstance(item, Timed) else None
        if isinstance(change, MoveHost):
            homes[change.host] = change.node
        elif isinstance(change, SetLink):
            (graph.add_edge if change.state == "up" else graph.remove_edge)(change.a, change.b)
            distances.clear()
        elif isinstance(item, Round):
            for pair, probe in zip(item.pairs, item.probes, strict=True):
                source, target = (homes.get(end, end) for end in pair)
                if source not in distances:
                    distances[source] = nx.single_source_shortest_path_length(graph, source)
                shortest, journey = distances[source].get(target), in_order(journeys[probe])
                delivered = any(sighting.cause == "delivered" for _, sighting in journey)
                hops = journey and journey[0][1].hop_limit - journey[-1][1].hop_limit
                stretch = (
                    hops / shortest
                    if hops and shortest and delivered and network.sees_paths
                    else None
                )
                size = _link_bytes(journey, network)
                yield _Outcome(item.at, pair, shortest is not None, delivered, stretch, size)


def _link_bytes(journey: Journey, network: RouterSet) -> int:
    size, route = 0, NO_ROUTE
    for _, sighting in journey[:-1]:
        route = sighting.aim[1] if sighting.aim else route
        size += network.probe_bytes(route)
    return size


def _outages(outcomes: Iterable[_Outcome], end: float) -> list[tuple[float, float]]:
    """Return the start and the length of each outage.

    One lasts from a connected pair's first lost probe to its next that arrived; or until the pair
    is no longer connected, or the run ends.
    """
    found, since = [], dict[tuple[str, str], float]()
    for probe in outcomes:
        if probe.connected and not probe.delivered:
            since.setdefault(probe.pair, probe.at)
        elif (start := since.pop(probe.pair, None)) is not None:
            found.append((start, probe.at - start))
    return found + [(start, end - start) for start in since.values()]
