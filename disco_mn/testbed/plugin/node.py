"""A node that holds one of our own routers, and keeps it told of its ports."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from disco_mn.errors import RunError
from disco_mn.router.calls import call
from disco_mn.router.config import Offloads, PortConfig, RouterConfig
from disco_mn.router.live import LiveRouter
from disco_mn.testbed.plugin.capture import Capture
from disco_mn.testbed.plugin.chassis import Chassis
from disco_mn.testbed.plugin.ports import port_configs
from disco_mn.testbed.processes import ledger
from disco_mn.testbed.processes.machine import machine_of
from disco_mn.testbed.processes.routers import Launcher, RouterProcess, Ticket
from disco_mn.wire.records import record_types


class RouterNode(Chassis):
    """What one switch can do on its own. :class:`DiscoSwitch` adds what takes a whole network."""

    router: RouterProcess | None

    def __init__(self, name: str, node: str, capture: Capture | None, **params: Any) -> None:
        self._ports_sent: dict[int, PortConfig] = {}
        self._offloads = Offloads()
        super().__init__(name, node, capture, **params)
        # It does its imports while we build.
        self._launcher: Launcher | None = machine_of(self).make(Launcher.acquire)

    def kill(self) -> None:
        self._finish_capture()
        router, self.router = self.router, None
        if router:
            router.close()

    @classmethod
    def batchShutdown(cls, switches: Sequence["RouterNode"]) -> Sequence["RouterNode"]:
        for switch in switches:
            switch._finish_capture()
            if switch.router:
                switch.router.kill()
        return switches

    def delIntf(self, intf: Any) -> None:
        self._ports_sent.pop(self.ports.get(intf), None)  # The router sees for itself.
        super().delIntf(intf)

    def terminate(self) -> None:
        super().terminate()
        if self._launcher:
            self._launcher.release()
            self._launcher = None

    def boot(self, config: RouterConfig, ports: dict[int, PortConfig]) -> RouterProcess:
        """Switch on. The router opens its ports, and waits to be started."""
        self.power_on()
        self.router = machine_of(self).make(RouterProcess, config, self.pid, record_types())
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
        if self.router:
            paths = self.capture.paths() if self.capture else {}
            self.router.ask(call(LiveRouter.set_captures, paths))

    def sync_ports(self) -> bool:
        if not (self.router and self.router.running):
            return False
        if (ports := port_configs(self)) == self._ports_sent:
            return False
        self.router.answer(self._send_ports(ports))
        return True

    def _send_ports(self, ports: dict[int, PortConfig]) -> Ticket[None]:
        assert self.router
        ticket = self.router.request(call(LiveRouter.set_ports, ports))
        if self.capture:
            ticket = self.router.request(call(LiveRouter.set_captures, self.capture.paths()))
        for port, config in ports.items():
            if config.host and config.host.pid and port not in self._ports_sent:
                machine_of(self).run(ledger.note, config.host.pid, "host")
        self._ports_sent = ports
        return ticket

    def _finish_capture(self) -> None:
        if self.router and self.capture and self.router.running:
            with suppress(RunError):
                self.router.ask(call(LiveRouter.set_captures, {}))
