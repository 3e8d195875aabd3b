"""Link costs under each metric."""

import math
from typing import NamedTuple

from disco_mn.errors import InputError, unknown
from disco_mn.topology.model import Link, Topology

METRICS = ("hops", "delay", "cost")
MAX_LINK_COST = 1 << 40
FIBRE_KM_PER_SECOND = 200_000
EARTH_RADIUS_KM = 6371.0


class Costs(NamedTuple):
    """Whole-number link costs, so that all routers add and compare them alike."""

    metric: str
    values: list[int]
    """In the order of the topology's links."""
    scale: int
    """Divide by this for the user's units: hops, milliseconds or the file's own costs."""


def link_costs(topology: Topology, metric: str | None = None) -> Costs:
    """Without a metric, costs count where the topology has any, and hops elsewhere."""
    links = topology.links
    priced = any(link.cost is not None for link in links)
    metric = metric or ("cost" if priced else "hops")
    if metric not in METRICS:
        raise InputError(unknown("metric", metric, METRICS))
    if metric == "hops":
        return Costs(metric, [1] * len(links), 1)
    if metric == "delay":
        values, scale = [1000 * _required_delay(topology, link) for link in links], 1000
    elif priced or not links:
        values = [link.cost or 1.0 for link in links]
        scale = _scale_for(values)
    else:
        raise InputError(f"{topology.name} gives no link costs; use the metric hops or delay")
    if max(values, default=0) * scale > MAX_LINK_COST:
        raise InputError(f"{topology.name}: its costs span more than 12 digits; round them")
    return Costs(metric, [max(1, round(value * scale)) for value in values], scale)


def _scale_for(costs: list[float]) -> int:
    """The least power of ten that makes costs whole, or keeps six digits of the smallest."""
    distinct, scale = set(costs), 1
    while any(c * scale < 1e5 and not math.isclose(c * scale, round(c * scale)) for c in distinct):
        scale *= 10
    return scale


def link_delay(topology: Topology, link: Link) -> float | None:
    """Seconds: as given, or else the time that light in fibre takes over the link's length."""
    if link.delay is not None:
        return link.delay
    length = link_length(topology, link)
    return None if length is None else length / FIBRE_KM_PER_SECOND


def link_length(topology: Topology, link: Link) -> float | None:
    """Return a link's kilometres: as given, or else along the great circle between its ends."""
    length, a, b = link.length, topology.nodes[link.a].position, topology.nodes[link.b].position
    if length is None and topology.geographic and a and b:
        (lon_a, lat_a), (lon_b, lat_b) = map(math.radians, a), map(math.radians, b)
        haversine = (
            math.sin((lat_b - lat_a) / 2) ** 2
            + math.cos(lat_a) * math.cos(lat_b) * math.sin((lon_b - lon_a) / 2) ** 2
        )
        length = 2 * EARTH_RADIUS_KM * math.asin(math.sqrt(min(max(haversine, 0), 1)))
    return length


def _required_delay(topology: Topology, link: Link) -> float:
    if (delay := link_delay(topology, link)) is None:
        raise InputError(
            f"{topology.name}: the link {link.a} - {link.b} has no delay, length or coordinates; "
            "add one, give the delay distance, or use the metric hops"
        )
    return delay
