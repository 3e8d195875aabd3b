"""What the backends with running routers share: waiting for convergence, and asking the routers."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager
from typing import Any

from disco_mn.averages import spread
from disco_mn.backends.base import MAX_MAP_NODES, Backend, Boot, Pair, Routing, RoutingCosts, Setup
from disco_mn.backends.counters import read_total
from disco_mn.backends.overhead import Overhead, link_bytes
from disco_mn.backends.probing import probe_pairs
from disco_mn.backends.round_trips import time_round_trips
from disco_mn.router.calls import Router
from disco_mn.router.network import Network
from disco_mn.wire.names import router_name


def converge(setup: Setup, network: Network) -> float:
    """Wait for convergence with a progress bar, and return the seconds that it took."""
    setup.progress.stage("Converging", len(setup.topology.nodes))
    return network.converge(setup.timeout, setup.progress.reach)


def started(setup: Setup, hosts: Mapping[str, str], **more: Any) -> AbstractContextManager[Network]:
    """Start a network for the length of a block. ``more`` are the other fields of a ``Boot``."""
    return setup.backend.start(setup, Boot(hosts, **more))


@contextmanager
def converged(
    setup: Setup, hosts: dict[str, str] | None = None, flood: bool = False
) -> Iterator[tuple[Network, float]]:
    """Start a network, and yield it with the seconds that it took to converge."""
    with started(setup, hosts or {}, flood=flood) as network:
        yield network, converge(setup, network)


def is_impaired(setup: Setup) -> bool:
    return any(link.delay or link.loss for link in setup.topology.links)


class RunningBackend(Backend):
    """A backend that learns of routing by starting the routers and sending probes."""

    def route(
        self, setup: Setup, pairs: Sequence[Pair], idle: float | None, timed: Sequence[Pair]
    ) -> Routing:
        nodes = setup.topology.nodes
        with converged(setup) as (network, seconds):
            spent, carried = read_total(network), link_bytes(network)
            summary: dict[str, object] = {}
            if idle:
                setup.progress.stage("Leaving the routers idle")
                overhead = Overhead(setup, network)
                network.wait(idle)
                summary["idle"] = overhead.close()
            states, control = network.ask_all(Router.state), network.ask_all(Router.control_state)
            views = network.ask_all(Router.overview)
            traces = probe_pairs(network, setup, pairs)
            costs: RoutingCosts = {
                "convergence": {"seconds": seconds, "counters": spent, "link_bytes": carried},
                "counters": read_total(network),
            }
            if network.ours:
                summary["updates_a_router"] = spent.get("updates_sent", 0) / len(nodes)
            else:
                costs["daemon_setup"] = network.as_built()["daemon_setup"]
            round_trips = time_round_trips(network, setup, timed)
        node_of = {router_name(node): node for node in nodes}
        vicinities = {
            n: [node_of[name] for name in view.get("vicinity", ())] for n, view in views.items()
        }
        tables = dict.fromkeys(key for state in states.values() for key in state)
        if hops := [count for view in views.values() for count in view.get("overlay_hops", ())]:
            summary["overlay_hops"] = spread(hops)
        kept: list[float] = [count for node in nodes if (count := control[node]) is not None]
        return Routing(
            {"control_state": kept} if len(kept) == len(nodes) else {},
            {key: [states[n].get(key, 0) for n in nodes] for key in tables},
            {node for node, view in views.items() if view.get("landmark")},
            vicinities if len(nodes) <= MAX_MAP_NODES else None,
            traces,
            self.distances(setup, setup.costs, pairs),
            costs,
            summary,
            round_trips,
        )
