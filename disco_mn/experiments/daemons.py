"""What a real daemon cannot be asked to do, and what its results must say of it."""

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


def describe_daemon(daemon: type[Daemon], settings: Any) -> dict[str, Any]:
    """Find the daemon's program, and return the fields of a result that follow from it."""
    from disco_mn.testbed.readiness.builds import find_build

    build, notices = find_build(daemon, settings.program), []
    known = daemon.knows(build.version)
    if build.version and (fault := daemon.known_fault(build.version)):
        notices.append(f"{build} {fault}. For a newer one, run 'sudo scripts/setup --daemons'")
    if not known:
        notices.append(
            f"{build} has not been tested with disco-mn; check what it does by a capture"
        )
    timed = known and not settings.has_own_lines()
    return {
        "daemon": str(build),
        "daemon_notices": notices,
        "detection_seconds": round(daemon.detection_time(settings, build.version), 6)
        if timed
        else None,
    }


def daemon_options(
    daemon: type[Daemon], settings: Any, topology: Topology, costs: Costs
) -> dict[str, Any]:
    """Return the keywords for the daemon's switches."""
    from disco_mn.testbed.readiness.builds import find_build

    check_links(daemon, topology)
    build, longest = find_build(daemon, settings.program), _longest(topology, costs)
    return {"daemon": daemon, "settings": settings, "build": build, "longest": longest}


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
