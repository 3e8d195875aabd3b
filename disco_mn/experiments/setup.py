"""Checking what a run is to do, and bringing its network to convergence."""

from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import Any

import msgspec

from disco_mn.errors import InputError, unknown
from disco_mn.progress import Progress
from disco_mn.protocols.base import Settings
from disco_mn.protocols.registry import find_protocol, make_settings
from disco_mn.router.config import DATAPATHS
from disco_mn.router.fleet import CONVERGENCE_TIMEOUT, Fleet
from disco_mn.simulator.network import Simulation
from disco_mn.topology.costs import Costs, link_costs
from disco_mn.topology.graph import largest_component
from disco_mn.topology.load import TopologyLike, load_topology
from disco_mn.topology.model import Topology
from disco_mn.topology.units import link_value

BACKENDS = ("emulate", "simulate")
SHAPING_OPTIONS = ("rate", "delay", "loss", "queue")


@dataclass(frozen=True)
class Setup:
    """Everything that a run needs, checked. The topology is connected."""

    topology: Topology
    costs: Costs
    backend: str
    protocol: str
    settings: Settings
    datapath: str | None
    timeout: float
    progress: Progress


def prepare(
    topology: TopologyLike,
    *,
    backend: str = "emulate",
    protocol: str = "disco",
    datapath: str = "auto",
    metric: str | None = None,
    timeout: float | None = None,
    progress: Progress | None = None,
    **options: Any,
) -> Setup:
    """``options`` are the protocol's, and rate, delay, loss or queue for all links."""
    progress = progress or Progress()
    if backend not in BACKENDS:
        raise InputError(unknown("backend", backend, BACKENDS))
    if datapath not in DATAPATHS:
        raise InputError(unknown("datapath", datapath, DATAPATHS))
    if backend != "emulate" and datapath != "auto":
        raise InputError(f"only emulation has a datapath; leave it out with the backend {backend}")
    if timeout is not None and not timeout > 0:
        raise InputError("the timeout must be a number of seconds above zero")
    try:
        shaping = {k: link_value(k, str(options.pop(k))) for k in SHAPING_OPTIONS if k in options}
    except ValueError as error:
        raise InputError(error) from None
    settings = make_settings(protocol, options)
    graph = largest_component(load_topology(topology, settings.seed)).shaped(**shaping)
    costs = link_costs(graph, metric)
    for notice in graph.notices:
        progress.notice(f"{graph.name}: {notice}")
    chosen = None
    if backend == "emulate":
        chosen = "python" if datapath == "auto" else datapath
    timeout = timeout or CONVERGENCE_TIMEOUT + len(graph.nodes) / 2
    return Setup(graph, costs, backend, protocol, settings, chosen, timeout, progress)


@contextmanager
def converged(setup: Setup, hosts: Mapping[str, str] | None = None) -> Iterator[tuple[Any, float]]:
    """Yield the network and the seconds it took to converge. ``hosts`` are for emulation."""
    with ExitStack() as stack:
        fleet: Fleet
        if setup.backend == "simulate":
            protocol = find_protocol(setup.protocol)
            fleet = Simulation(setup.topology, setup.costs, protocol, setup.settings)
        else:
            from disco_mn.testbed.network import emulate

            options = msgspec.structs.asdict(setup.settings)
            options |= {"protocol": setup.protocol, "datapath": setup.datapath}
            fleet = stack.enter_context(
                emulate(setup.topology, setup.costs, hosts or {}, options, setup.progress)
            )
        setup.progress.stage("Converging", len(setup.topology.nodes))
        yield fleet, fleet.converge(setup.timeout, setup.progress.reach)
