"""A traffic matrix as the workload of a throughput run."""

from typing import Any, NamedTuple

from disco_mn.backends.base import Setup
from disco_mn.errors import InputError, blaming
from disco_mn.topology.demands import Demands, load_demands
from disco_mn.topology.model import Topology
from disco_mn.traffic.flows import Flow

MAX_DEMANDS = 10_000
READING = ("demand_unit", "demand_format")
"""The parameters that say how to read a file of demands."""

TOO_SMALL = "the demands are too small to fill one datagram; raise the scale"


class TrafficMatrix(NamedTuple):
    """The demands of a file, scaled, and with their ends found in a topology."""

    name: str
    """With a digest, so that runs of different matrices are never averaged."""
    scale: float
    rates: dict[Flow, float]
    """Bits a second of payload, scaled."""

    @classmethod
    def of(cls, setup: Setup, params: Any, factor: float = 1.0) -> "TrafficMatrix | None":
        """Take the demands of a measure's parameters, if it was given any."""
        reading = [getattr(params, key) for key in READING]
        if (found := params.demands) is None:
            for key, value in zip(READING, reading, strict=True):
                if value:
                    raise InputError(
                        f"a {key.replace('_', ' ')} is for demands; give those too", key
                    )
            return None
        if not isinstance(found, Demands):
            found = load_demands(found, *reading)
        if len(found.flows) > MAX_DEMANDS:
            raise InputError(
                f"{found.name} has {len(found.flows):,} demands; keep the largest {MAX_DEMANDS:,}",
                "demands",
            )
        for notice in found.notices:
            setup.progress.notice(f"{found.name}: {notice}")
        with blaming("demands"):
            ids = _ids(setup.topology, {end for a, b, _ in found.flows for end in (a, b)})
        rates = {(ids[a], ids[b]): factor * rate for a, b, rate in found.flows}
        return cls(f"{found.name} {found.digest}", factor, rates)


def _ids(topology: Topology, ends: set[str]) -> dict[str, str]:
    """Find the ends by their ids; or else all by their labels, as SNDlib's demands give them."""
    labelled = [(node.label, node.id) for node in topology.nodes.values() if node.label in ends]
    by_id = ends <= topology.nodes.keys() | topology.hosts.keys()
    if not by_id and len(labelled) == len(dict(labelled)) == len(ends):
        return {str(label): id_ for label, id_ in labelled}
    return {
        end: end if end in topology.hosts else topology.require_node(end) for end in sorted(ends)
    }
