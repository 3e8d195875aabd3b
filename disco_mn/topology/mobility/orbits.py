"""A constellation in motion, with ground hosts that are handed from satellite to satellite."""

import math
from collections.abc import Sequence
from dataclasses import replace
from random import Random

import numpy as np

from disco_mn.errors import InputError
from disco_mn.topology.changes import MoveHost, SetDelay, SetLink, Timed
from disco_mn.topology.costs import EARTH_RADIUS_KM
from disco_mn.topology.mobility.movement import Movement, between
from disco_mn.topology.model import Link, Topology
from disco_mn.topology.walker import LIGHT_KM_PER_SECOND, Vectors, Walker

SAMPLE = 0.1
"""Seconds of the run between looks at the sky."""

LOWEST_ELEVATION = 25.0
"""A host keeps its satellite until that is below this many degrees, and another is higher."""

DELAY_SLACK = 0.02
"""A link's delay is set anew once it is out by this share."""

Place = tuple[float, float]
"""Longitude and latitude."""


def scatter(walker: Walker, random: Random, count: int) -> list[Place]:
    """Evenly over the ground that the satellites pass over."""
    most = math.sin(math.radians(walker.inclination))
    return [
        (random.uniform(-180, 180), math.degrees(math.asin(random.uniform(-most, most))))
        for _ in range(count)
    ]


def elevations(ground: Sequence[Place], satellites: Vectors) -> Vectors:
    """In degrees, of each satellite from each place."""
    longitude, latitude = np.radians(np.reshape(ground, (-1, 2))).T
    flat = np.cos(latitude)
    up = np.transpose([flat * np.cos(longitude), flat * np.sin(longitude), np.sin(latitude)])
    sight = satellites - EARTH_RADIUS_KM * up[:, None]
    sines = np.einsum("gsk,gk->gs", sight, up) / np.linalg.norm(sight, axis=2)
    return np.asarray(np.degrees(np.arcsin(np.clip(sines, -1, 1))))


def in_orbit(
    routers: Topology,
    walker: Walker,
    ground: Sequence[Place],
    seconds: float,
    speedup: float,
    delays: bool,
) -> Movement:
    """The satellites go ``speedup`` times as fast as they should. Light does not."""
    ends = [(str(a), str(b)) for a, b in walker.neighbours().tolist()]
    hosts = [f"h{number}" for number in range(1, len(ground) + 1)]
    places = walker.positions(0)
    lengths, up = walker.links(places)
    told, first = lengths.copy(), [ends[at] for at in np.flatnonzero(up)]
    lengths_at_first = dict(zip(ends, lengths.tolist(), strict=True))
    serving = elevations(ground, places).argmax(axis=1)
    homes, changes = dict(zip(hosts, map(str, serving), strict=True)), []
    for step in range(math.ceil(seconds / SAMPLE)):
        when, was_up = step * SAMPLE, up
        places = walker.positions(when * speedup)
        lengths, up = walker.links(places)
        for at in np.flatnonzero(delays & up & (abs(lengths / told - 1) > DELAY_SLACK)):
            told[at] = lengths[at]
            delay = float(told[at]) / LIGHT_KM_PER_SECOND
            changes.append(Timed(when, SetDelay(*ends[int(at)], delay)))
        for at in np.flatnonzero(up != was_up):
            changes.append(Timed(when, SetLink(*ends[int(at)], "up" if up[at] else "down")))
        for host, sky in enumerate(elevations(ground, places)):
            if sky.max() < 0:
                raise InputError(
                    f"after {when * speedup:.0f} s in orbit, no satellite is above the horizon at "
                    f"longitude {ground[host][0]:.0f}, latitude {ground[host][1]:.0f}; "
                    "use more satellites or higher ones",
                    "ground",
                )
            if sky[serving[host]] < min(LOWEST_ELEVATION, sky.max()):
                serving[host] = sky.argmax()
                changes.append(Timed(when, MoveHost(hosts[host], str(serving[host]))))
    movement = between(routers, first, changes)
    links = [
        Link(k.a, k.b, delay=lengths_at_first[k.a, k.b] / LIGHT_KM_PER_SECOND if delays else None)
        for k in movement.topology.links
    ]
    return movement._replace(topology=replace(movement.topology, links=links, hosts=homes))
