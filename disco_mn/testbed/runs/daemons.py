"""A running network of real daemons, as measurements see it."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import closing, suppress
from typing import Any, TypeVar

import networkx as nx
from mininet.net import Mininet

from disco_mn.errors import InputError, UnansweredError
from disco_mn.router.calls import Call
from disco_mn.router.network import AsBuilt, DaemonSetup
from disco_mn.router.router_set import (
    CONVERGENCE_TIMEOUT,
    PROBE_PATIENCE,
    SURVEY_PATIENCE,
    Journey,
    new_probes,
)
from disco_mn.testbed.daemons import probes
from disco_mn.testbed.daemons.recording import Recording
from disco_mn.testbed.daemons.switch import MOST_HOPS, DaemonSwitch, connect_host
from disco_mn.testbed.runs.emulation import Emulation
from disco_mn.wire.labels import Route
from disco_mn.wire.names import host_name, router_name

_T = TypeVar("_T")


class DaemonEmulation(Emulation):
    """A running Mininet network whose routers are real daemons."""

    switches: dict[str, Any]
    ours = False

    def __init__(self, net: Mininet, options: Mapping[str, Any]) -> None:
        """Before the switches start."""
        daemon, settings, build = options["daemon"], options["settings"], options["build"]
        started = (connect_host(host, daemon, settings, build) for host in net.hosts)
        self._at_hosts = [process for process in started if process]
        super().__init__(net, options)
        for switch in self.switches.values():  # Now, so that the daemons can start together.
            switch.number_ports()
        self.sees_paths = not daemon.overlay
        self.poll_interval = max(0.05, len(self.switches) / 400)
        self._probes = probes.Probes(self.hosts_here.loop, daemon.overlay)
        self._recording = Recording()
        self._addresses: dict[int, str] = {}
        self._verdict = (0.0, False)
        self.rewired()

    def close(self) -> None:
        self._recording.close()
        self._probes.close()
        for process in self._at_hosts:
            process.close()
        super().close()

    def rewired(self) -> None:
        """A link or a host has come to a switch."""
        self._take_stock()
        self._recording.follow(self.switches.values())

    # Asking.

    def why_silent(self, routers: Iterable[str]) -> str:
        return ""  # Each is a process of its own.

    def as_built(self) -> AsBuilt:
        daemons = {node: switch.daemon() for node, switch in self.switches.items()}
        at_hosts = [process.daemon for process in self._at_hosts]
        setup: DaemonSetup = {
            "command": [self._options["build"].path, *next(iter(daemons.values())).arguments()],
            "routers": {node: daemon.configuration() for node, daemon in daemons.items()},
            "hosts": {d.site.name.removeprefix("host "): d.configuration() for d in at_hosts},
        }
        return super().as_built() | {"datapath": None, "daemon_setup": setup}

    def call(self, calls: Mapping[str, Call[Any, _T]]) -> dict[str, _T]:
        return {node: asked.on(self.running_router(node)) for node, asked in calls.items()}

    def poll(
        self, calls: Mapping[str, Call[Any, _T]], seconds: float | None = None
    ) -> dict[str, _T]:
        answers = {}
        for node, asked in calls.items():
            router = self.switches[node].router
            with suppress(UnansweredError), router.within(seconds):
                answers[node] = asked.on(router)
        return answers

    def check(self) -> None:
        for process in (*self._at_hosts, *(s.router for s in self.switches.values() if s.router)):
            process.check()

    def expected_ports(self) -> dict[str, dict[int, str]]:
        """Each router is also told which addresses it can reach."""
        self.check()
        expected, graph = super().expected_ports(), nx.Graph()
        for node, ports in expected.items():
            graph.add_node(switch := self.switches[node])
            graph.add_edges_from(
                (switch, far) for p, far in switch.neighbours().items() if p in ports
            )
        for part in nx.connected_components(graph):
            addresses = {probes.address_of(n) for s in part for n in (s, *s.hosts())}
            for switch in part:
                switch.router.reachable = addresses - {switch.address}
        return expected

    def addresses(self) -> list[bytes]:
        return []

    def stirred(self) -> bool:
        return sum(switch.watch().stirred() for switch in self.switches.values()) > 0

    def converge(
        self,
        timeout: float = CONVERGENCE_TIMEOUT,
        report: Callable[[int], None] = lambda settled: None,
    ) -> float:
        start = self.now()
        super().converge(timeout, report)
        return max(0.0, self.converged_at() - start)

    def converged_at(self) -> float:
        """When a table last changed. The quiet after that only shows that it was the last."""
        return float(max(s.router.changed for s in self.switches.values() if s.router))

    def is_converged(self) -> bool:
        """For Mininet, which asks each switch in turn."""
        if self.now() > self._verdict[0]:
            converged = not self.missing(SURVEY_PATIENCE)
            self._verdict = self.now() + self.poll_interval, converged
        return self._verdict[1]

    # Probing.

    def launch(self, flows: Sequence[tuple[str, int]], first: bool, bits: int = 0) -> list[int]:
        """No daemon can be made to forget, so only a pair's very first probe is a first one."""
        ids = new_probes(len(flows), bits)
        for probe, (source, name) in zip(ids, flows, strict=True):
            self._probes.send(self.switches[source], probe, self._address(name))
        return ids

    def sightings(self, silent: set[str] | None = None) -> Journey:
        self.check()
        self._probes.catch_up()
        return self._probes.take()

    def sightings_so_far(self, ask: bool) -> Journey:
        return self.sightings() if ask else []

    def probe_bytes(self, route: Route) -> int:
        return probes.FRAME_BYTES

    def follow(self, flows: Sequence[tuple[str, int]], first: bool) -> list[Journey]:
        if self.sees_paths:
            return super().follow(flows, first)
        with closing(probes.SizeWatch(self.switches)) as watch:
            return [self._follow_by_size(watch, *flow) for flow in flows]

    def _follow_by_size(self, watch: probes.SizeWatch, source: str, name: int) -> Journey:
        [probe], deadline = new_probes(1), self.now() + PROBE_PATIENCE
        self._probes.send(self.switches[source], probe, self._address(name), probes.LARGE)
        end = None
        while not end and self.now() < deadline:
            self.wait(0.001)
            for router, seen in self._probes.take():
                end = router if (seen.probe, seen.cause) == (probe, "delivered") else end
        path = watch.path(source, end or "")
        if not end:
            return []
        if not path:
            return [(end, probes.sighting(probe, 0, "delivered"))]
        causes = ["seen on the link"] * (len(path) - 1) + ["delivered"]
        hops = enumerate(zip(path, causes, strict=True))
        return [(node, probes.sighting(probe, MOST_HOPS - at, why)) for at, (node, why) in hops]

    def _address(self, name: int) -> str:
        if name not in self._addresses:
            raise InputError("no router or host has that address; name a switch or a host")
        return self._addresses[name]

    # Building and breaking.

    def add_router(self, node: str) -> None:
        self._options = {**self._options, "number": len(self.switches) + 1}
        super().add_router(node)
        self._take_stock()

    def add_link(self, a: str, b: str, cost: int) -> None:
        super().add_link(a, b, cost)
        for node in (a, b):
            self.switches[node].sync_ports()
        self.rewired()

    def _take_stock(self) -> None:
        switches: list[DaemonSwitch] = list(self.switches.values())
        hosts = {host: switch.node for switch in switches for host in switch.hosts()}
        self._probes.listen({switch: switch.node for switch in switches}, hosts)
        self._addresses = {host_name(host.IP()): host.IP() for host in hosts}
        for switch in switches:
            switch.router_set = lambda: self
            self._addresses[router_name(switch.node)] = switch.address
