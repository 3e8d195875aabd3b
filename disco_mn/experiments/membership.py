"""A network full of hosts: the stretch to them, and what their joins and its repairs cost."""

from collections import Counter
from collections.abc import Callable
from functools import partial
from random import Random
from typing import Any

from disco_mn.errors import InputError
from disco_mn.experiments.record import Result, header, spent, spread, total
from disco_mn.experiments.setup import Setup, converged, prepare, whole
from disco_mn.protocols.shared.vector import MAX_RESIDENTS
from disco_mn.router.calls import Router
from disco_mn.simulator.network import Simulation
from disco_mn.topology.graph import distances, path_coster
from disco_mn.topology.load import TopologyLike

NO_HELLOS = 3600
"""By default hellos are this far apart, so that they are in no count."""

CHANGES = (
    "host_join",
    "host_leave",
    "link_failure",
    "link_return",
    "router_failure",
    "router_join",
)
COSTS = ("updates_sent", "control_frames", "control_bytes")


def plan_membership(
    topology: TopologyLike,
    *,
    hosts: int | str = 1000,
    pairs: int | str = 1000,
    samples: int | str = 10,
    backend: str = "simulate",
    **options: Any,
) -> Callable[[], Result]:
    """Check a run, and return what performs it. Each kind of change is made ``samples`` times."""
    options = {"backend": backend, "hello": NO_HELLOS, **options}
    setup = prepare(topology, **options)
    if setup.backend != "simulate" or not setup.topology.links:
        raise InputError("this measure takes the backend simulate, and some links", "backend")
    sizes = {"hosts": hosts, "pairs": pairs, "samples": samples}
    counts = [whole(key, size, 100_000) for key, size in sizes.items()]
    # One place is kept for the host that joins.
    if (most := max(Counter(_homes(setup, counts[0])[0].values()).values())) >= MAX_RESIDENTS:
        raise InputError(
            f"one router would have {most + 1:,} hosts, and takes {MAX_RESIDENTS:,}; "
            "use fewer hosts, or more routers",
            "hosts",
            hosts,
        )
    return partial(_run, setup, *counts)


def _homes(setup: Setup, hosts: int) -> tuple[dict[str, str], Random]:
    """Each host's router, and the chance that the run goes on with."""
    random, nodes = Random(f"membership/{setup.settings.seed}"), list(setup.topology.nodes)
    return {f"h{number}": random.choice(nodes) for number in range(hosts)}, random


def _run(setup: Setup, hosts: int, pairs: int, samples: int) -> Result:
    homes, random = _homes(setup, hosts)
    parameters = {"hosts": hosts, "pairs": pairs, "samples": samples}
    result = header("membership", setup, parameters) | {"hosts": hosts}
    with converged(setup, homes) as (network, _):
        state = [sum(tables.values()) for tables in network.ask_all(Router.state).values()]
        stretches = _stretches(network, setup, pairs, random)
        changes = _changes(network, setup, samples, random)
        result["counters"] = total(network.ask_all(Router.counts))
    delivered = [stretch for stretch in stretches if stretch]
    summary: dict[str, Any] = {
        "delivered": len(delivered) / pairs,
        "first": spread(delivered),
        "state": spread(state),
    }
    for change in CHANGES:
        summary[change] = spread([r["control_frames"] for r in changes if r["change"] == change])
    return result | {"changes": changes, "summary": summary}


def _stretches(network: Simulation, setup: Setup, pairs: int, random: Random) -> list[float | None]:
    """Of first packets, from random routers to random hosts elsewhere."""
    hosts, nodes = random.choices(list(network.hosts.values()), k=pairs), setup.topology.nodes
    ends = [(random.choice([n for n in nodes if n != host.router]), host.router) for host in hosts]
    traces = network.trace([(a, host.name) for (a, _), host in zip(ends, hosts, strict=True)], True)
    network.converge(setup.timeout)
    cost_of, shortest = (
        path_coster(setup.topology, setup.costs),
        distances(setup.topology, setup.costs, ends),
    )
    return [
        cost_of(trace.path) / least if trace.delivered else None
        for trace, least in zip(traces, shortest, strict=True)
    ]


def _changes(
    network: Simulation, setup: Setup, samples: int, random: Random
) -> list[dict[str, Any]]:
    rows = []

    def measure(change: str, make: Callable[..., object], *arguments: str) -> None:
        before = network.ask_all(Router.counts)
        make(*arguments)
        seconds = network.converge(setup.timeout)
        cost = spent(before, network.ask_all(Router.counts))
        rows.append(
            {"change": change, "seconds": seconds} | {key: cost.get(key, 0) for key in COSTS}
        )

    setup.progress.stage("Making changes", samples)
    for number in range(samples):
        node, link = random.choice(list(setup.topology.nodes)), random.choice(setup.topology.links)
        measure("host_join", network.add_host, f"new{number}", node)
        measure("host_leave", network.remove_host, f"new{number}")
        measure("link_failure", network.set_link, link.a, link.b, "down")
        measure("link_return", network.set_link, link.a, link.b, "up")
        measure("router_failure", network.set_router, node, "stopped")
        measure("router_join", network.set_router, node, "running")
        setup.progress.reach(number + 1)
    return rows
