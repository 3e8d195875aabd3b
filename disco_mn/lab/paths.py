"""The ways between two routers: those that real probes take, and the shortest."""

from collections import Counter
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import networkx as nx

from disco_mn.backends.base import Setup
from disco_mn.errors import InputError
from disco_mn.protocols.registry import find_routing
from disco_mn.router.calls import Router
from disco_mn.router.losses import LossInquiry
from disco_mn.router.network import Condition, Network
from disco_mn.router.router_set import PROBE_PATIENCE, Journey, Trace, trace_of
from disco_mn.wire.describe import Directory
from disco_mn.wire.frames import Mode
from disco_mn.wire.labels import NO_ROUTE
from disco_mn.wire.names import NOBODY, router_name

SAMPLES = 20
"""So many later packets are sent, to see whether they all take one path."""


@dataclass
class PathFinder:
    """Probes a network in one condition, and describes what became of the probes."""

    network: Network
    setup: Setup
    condition: Condition
    names: Directory

    def find(
        self, source: str, target: str, from_host: str | None = None, to_host: str | None = None
    ) -> dict[str, object]:
        """Probe from one router to another, for the hosts there if they are given."""
        if from_host and (state := self.condition.host_links[from_host]) != "up":
            raise InputError(f"the link of host {from_host} is {state}, so it can send nothing")
        inquiry = LossInquiry(self.network)
        name = self.network.name_of(to_host) if to_host else router_name(target)
        first, *later = journeys = self._probe(source, name)
        traces = list(map(trace_of, journeys))
        cut_off = self._cut_off(to_host)
        shortest = [] if cut_off else self._shortest(source, target, traces)
        found: dict[str, object] = {"shortest": self._measure(shortest, shortest)}
        for which, journey in (("first", first), ("later", later[0])):
            trace = inquiry.explain(trace_of(journey), self._called)
            arrived = trace.delivered and not cut_off
            found[which] = self._measure(trace.path, shortest if arrived else []) | {
                "delivered": arrived,
                "verdict": f"{trace.verdict} {cut_off}".strip(),
                "hops": self._headers(journey),
            }
        return found | {"spread": None if cut_off else self._spread(traces[1:], shortest)}

    def _probe(self, source: str, name: int) -> list[Journey]:
        """Send a first packet, and then later ones, once the handshake that it began is over."""
        network, flows = self.network, [(source, name)]

        def pending() -> set[str]:
            return set(network.ask(source, Router.status).pending if network.ours else ())

        before, deadline = pending(), network.now() + PROBE_PATIENCE
        first = network.follow(flows, first=True)
        while pending() - before and network.now() < deadline:
            network.wait(network.poll_interval / 5)
        return first + network.follow(flows * (SAMPLES if network.sees_paths else 1), first=False)

    def _cut_off(self, host: str | None) -> str:
        """Say why a host gets nothing from its router, if it does not."""
        state = self.condition.host_links[host] if host else "up"
        return "" if state == "up" else f"The link of host {host} is {state}."

    def _shortest(self, source: str, target: str, traces: list[Trace]) -> list[str]:
        """Of several shortest paths, prefer one that was taken, so that it looks like no detour."""
        routers, links = self.condition.routers, self.condition.links
        graph = nx.empty_graph(node for node, state in routers.items() if state == "running")
        graph.add_weighted_edges_from(
            (a, b, cost)
            for (a, b), (state, cost) in links.items()
            if state == "up" and a in graph and b in graph
        )
        try:
            found = list(nx.dijkstra_path(graph, source, target))
        except (nx.NetworkXNoPath, nx.NodeNotFound):
            return []
        taken = (trace.path for trace in traces[1::-1] if trace.delivered)
        return next((path for path in taken if self._stretch(path, found) == 1), found)

    def _spread(self, traces: list[Trace], shortest: list[str]) -> dict[str, object] | None:
        """Describe the later packets' paths, unless there is only one, and no reason for more."""
        why = self.network.ours and self._protocol.why_paths_vary(self.setup.settings)
        if not why and len({(trace.delivered, *trace.path) for trace in traces}) == 1:
            return None
        paths = Counter(tuple(trace.path) for trace in traces if trace.delivered)
        ways = [self._measure([*path], shortest) | {"count": n} for path, n in paths.most_common()]
        return {"why": why, "sent": len(traces), "ways": ways}

    def _measure(self, path: list[str], shortest: list[str]) -> dict[str, object]:
        """Give a path's figures, which it has only if it is whole."""
        cost, delays = self._cost(path, shortest), self.condition.delays
        timed = delays and cost is not None
        return {
            "path": path,
            "cost": cost and cost / self.setup.costs.scale,
            "stretch": self._stretch(path, shortest),
            "delay": sum(delays.get(hop, 0) for hop in pairwise(path)) if timed else None,
        }

    def _stretch(self, path: list[str], shortest: list[str]) -> float | None:
        cost, least = self._cost(path, shortest), self._cost(shortest, shortest)
        return cost / least if cost and least else None

    def _cost(self, path: list[str], shortest: list[str]) -> int | None:
        """Return None unless the path joins the ends of the shortest one, by links that exist."""
        links, hops = self.condition.links, [(min(hop), max(hop)) for hop in pairwise(path)]
        joins = shortest and path[:1] + path[-1:] == [shortest[0], shortest[-1]]
        return sum(links[hop][1] for hop in hops) if joins and links.keys() >= {*hops} else None

    def _headers(self, journey: Journey) -> list[dict[str, object]]:
        """As the probe left each router. Only our own routers give it a header."""
        rows, aim = list[dict[str, object]](), (NOBODY, NO_ROUTE)
        for at, (router, seen) in enumerate(journey, 1):
            landmark, route = aim = seen.aim or aim
            rows.append({"router": router, "cause": seen.cause, "header": None})
            ended = at == len(journey) and seen.cause.startswith(("delivered", "drop."))
            if self.network.ours and not ended:
                bits = str(route) if route.length else ""
                rows[-1]["header"] = {
                    "mode": Mode(seen.mode).name,
                    "waypoint": self.names(landmark) if landmark else "",
                    "waypoint_id": f"{landmark:016x}" if landmark else "",
                    "role": self._protocol.waypoints.get(seen.mode, "") if landmark else "",
                    "used": bits[: seen.cursor],
                    "left": bits[seen.cursor :],
                }
        return rows

    @property
    def _protocol(self) -> Any:
        return find_routing(self.setup.protocol)

    def _called(self, router: str) -> str:
        """Name a router as the page does."""
        node = self.setup.topology.nodes.get(router)
        return f"{node.label} ({router})" if node and node.label else router
