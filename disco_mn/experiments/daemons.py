"""What a real daemon cannot be asked to do, said before any run begins."""

from collections.abc import Sequence
from heapq import nlargest
from typing import Any

from disco_mn.errors import InputError
from disco_mn.protocols.daemon import Daemon
from disco_mn.topology.costs import Costs
from disco_mn.topology.model import Topology


def check_daemon(
    daemon: type[Daemon], topology: Topology, costs: Costs, datapath: str, servers: Sequence[str]
) -> None:
    from disco_mn.testbed.readiness import checks

    name = daemon.program
    if datapath != "auto":
        raise InputError(f"{name} has a datapath of its own; leave ours out", "datapath")
    if servers:
        raise InputError(f"{name} runs on this machine only; leave out the servers", "servers")
    if (longest := _longest(topology, costs)) > daemon.most_cost:
        raise InputError(
            f"paths of {topology.name} may cost {longest:,} in whole numbers, and {name} counts to "
            f"{daemon.most_cost:,}; round the costs, or use the metric hops",
            "metric",
        )
    checks.require_essentials()
    checks.require(checks.daemon(name))


def daemon_options(daemon: type[Daemon], topology: Topology, costs: Costs) -> dict[str, Any]:
    """For its switches."""
    check_links(daemon, topology)
    return {"daemon": daemon, "longest": _longest(topology, costs)}


def check_links(daemon: type[Daemon], topology: Topology, remedy: str | None = None) -> None:
    from disco_mn.testbed.readiness.checks import has_qdisc

    if any(link.delay or link.loss for link in topology.links) and not has_qdisc("netem"):
        raise InputError(
            f"this kernel has no netem, and {daemon.program} cannot delay or lose frames itself; "
            f"load sch_netem, or {remedy or 'give the links a delay and a loss of 0'}",
            "delay",
        )


def _longest(topology: Topology, costs: Costs) -> int:
    """Of any path at all, since faults may leave only a long one."""
    return max(1, sum(nlargest(len(topology.nodes), costs.values)))
