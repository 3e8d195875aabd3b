"""A Mininet switch that is a router of flat names."""

import os
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import cache
from typing import Any, cast

from mininet.log import error, info, output
from mininet.node import Controller, OVSController

from disco_mn.errors import InputError, RunError, printable, unknown
from disco_mn.protocols.registry import find_protocol, make_settings
from disco_mn.router.calls import Router, call
from disco_mn.router.config import Hook, Impairment, RouterConfig
from disco_mn.router.convergence import NotConvergedError
from disco_mn.router.live import LiveRouter
from disco_mn.router.router_set import CONVERGENCE_TIMEOUT
from disco_mn.testbed.plugin.capture import Capture
from disco_mn.testbed.plugin.changes import follow_changes
from disco_mn.testbed.plugin.compat import repair_iperf
from disco_mn.testbed.plugin.keywords import take_flags, take_options
from disco_mn.testbed.plugin.node import RouterNode
from disco_mn.testbed.plugin.ports import port_configs
from disco_mn.testbed.plugin.router_set import LiveRouterSet, Verdict
from disco_mn.testbed.processes.machine import HERE, machine_of
from disco_mn.testbed.readiness.checks import require_essentials
from disco_mn.testbed.readiness.datapaths import (
    Choice,
    check_datapath,
    choose_datapath,
    program_for,
)
from disco_mn.testbed.readiness.sharing import check_processes, choose_processes
from disco_mn.topology.costs import METRICS

_STOCK_CONTROLLERS = {Controller, OVSController}
"""These only make a learning switch, as we do."""

_OPEN_VSWITCH_DATAPATHS = ("user", "kernel")

START_PATIENCE, START_PATIENCE_EACH = 15.0, 0.25
CHANGE_PATIENCE = 2.0
"""Seconds for which a start, and a change to a link, wait for convergence before they go on."""


