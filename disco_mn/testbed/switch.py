"""A Mininet switch that is a router of flat names."""

import os
from collections.abc import Sequence
from contextlib import suppress
from difflib import get_close_matches
from functools import cache
from typing import Any

from mininet.log import info, output
from mininet.node import Switch

from disco_mn.errors import InputError, RunError, unknown
from disco_mn.protocols.registry import find_protocol, make_settings, option_names
from disco_mn.router.config import Hook, Impairment, PortConfig, RouterConfig
from disco_mn.router.fleet import CONVERGENCE_TIMEOUT
from disco_mn.testbed import ledger
from disco_mn.testbed.capture import Capture
from disco_mn.testbed.checks import require_essentials
from disco_mn.testbed.compat import repair_iperf
from disco_mn.testbed.datapaths import Choice, check_datapath, choose_datapath, program_for
from disco_mn.testbed.fleet import LiveFleet, Verdict
from disco_mn.testbed.link import requested
from disco_mn.testbed.machine import HERE, RouterNamespace, machine_of
from disco_mn.testbed.ports import ends, port_configs
from disco_mn.testbed.process import Launcher, RouterProcess
from disco_mn.topology.costs import METRICS
from disco_mn.wire.records import record_types

_OWN_KEYWORDS = ("protocol", "datapath", "hook", "metric", "node", "timeout", "capture")
_OPENFLOW_KEYWORDS = ("protocols",)


