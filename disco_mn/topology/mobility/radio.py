"""Routers that move on a plane, and have a link wherever they are near enough."""

import math
from collections.abc import Callable, Sequence
from random import Random

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree
from scipy.spatial.distance import pdist

from disco_mn.topology.changes import SetLink, Timed
from disco_mn.topology.mobility.movement import Movement, between
from disco_mn.topology.mobility.trace import ALWAYS, Stay, Track
from disco_mn.topology.model import Topology

SAMPLE = 0.1
"""Seconds between looks at the distances. A contact that is shorter may be missed."""

SETTLING_TRIPS = 20
LINKS_A_ROUTER = 3


def observer(
    tracks: Sequence[Track], reach: float, stays: Sequence[Stay]
) -> Callable[[float], tuple[NDArray[np.float64], set[tuple[int, int]]]]:
    """Return a function that gives a moment's positions, and the pairs that are there and near."""
    arrays = [np.ascontiguousarray(np.array(track).T) for track in tracks]
    arrivals, departures = np.array(stays).T

    def look(when: float) -> tuple[NDArray[np.float64], set[tuple[int, int]]]:
        there = np.flatnonzero((arrivals <= when) & (when < departures))
        places = np.full((len(arrays), 3), np.nan)
        for node in there:
            times, *axes = arrays[node]
            places[node] = [np.interp(when, times, axis) for axis in axes]
        near = there[KDTree(places[there]).query_pairs(reach, output_type="ndarray")]
        return places, set(map(tuple, near.tolist()))

    return look


def within_range(
    routers: Topology,
    tracks: Sequence[Track],
    reach: float,
    seconds: float,
    stays: Sequence[Stay] = (),
) -> Movement:
    ids, stays = list(routers.nodes), stays or [ALWAYS] * len(tracks)
    look = observer(tracks, reach, stays)
    places, first = look(0)
    pairs, changes = first, []
    for step in range(math.ceil(seconds / SAMPLE)):
        (was, old), (places, pairs) = (places, pairs), look((step + 1) * SAMPLE)
        for a, b in sorted(old ^ pairs):
            before, after = (math.dist(at[a], at[b]) for at in (was, places))
            if math.isnan(before):  # One of them has just arrived.
                when = max(stays[a][0], stays[b][0])
            elif math.isnan(after):
                when = min(stays[a][1], stays[b][1])
            else:
                when = (step + (reach - before) / (after - before)) * SAMPLE
            if when < seconds:
                change = SetLink(ids[a], ids[b], "up" if (a, b) in pairs else "down")
                changes.append(Timed(when, change))
    return between(routers, [(ids[a], ids[b]) for a, b in sorted(first)], changes)


def waypoint_track(
    random: Random, side: float, speeds: tuple[float, float], pause: float, seconds: float
) -> Track:
    """Random waypoint (Johnson and Maltz, 1996): go to a random point at a random speed, and pause.

    The model takes many trips to settle, with more routers in the middle and going slowly. So it
    begins long before time 0.
    """
    when = -SETTLING_TRIPS * (side / speeds[0] + pause)
    track = [(when, random.uniform(0, side), random.uniform(0, side), 0.0)]
    while when < seconds:
        there = random.uniform(0, side), random.uniform(0, side), 0.0
        when += math.dist(track[-1][1:], there) / random.uniform(*speeds)
        track += [(when, *there), (when := when + pause, *there)]
    return track


def expected_trips(side: float, speeds: tuple[float, float], pause: float, seconds: float) -> float:
    """About how many trips :func:`waypoint_track` makes. On average, one is half a side long."""
    duration = SETTLING_TRIPS * (side / speeds[0] + pause) + seconds
    pace = math.log(speeds[1] / speeds[0]) / (speeds[1] - speeds[0]) if speeds[1] > speeds[0] else 0
    return duration / (side / 2 * (pace or 1 / speeds[0]) + pause)


def in_steps(
    routers: Topology, random: Random, side: float, steps: Sequence[float], seconds: float
) -> Movement:
    """meshnet-lab's model. At even times, all routers jump so many metres, each its own way.

    The closest pairs are then linked, three links for each router.
    """
    ids = list(routers.nodes)
    places = np.array([(random.uniform(0, side), random.uniform(0, side)) for _ in ids])
    pairs = np.transpose(np.triu_indices(len(ids), 1))

    def closest() -> set[tuple[str, str]]:
        chosen = pairs[np.argsort(pdist(places))[: LINKS_A_ROUTER * len(ids)]]
        return {(ids[a], ids[b]) for a, b in chosen}

    links = first = closest()
    changes = []
    for number, step in enumerate(steps):
        angles = np.array([random.uniform(0, math.tau) for _ in ids])
        places += step * np.transpose([np.cos(angles), np.sin(angles)])
        places = side - abs(side - places % (2 * side))  # They bounce off the edges.
        old, links, when = links, closest(), number * seconds / len(steps)
        changes += [Timed(when, SetLink(*ends, "up")) for ends in sorted(links - old)]
        changes += [Timed(when, SetLink(*ends, "down")) for ends in sorted(old - links)]
    return between(routers, sorted(first), changes)