class DiscoSwitch(RouterNode):
    """A Mininet switch that is a router in its own namespace, for any topology and plain hosts.

    Args:
        protocol: the routing protocol; its own options (``seed``, ``fingers``...) are keywords too.
        datapath: how frames are forwarded.
        hook: with the ``scapy`` datapath, ``hook(node, frame)`` runs in the router's process on
            each IP packet or probe that arrives. It may edit it, or return False to drop it.
        whole_frames: show the hook every data frame instead, with the host's Ethernet header.
        metric: ``cost`` (a link's ``cost`` keyword, or 1), ``hops`` or ``delay``.
        node: the router's flat name, if not the switch's name.
        timeout: seconds after which waiting for convergence fails.
        capture: a folder in which to write a pcapng file for each link.
        offload: whether hosts keep their offloads; by default, only where that is safe.
        flood: whether to carry broadcast, multicast and frames for unknown addresses.
        processes: ``each`` for a process of its own, ``shared`` to take turns in one, or ``auto``.
        wait: whether the first start, and a change to a link, wait for routing to converge.
    """

    def __init__(
        self,
        name: str,
        *,
        protocol: str = "disco",
        datapath: str = "auto",
        hook: Hook | None = None,
        metric: str = "cost",
        node: str | None = None,
        timeout: float = CONVERGENCE_TIMEOUT,
        capture: str | os.PathLike[str] | None = None,
        **params: Any,
    ) -> None:
        settings = make_settings(protocol, take_options(protocol, params))
        flags = take_flags(params)
        self._wanted_processes = check_processes(params.pop("processes", "auto"))
        self._network_size = 0
        if metric not in METRICS:
            raise InputError(unknown("metric", metric, METRICS))
        if not isinstance(timeout, int | float) or not timeout > 0:
            raise InputError(f"the timeout {timeout!r} is not a number of seconds above zero")
        node = name if node is None else str(node)
        if datapath in _OPEN_VSWITCH_DATAPATHS:
            _ignore_datapath(datapath)
            datapath = "auto"
        check_datapath(datapath, hook)
        self.wanted_datapath = self.datapath = datapath
        """Once the switch has started, ``datapath`` is the one in use."""
        self.protocol, self.settings, self.metric = find_protocol(protocol), settings, metric
        cautions = self.protocol.cautions(settings)
        for caution in cautions if flags["wait"] else ():  # An owner that waits has told of them.
            _caution(caution)
        self._config = RouterConfig(node, self.protocol, settings, datapath, hook)._replace(
            whole_frames=bool(flags["whole_frames"]), flood=bool(flags["flood"])
        )
        self.offload, self.flood, self._wait = flags["offload"], flags["flood"], flags["wait"]
        self._timeout = timeout
        self.name = name
        capturing = None if capture is None else Capture(self, capture)
        self._verdict: Verdict | None = None
        self._briefing: Any = None
        self._started = False
        self.awaited = False
        """Whether the wait for a first convergence is over, or is left to the owner."""
        require_essentials()
        repair_iperf()
        follow_changes()
        super().__init__(name, node, capturing, **params)

    # Mininet's interface.

    def start(self, controllers: Sequence[object] | None = ()) -> None:
        """Start the router, unless it runs already."""
        if self.router and self.router.running:
            return
        if {type(each) for each in controllers or ()} - _STOCK_CONTROLLERS:
            _ignore_controllers()
        self.kill()
        ports = port_configs(self)
        delay_lines = any((p.inbound, p.outbound) != (Impairment(),) * 2 for p in ports.values())
        config = self._choose_datapath(delay_lines)
        router = self.boot(config, ports, self._shares_a_process())
        if self.protocol.overseer:
            router.request(call(Router.brief, self._find_briefing()))
        if self._started or not self.params.get("batch"):
            self.batchStartup([self])
        elif all(switch.router for switch in self._network()):  # A script may start them itself.
            self.batchStartup(list(self._network()))

    @classmethod
    def batchStartup(cls, switches: Sequence["DiscoSwitch"]) -> Sequence["DiscoSwitch"]:
        """Wait until all routers have opened their ports, then set them going together.

        Scripts expect a switch to forward at once, so the last of a network waits for them all.
        """
        for switch in switches:
            switch._started = True
        router_sets = _whole_router_sets(switches)
        for router_set in router_sets:
            router_set.review_offloads()
        routers = [switch.router for switch in switches if switch.router]
        for router, ticket in [(r, r.request(call(Router.state))) for r in routers]:
            router.answer(ticket)
        for router in routers:
            router.request(call(LiveRouter.start))
        for router_set in router_sets:
            _await_first_convergence(router_set)
        return switches

    def dpctl(self, *words: object) -> str:
        """There are no flows to change. A command that only looks gets the hosts' addresses."""
        command = " ".join(map(str, words))
        if not command.startswith(("show", "dump-")):
            error(f"*** {self} is no OpenFlow switch, so 'dpctl {command}' did nothing\n")
            return ""
        lines = [f"{self} is no OpenFlow switch; try 'routes {self}'. It has these hosts:"]
        stations = self.router_set().call({self.node: call(LiveRouter.stations)})[self.node]
        for port, mac in sorted({(port, station.mac) for port, station in stations}):
            lines.append(f"  port {port}: {mac.hex(':')}")
        return "\n".join(lines) + "\n"

    def connected(self) -> bool:
        """Whether the network has converged. Raises RunError once ``timeout`` has passed."""
        if not self._started:
            raise RunError(f"{self.name} has not been started; call net.start() first")
        if not (self._verdict and self._verdict.serves(self.node)):
            router_set, previous = self.router_set(), self._verdict
            verdict = None
            try:
                verdict = Verdict(router_set, previous, self._timeout)
                verdict.serves(self.node)
            finally:
                for switch in router_set.switches.values():
                    switch._verdict = verdict
        return bool(self._verdict and self._verdict.converged)

    # For the rest of the testbed.

    def router_set(self) -> LiveRouterSet:
        """Every router that links join to this one."""
        return LiveRouterSet(sorted(self._network(), key=str))

    @staticmethod
    def set_capture(
        switches: Sequence["DiscoSwitch"], folder: str | os.PathLike[str] | None
    ) -> None:
        """Start new capture files in a folder, or with None, stop."""
        DiscoSwitch.finish_captures(switches)
        for switch in switches:
            switch.capture = None if folder is None else Capture(switch, folder)
        for router_set in _whole_router_sets(switches):
            router_set.review_offloads()
        for switch in switches:
            switch.send_captures()

    def rewired(self) -> None:
        for router_set in _whole_router_sets([self]):
            router_set.review_offloads()
            if self._wait:
                with suppress(NotConvergedError):
                    router_set.converge(CHANGE_PATIENCE)

    def _network(self) -> Iterator["DiscoSwitch"]:
        found, frontier = {self}, [self]
        while frontier:
            yield (switch := frontier.pop())
            unseen = set(switch.neighbours().values()) - found
            found |= unseen
            frontier += unseen

    def _choose_datapath(self, delay_lines: bool) -> RouterConfig:
        config = self._config
        choice = machine_of(self).run(
            choose_datapath,
            self.wanted_datapath,
            config.protocol,
            config.settings,
            delay_lines,
            bool(config.hook),
        )
        if self.wanted_datapath == "auto":
            _announce(choice)
        self.datapath = choice.datapath
        program = machine_of(self).run(program_for, self.datapath, config.protocol)
        return config._replace(datapath=self.datapath, program=program)

    def _shares_a_process(self) -> bool:
        if not self._network_size:
            members = list(self._network())
            for switch in members:
                switch._network_size = len(members)
        facts = self._network_size, self.protocol, self.datapath, bool(self._config.hook)
        return choose_processes(self._wanted_processes, *facts) == "shared"

    def _find_briefing(self) -> Any:
        """A centralised protocol is worked out once, from the links as they first were."""
        config = self._config
        if self._briefing is None and config.protocol.overseer:
            switches = self.router_set().switches
            if any(machine_of(switch) is not HERE for switch in switches.values()):
                raise InputError("a centralised protocol's routers share memory; use one machine")
            links = [(n, far.node) for n, s in switches.items() for far in s.neighbours().values()]
            briefing = next((s._briefing for s in switches.values() if s._briefing), None)
            briefing = briefing or config.protocol.overseer(config.settings, list(switches), links)
            for switch in switches.values():
                switch._briefing = briefing
        return self._briefing


