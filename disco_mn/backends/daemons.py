"""What a real daemon cannot be asked to do, and what its results must say of it."""

from heapq import nlargest
from typing import Any

from typing_extensions import TypedDict

from disco_mn.backends.base import Setup
from disco_mn.errors import InputError
from disco_mn.protocols.daemon import Daemon
from disco_mn.topology.model import Topology


class RoutingFacts(TypedDict, total=False):
    """How soon routers notice a silent link; and for a daemon, its version and known faults."""

    detection_seconds: float | None
    daemon: str
    daemon_notices: list[str]


def check_daemon(daemon: type[Daemon], setup: Setup) -> None:
    from disco_mn.testbed.readiness import checks

    name, topology = daemon.program, setup.topology
    if setup.wanted_datapath != "auto":
        raise InputError(f"{name} has a datapath of its own; leave ours out", "datapath")
    if setup.servers:
        raise InputError(f"{name} runs on this machine only; leave out the servers", "servers")
    if (longest := _longest(setup)) > daemon.most_cost:
        raise InputError(
            f"paths of {topology.name} may cost {longest:,} in whole numbers, and {name} counts to "
            f"{daemon.most_cost:,}; round the costs, or use the metric hops",
            "metric",
        )
    checks.require_essentials()


def describe_daemon(daemon: type[Daemon], settings: Any) -> RoutingFacts:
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


def daemon_options(daemon: type[Daemon], setup: Setup) -> dict[str, object]:
    """Return the keywords for the daemon's switches."""
    from disco_mn.testbed.readiness.builds import find_build

    check_links(daemon, setup.topology)
    settings: Any = setup.settings
    build, longest = find_build(daemon, settings.program), _longest(setup)
    return {"daemon": daemon, "settings": settings, "build": build, "longest": longest}


def check_links(daemon: type[Daemon], topology: Topology, remedy: str | None = None) -> None:
    from disco_mn.testbed.readiness.checks import has_qdisc

    if any(link.delay or link.loss for link in topology.links) and not has_qdisc("netem"):
        raise InputError(
            f"this kernel has no netem, and {daemon.program} cannot delay or lose frames itself; "
            f"load sch_netem, or {remedy or 'give the links a delay and a loss of 0'}",
            "delay",
        )


def _longest(setup: Setup) -> int:
    """Bound the cost of any path at all, since faults may leave only a long one."""
    return max(1, sum(nlargest(len(setup.topology.nodes), setup.costs.values)))
