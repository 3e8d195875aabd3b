"""A traffic matrix as the workload of a throughput run."""

import os
from collections.abc import Sequence
from typing import NamedTuple

from disco_mn.errors import InputError, blaming
from disco_mn.experiments.flows import Flow
from disco_mn.experiments.record import Result
from disco_mn.experiments.setup import Setup
from disco_mn.topology.demands import Demands, load_demands
from disco_mn.topology.model import Topology
from disco_mn.topology.units import number

MAX_DEMANDS = 10_000
TOO_SMALL = "the demands are too small to fill one datagram; raise the scale"


class TrafficMatrix(NamedTuple):
    name: str
    """With a digest, so that runs of different matrices are never averaged."""
    scale: float
    rates: dict[Flow, float]
    """Bits a second of payload, scaled."""

    @classmethod
    def of(
        cls,
        setup: Setup,
        demands: Demands | str | os.PathLike[str],
        scale: float | str | None,
        unit: str | None,
    ) -> "TrafficMatrix":
        found = demands if isinstance(demands, Demands) else load_demands(demands, unit)
        with blaming("scale", scale):
            if not 1e-12 <= (factor := number(str(1 if scale is None else scale))) <= 1e12:
                raise ValueError(f"the scale is a factor above zero, such as 0.5; not {scale}")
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
    """Demands name ids, or else all name labels, as SNDlib's do for TopoHub's networks."""
    labelled = [(node.label, node.id) for node in topology.nodes.values() if node.label in ends]
    by_id = ends <= topology.nodes.keys() | topology.hosts.keys()
    if not by_id and len(labelled) == len(dict(labelled)) == len(ends):
        return {str(label): id_ for label, id_ in labelled}
    return {
        end: end if end in topology.hosts else topology.require_node(end) for end in sorted(ends)
    }


def describe_demands(result: Result, rates: Sequence[float]) -> None:
    """Add to a finished result what was asked of each flow, and how the network bore it."""
    for row, rate in zip(result["flows"], rates, strict=True):
        row["offered_mbit_s"] = rate / 1e6
    result["offered_mbit_s"] = sum(rates) / 1e6
    rated = all(link["utilisation"] is not None for link in result["link_load"])
    busiest = max(result["link_load"], key=lambda link: link["utilisation" if rated else "mbit_s"])
    if not any(row["sent"] for row in result["flows"]):
        raise InputError(TOO_SMALL, "scale")
    result["summary"] |= {"delivered": 1 - result["summary"]["loss"], "busiest": busiest}