def _whole_router_sets(switches: Sequence[DiscoSwitch]) -> list[LiveRouterSet]:
    """The networks of these switches, but for any that has a switch yet to start."""
    router_sets: list[LiveRouterSet] = []
    seen: set[RouterNode] = set()
    for switch in switches:
        if switch not in seen and all(member._started for member in switch._network()):
            router_sets.append(switch.router_set())
            seen.update(router_sets[-1].switches.values())
    return router_sets


def _await_first_convergence(router_set: LiveRouterSet) -> None:
    members = cast("list[DiscoSwitch]", list(router_set.switches.values()))
    if new := [switch for switch in members if switch._wait and not switch.awaited]:
        for switch in new:
            switch.awaited = True
        patience = START_PATIENCE + START_PATIENCE_EACH * len(members)
        try:
            router_set.converge(min(patience, new[0]._timeout))
        except NotConvergedError as failure:
            error(f"*** Going on, but {printable(failure)}\n")


@cache
def _caution(text: str) -> None:
    error(f"*** Note that {text}\n")


@cache
def _ignore_controllers() -> None:
    error("*** A DiscoSwitch does its own routing, and ignores controllers; use controller=None\n")


@cache
def _ignore_datapath(datapath: str) -> None:
    output(f"*** The datapath {datapath!r} is Open vSwitch's; a DiscoSwitch takes it as 'auto'\n")


@cache
def _announce(choice: Choice) -> None:
    say = output if choice.is_news and choice.datapath == "python" else info
    say(f"*** Using the {choice.datapath} datapath: {choice.reason}\n")
