"""What became of a moving network's probes, judged by the graph of the moment each was sent."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from statistics import fmean
from typing import Any, NamedTuple

import networkx as nx

from disco_mn.experiments.record import spread
from disco_mn.router.router_set import Journey, RouterSet, in_order
from disco_mn.topology.changes import MoveHost, SetLink, Timed
from disco_mn.topology.mobility.movement import Movement
from disco_mn.wire.labels import NO_ROUTE


class Round(NamedTuple):
    """One probe for each pair."""

    at: float
    pairs: list[tuple[str, str]]
    probes: list[int]


class Sample(NamedTuple):
    at: float
    link_bytes: int


class _Fate(NamedTuple):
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
    fleet: RouterSet,
) -> dict[str, Any]:
    """The result's ``timeline`` and ``summary``. ``samples`` are a second apart, from time 0."""
    fates, routers = list(_fates(movement, schedule, seen, fleet)), len(movement.topology.nodes)
    by_second, changes = defaultdict(list), defaultdict(list)
    for fate in fates:
        by_second[int(fate.at)].append(fate)
    for change in movement.changes:
        changes[int(change.at)].append(change)

    def describe(
        own: list[_Fate], made: list[Timed], first: Sample, last: Sample
    ) -> dict[str, Any]:
        counted = [fate for fate in own if fate.connected]
        each, carried = (last.at - first.at) * routers, last.link_bytes - first.link_bytes
        control = max(0, carried - sum(fate.link_bytes for fate in own))
        return {
            "sent": len(own),
            "connected": len(counted),
            "delivered": fmean(fate.delivered for fate in counted) if counted else None,
            "stretch": spread([fate.stretch for fate in own if fate.stretch]),
            "link_bytes_s": carried / each,
            "control_bytes_s": control / each if fleet.sees_paths else None,
            "link_changes": sum(isinstance(change, SetLink) for _, change in made),
            "handovers": sum(isinstance(change, MoveHost) for _, change in made),
        }

    timeline = [
        {"second": at} | describe(by_second[at], changes[at], *samples[at : at + 2])
        for at in range(len(samples) - 1)
    ]
    summary = describe(fates, movement.changes, samples[0], samples[-1])
    rounds = [item.pairs for item in schedule if isinstance(item, Round)]
    steady = all(pairs == rounds[0] for pairs in rounds)
    outages = _outages(fates, len(timeline)) if steady else []
    for row in timeline:
        begun = [length for start, length in outages if int(start) == row["second"]]
        row["longest_outage"] = max(begun, default=0.0) if steady else None
    summary["outages"] = len(outages) if steady else None
    summary["outage_seconds"] = spread([length for _, length in outages])
    return {"timeline": timeline, "summary": summary}


def _fates(
    movement: Movement, schedule: Iterable[Timed | Round | Sample], seen: Journey, fleet: RouterSet
) -> Iterator[_Fate]:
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
                    if hops and shortest and delivered and fleet.sees_paths
                    else None
                )
                size = _link_bytes(journey, fleet)
                yield _Fate(item.at, pair, shortest is not None, delivered, stretch, size)


def _link_bytes(journey: Journey, fleet: RouterSet) -> int:
    size, route = 0, NO_ROUTE
    for _, sighting in journey[:-1]:
        route = sighting.aim[1] if sighting.aim else route
        size += fleet.probe_bytes(route)
    return size


def _outages(fates: Iterable[_Fate], end: float) -> list[tuple[float, float]]:
    """When each began, and how long it took. One lasts from a connected pair's first lost probe
    to its next that arrived; or until the pair is no longer connected, or the run ends."""
    found, since = [], dict[tuple[str, str], float]()
    for fate in fates:
        if fate.connected and not fate.delivered:
            since.setdefault(fate.pair, fate.at)
        elif (start := since.pop(fate.pair, None)) is not None:
            found.append((start, fate.at - start))
    return found + [(start, end - start) for start in since.values()]
