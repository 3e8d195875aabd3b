"""Links' delays: setting them from a map's distances, and adding them up along paths."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import msgspec

from disco_mn.errors import InputError, first_few
from disco_mn.topology.costs import FIBRE_KM_PER_SECOND, Costs, link_delay, link_length
from disco_mn.topology.model import Node, Topology, plural

DISTANCE = "distance"
"""The value of the option ``delay`` that asks for :func:`with_distance_delays`."""

LEAST_DELAY = 50e-6
"""The seconds that a link gets if its ends are in one place. That is 10 km of fibre."""

NANOSECONDS, NO_DELAY = 10**9, 1000
"""A link without a delay counts as a microsecond, as it does under the metric ``delay``."""


def with_distance_delays(topology: Topology) -> Topology:
    """Give each link the time that light in fibre takes over its length, or between its ends.

    A link with neither keeps any delay of its own. Failing that, an end without coordinates is put
    amid its neighbours.
    """
    unmeasured = [link for link in topology.links if link_length(topology, link) is None]
    kept = {link for link in unmeasured if link.delay is not None}
    lost = {end for link in unmeasured if link not in kept for end in (link.a, link.b)}
    located = _located(topology) if lost else topology
    if unmeasured and len(kept) == len(topology.links):
        raise _no_distances(topology)
    links = []
    for link in topology.links:
        if link not in kept:
            if (length := link_length(located, link)) is None:
                raise _no_distances(topology)
            link = msgspec.structs.replace(
                link, delay=max(length / FIBRE_KM_PER_SECOND, LEAST_DELAY)
            )
        links.append(link)
    notices = list(topology.notices)
    if guessed := [
        node.id for node in topology.nodes.values() if node.id in lost and not node.position
    ]:
        notices.append(
            f"for their links' delays, {plural(len(guessed), 'node')} without coordinates "
            f"({first_few(guessed)}) went to the middle of their neighbours"
        )
    if kept:
        notices.append(f"kept the delay of {plural(len(kept), 'link')} with no known length")
    return replace(topology, links=links, notices=tuple(notices))


def delay_costs(topology: Topology, metric: str) -> Costs | None:
    """Return each link's delay in nanoseconds, or None if no link has one.

    Under the metric ``delay``, a link without one has that which the routers go by.
    """
    delays = [link_delay(topology, k) if metric == "delay" else k.delay for k in topology.links]
    if not any(delays):
        return None
    values = [max(round((delay or 0) * NANOSECONDS), NO_DELAY) for delay in delays]
    return Costs("delay", values, NANOSECONDS)


def _no_distances(topology: Topology) -> InputError:
    return InputError(
        f"the delay {DISTANCE} needs the nodes' longitudes and latitudes or the links' lengths, "
        f"and {topology.name} lacks them; add them, or give a delay such as 5 ms",
        "delay",
        DISTANCE,
    )


def _located(topology: Topology) -> Topology:
    """Put each node without coordinates amid its neighbours, working outward from those with."""
    neighbours = defaultdict(list)
    for link in topology.links:
        neighbours[link.a].append(link.b)
        neighbours[link.b].append(link.a)
    places = {node.id: node.position for node in topology.nodes.values() if node.position}
    ring = list(places)
    while ring := list({near for node in ring for near in neighbours[node]} - places.keys()):
        places |= {
            node: _middle([places[near] for near in neighbours[node] if near in places])
            for node in ring
        }
    return replace(
        topology, nodes={node: Node(node, None, places.get(node)) for node in topology.nodes}
    )


def _middle(places: Sequence[tuple[float, float]]) -> tuple[float, float]:
    """Average longitudes and latitudes on the sphere, so that the date line is no obstacle."""
    angles = [(math.radians(east), math.radians(north)) for east, north in places]
    x = sum(math.cos(north) * math.cos(east) for east, north in angles)
    y = sum(math.cos(north) * math.sin(east) for east, north in angles)
    z = sum(math.sin(north) for _, north in angles)
    return math.degrees(math.atan2(y, x)), math.degrees(math.atan2(z, math.hypot(x, y)))
