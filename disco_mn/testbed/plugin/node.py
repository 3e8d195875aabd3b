"""A node that holds one of our own routers, and keeps it told of its ports."""

from collections.abc import Sequence
from typing import Any

from mininet.log import error

from disco_mn.errors import RunError, UnansweredError, printable
from disco_mn.router.calls import call
from disco_mn.router.config import Offloads, PortConfig, RouterConfig
from disco_mn.router.live import LiveRouter
from disco_mn.router.recorder import Gap
from disco_mn.testbed.plugin.base_switch import BaseSwitch
from disco_mn.testbed.plugin.capture import Capture, tell_of_gaps
from disco_mn.testbed.plugin.ports import port_configs
from disco_mn.testbed.processes import ledger
from disco_mn.testbed.processes.machine import machine_of
from disco_mn.testbed.processes.routers import RouterProcess, Ticket
from disco_mn.testbed.processes.workers import Launcher
from disco_mn.wire.records import record_types


class RouterNode(BaseSwitch):
    """A switch that runs a router of ours. :class:`DiscoSwitch` adds what takes a network."""

    router: RouterProcess | None

    def __init__(self, name: str, node: str, capture: Capture | None, **params: Any) -> None:
        self._ports_sent: dict[int, PortConfig] = {}
        self._offloads = Offloads()
        self._capturing = False
        super().__init__(name, node, capture, **params)
        # It does its imports while we build.
        self._launcher: Launcher | None = machine_of(self).make(Launcher.acquire)

    def kill(self) -> None:
        self.finish_captures([self])
        router, self.router = self.router, None
        if router:
            router.close()

    @classmethod
    def batchShutdown(cls, switches: Sequence["RouterNode"]) -> Sequence["RouterNode"]:
        cls.finish_captures(switches)
        routers = [switch.router for switch in switches if switch.router]
        for router in routers:
            router.dismiss()
        for router in routers:
            router.kill()
        return switches

    @staticmethod
    def finish_captures(switches: Sequence["RouterNode"]) -> None:
        """Have these routers close their captures, and tell the user of any missing frames."""
        tell_of_gaps([gap for switch in switches for gap in switch._finish_capture()])

    def delIntf(self, intf: Any) -> None:
        self._ports_sent.pop(self.ports.get(intf), None)  # The router sees for itself.
        super().delIntf(intf)

    def terminate(self) -> None:
        super().terminate()
        if self._launcher:
            self._launcher.release()
            self._launcher = None

    def boot(
        self, config: RouterConfig, ports: dict[int, PortConfig], shared: bool
    ) -> RouterProcess:
        """Switch on. The router opens its ports, and waits to be started."""
        self.power_on()
        self.shares_process = shared
        self.router = machine_of(self).make(
            RouterProcess, config, self.pid, record_types(), len(ports), shared
        )
        self._ports_sent = {}
        if self._offloads != Offloads():
            self.router.request(call(LiveRouter.set_offloads, self._offloads))
        self._send_ports(ports)
        return self.router

    def set_offloads(self, offloads: Offloads) -> bool:
        """Returns whether that is a change. The router makes it in its own time."""
        changed, self._offloads = offloads != self._offloads, offloads
        if changed and self.router and self.router.running:
            self.router.request(call(LiveRouter.set_offloads, offloads))
        return changed

    def send_captures(self) -> None:
        if self.router and self.capture:
            self.router.answer(self._request_captures())

    def sync_ports(self, wait: bool = True) -> bool:
        if not (self.router and self.router.running):
            return False
        if (ports := port_configs(self)) == self._ports_sent:
            return False
        ticket = self._send_ports(ports)
        try:
            if wait:
                self.router.answer(ticket, RouterProcess.patience)
        except UnansweredError as failure:  # It will catch up if it resumes.
            error(f"*** Going on, but {printable(failure)}\n")
        return True

    def _send_ports(self, ports: dict[int, PortConfig]) -> Ticket[None]:
        assert self.router
        ticket = self.router.request(call(LiveRouter.set_ports, ports))
        if self.capture:
            ticket = self._request_captures()
        for port, config in ports.items():
            if config.host and config.host.pid and port not in self._ports_sent:
                machine_of(self).run(ledger.note, config.host.pid, "host")
        self._ports_sent = ports
        return ticket

    def _request_captures(self) -> Ticket[None]:
        assert self.router
        assert self.capture
        self._capturing = True
        return self.router.request(call(LiveRouter.set_captures, self.capture.paths()))

    def _finish_capture(self) -> list[Gap]:
        if not (self.router and self.capture and self._capturing):
            return []
        self._capturing = False
        try:
            ticket = self.router.request(call(LiveRouter.finish_captures))
            gaps, note = self.router.answer(ticket, RouterProcess.patience)
            self.capture.add_note(note._replace(switch=self.name))
        except RunError:
            gaps = self.capture.cut_off(f"router {self.node} had died, or did not answer")
        self.capture_gaps += gaps
        return gaps