class DiscoSwitch(Switch):
    """A router process in a namespace of its own, for any topology and plain hosts.

    Args:
        protocol: the routing protocol; its own options (``seed``, ``fingers``...) are keywords too.
        datapath: how frames are forwarded.
        hook: with the ``scapy`` datapath, ``hook(node, frame)`` runs in the router's process on
            each routed frame that arrives. It may edit the frame, or return False to drop it.
        metric: ``cost`` (a link's ``cost`` keyword, or 1), ``hops`` or ``delay``.
        node: the router's flat name, if not the switch's name.
        timeout: seconds after which waiting for convergence fails.
        capture: a folder in which to write a pcapng file for each link.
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
        settings = make_settings(protocol, _take_options(protocol, params))
        if metric not in METRICS:
            raise InputError(unknown("metric", metric, METRICS))
        if not isinstance(timeout, int | float) or not timeout > 0:
            raise InputError(f"the timeout {timeout!r} is not a number of seconds above zero")
        self.node = name if node is None else str(node)
        check_datapath(datapath, hook)
        self.wanted_datapath = self.datapath = datapath
        """Once the switch has started, ``datapath`` is the one in use."""
        self.router: RouterProcess | None = None
        self.protocol, self.settings, self.metric = find_protocol(protocol), settings, metric
        self._config = RouterConfig(self.node, self.protocol, settings, datapath, hook)
        self._timeout = timeout
        self._ports_sent: dict[int, PortConfig] = {}
        self._powered = True
        self._ports_lowered: set[str] = set()
        self.name = name
        self.capture = None if capture is None else Capture(self, capture)
        self._verdict: Verdict | None = None
        self._briefing: Any = None
        self._started = False
        require_essentials()
        repair_iperf()
        # Nothing here uses a datapath ID, but Mininet insists on one.
        super().__init__(name, **params | {"inNamespace": True, "dpid": params.get("dpid") or "0"})
        self.controlIntf = None
        machine = machine_of(self)
        machine.run(ledger.note, self.pid, "switch")
        self._namespace = machine.make(RouterNamespace, self.pid)
        # It does its imports while we build.
        self._launcher: Launcher | None = machine.make(Launcher.acquire)

    # Mininet's interface.

    def start(self, controllers: object = ()) -> None:
        """Start the router, unless it runs already."""
        if self.router and self.router.running:
            return
        self.kill()
        ports = port_configs(self)
        for interface in self._ports_lowered.intersection(self.intfNames()):
            self._namespace.set_up(interface, True)
        self.router = machine_of(self).make(
            RouterProcess, self._choose_datapath(ports), self.pid, record_types()
        )
        self._powered, self._ports_lowered, self._ports_sent = True, set(), {}
        self._send_ports(ports)
        if self.protocol.overseer:
            self.router.request("brief", (self._find_briefing(),))
        if self._started or not self.params.get("batch"):
            self.batchStartup([self])

    @classmethod
    def batchStartup(cls, switches: Sequence["DiscoSwitch"]) -> Sequence["DiscoSwitch"]:
        """Wait until all routers have opened their ports, then set them going together."""
        routers = [switch.router for switch in switches if switch.router]
        for router, serial in [(router, router.request("state", ())) for router in routers]:
            router.answer(serial)
        for router in routers:
            router.request("start", ())
        for switch in switches:
            switch._started = True
        return switches

    def stop(self, deleteIntfs: bool = True) -> None:
        """Switch the router off. Its neighbours lose carrier."""
        self.kill()
        if deleteIntfs:
            self.deleteIntfs()
        elif self.shell:
            self._powered = False
            self._ports_lowered |= {i for i in self.intfNames() if self._namespace.set_up(i, False)}

    def kill(self) -> None:
        """End the router as a crash would: its links stay up, and fall silent."""
        self._finish_capture()
        router, self.router = self.router, None
        if router:
            router.close()

    @classmethod
    def batchShutdown(cls, switches: Sequence["DiscoSwitch"]) -> Sequence["DiscoSwitch"]:
        for switch in switches:
            switch._finish_capture()
            if switch.router:
                switch.router.kill()
        return switches

    def terminate(self) -> None:
        self.kill()
        self._namespace.close()
        if self._launcher:
            self._launcher.release()
            self._launcher = None
        super().terminate()

    def connected(self) -> bool:
        """Whether the network has converged. Raises RunError once ``timeout`` has passed."""
        if not self._started:
            raise RunError(f"{self.name} has not been started; call net.start() first")
        if not (self._verdict and self._verdict.serves(self.node)):
            fleet, previous = self.fleet(), self._verdict
            verdict = None
            try:
                verdict = Verdict(fleet, previous, self._timeout)
                verdict.serves(self.node)
            finally:
                for switch in fleet.switches.values():
                    switch._verdict = verdict
        return bool(self._verdict and self._verdict.converged)

    def attach(self, intf: Any) -> None:
        """Start using a link that was added while the network runs."""
        self.intf(intf).params.pop("detached", None)
        self.sync_ports()

    def detach(self, intf: Any) -> None:
        """Stop using a link, until :meth:`attach`."""
        self.intf(intf).params["detached"] = True
        self.sync_ports()

    # For the rest of the testbed.

    def fleet(self) -> LiveFleet:
        """Every router that links join to this one."""
        found, frontier = {self}, [self]
        while frontier:
            unseen = set(frontier.pop().neighbours().values()) - found
            found |= unseen
            frontier += unseen
        return LiveFleet(sorted(found, key=str))

    def neighbours(self) -> dict[int, "DiscoSwitch"]:
        return {port: far.node for port, _, far in ends(self) if isinstance(far.node, DiscoSwitch)}

    def expected_ports(self) -> dict[int, str]:
        """The ports on which the router should find a neighbour."""
        return {
            port: f"{far.node} on {near}"
            for port, near, far in ends(self)
            if isinstance(far.node, DiscoSwitch)
            and far.node.router
            and far.node is not self
            and all(end.node._carries_frames(end) for end in (near, far))
        }

    def set_port(self, interface: str, up: bool) -> None:
        """Plug or unplug a port. On a stopped switch, that shows once it starts."""
        if self._powered:
            self._namespace.set_up(interface, up)
        elif up:
            self._ports_lowered.add(interface)
        else:
            self._ports_lowered.discard(interface)

    @staticmethod
    def set_capture(
        switches: Sequence["DiscoSwitch"], folder: str | os.PathLike[str] | None
    ) -> None:
        """Start new capture files in a folder, or with None, stop."""
        for switch in switches:
            switch.capture = None if folder is None else Capture(switch, folder)
        for switch in switches:
            if router := switch.router:
                paths = switch.capture.paths() if switch.capture else {}
                router.answer(router.request("set_captures", (paths,)))

    def sync_ports(self) -> None:
        """Tell the router of links added or removed."""
        if self.router:
            self._send_ports(port_configs(self))

    def _send_ports(self, ports: dict[int, PortConfig]) -> None:
        if self.router and ports != self._ports_sent:
            self.router.request("set_ports", (ports,))
            if self.capture:
                self.router.request("set_captures", (self.capture.paths(),))
            for port, config in ports.items():
                if config.host and port not in self._ports_sent:
                    machine_of(self).run(ledger.note, config.host.pid, "host")
            self._ports_sent = ports

    def _choose_datapath(self, ports: dict[int, PortConfig]) -> RouterConfig:
        config = self._config
        delay_lines = any((p.inbound, p.outbound) != (Impairment(),) * 2 for p in ports.values())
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

    def _find_briefing(self) -> Any:
        """A centralised protocol is worked out once, from the links as they first were."""
        config = self._config
        if self._briefing is None and config.protocol.overseer:
            switches = self.fleet().switches
            if any(machine_of(switch) is not HERE for switch in switches.values()):
                raise InputError("a centralised protocol's routers share memory; use one machine")
            links = [(n, far.node) for n, s in switches.items() for far in s.neighbours().values()]
            briefing = next((s._briefing for s in switches.values() if s._briefing), None)
            briefing = briefing or config.protocol.overseer(config.settings, list(switches), links)
            for switch in switches.values():
                switch._briefing = briefing
        return self._briefing

    def _finish_capture(self) -> None:
        if self.router and self.capture and self.router.running:
            with suppress(RunError):
                self.router.answer(self.router.request("set_captures", ({},)))

    def _carries_frames(self, intf: Any) -> bool:
        blocked = intf.params.get("detached") or intf.params.get("silent")
        return not blocked and requested(intf).loss < 1 and self._namespace.is_up(intf.name)


@cache
def _announce(choice: Choice) -> None:
    say = output if choice.datapath == "python" else info
    say(f"*** Using the {choice.datapath} datapath: {choice.reason}\n")


def _take_options(protocol: str, params: dict[str, Any]) -> dict[str, Any]:
    """Split off the protocol's options. Topologies carry keywords for other switches too, so an
    unknown one is an error only if it looks meant for us."""
    names = option_names(protocol)
    options = {key: params.pop(key) for key in names if key in params}
    ours = (*names, *option_names("disco"), *_OWN_KEYWORDS)
    for key in params:
        if key not in _OPENFLOW_KEYWORDS and get_close_matches(key, ours, cutoff=0.75):
            raise InputError(unknown(f"option of {protocol}", key, (*names, *_OWN_KEYWORDS)))
    return options
