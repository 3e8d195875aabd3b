"""A daemon and its kernel, answering what is asked of any router."""

import socket
from collections.abc import Hashable
from functools import lru_cache
from pathlib import Path
from typing import Any

from disco_mn.protocols.base import Pulse, Status
from disco_mn.protocols.daemon import HOSTS, ROUTERS, Daemon
from disco_mn.router.calls import Router
from disco_mn.router.loop import wall_time
from disco_mn.testbed.daemons.process import DaemonProcess
from disco_mn.testbed.links.link import is_router
from disco_mn.testbed.plugin.ports import ends
from disco_mn.testbed.readiness.builds import Build

_REJECTS = 0x200
_OURS = tuple(prefix.partition(".0")[0] + "." for prefix in (HOSTS, ROUTERS))


class DaemonRouter(DaemonProcess, Router):
    """A running daemon, which answers the same calls as a router of ours."""

    def __init__(self, switch: Any, daemon: Daemon, build: Build) -> None:
        super().__init__(switch, daemon, build)
        self._switch = switch
        self.reachable: set[str] = set()
        """The addresses that its kernel should have routes to. Its network sets them."""
        self.changed = wall_time()
        """When its tables were first seen as they are now."""
        self._seen: Hashable = None
        self._activity = 0

    def routes(self) -> dict[str, str]:
        """The interface for each router and host. Of equally good ones, the first."""
        found: dict[str, str] = {}
        for row in Path(f"/proc/{self._switch.pid}/net/route").read_text().splitlines()[1:]:
            interface, destination, _, flags, *_ = row.split()
            address = socket.inet_ntoa(bytes.fromhex(destination)[::-1])
            if address.startswith(_OURS) and not int(flags, 16) & _REJECTS:
                found.setdefault(address, interface)
        found.pop(self.daemon.address, None)
        return found

    def status(self) -> Status:
        self.check()
        routes, report = self.routes(), self.report()
        seen = frozenset(routes.items()), frozenset(report.neighbours), report.fingerprint
        if seen != self._seen:
            self._seen, self.changed, self._activity = seen, wall_time(), self._activity + 1
        pending = list(report.pending)
        if not all(self._leads_back(to, port) for to, port in report.better_offers):
            pending.append("a better route that it knows")
        if not self.daemon.overlay:
            pending += [f"a route to {to}" for to in self.reachable - routes.keys()][:3]
            pending += [f"its route to {to} to lapse" for to in routes.keys() - self.reachable][:3]
        if wall_time() < self.changed + (quiet := self.daemon.quiet + report.unseen):
            pending.append(f"{quiet:g} s without a change")
        adjacent = [
            port
            for port, near, far in ends(self._switch)
            if is_router(far.node) and report.neighbours & {near.name, _link_local(far.mac)}
        ]
        return Status(pending, self._activity, adjacent)

    def _leads_back(self, address: str, port: str) -> bool:
        """Say whether the neighbour at a port reaches an address through this router.

        Split horizon then keeps it from correcting its last offer. That is never used, but stays
        in the table for over five update intervals.
        """
        return any(
            far.node.router.routes().get(address) == far.name
            for _, near, far in ends(self._switch)
            if near.name == port and is_router(far.node) and far.node.router
        )

    def pulse(self) -> Pulse:
        status = self.status()
        return Pulse(status, False, status.activity, *self._switch.watch().control_sent())

    def state(self) -> dict[str, int]:
        if self.daemon.overlay:
            return self.report().tables
        routes = self.routes()
        hosts = sum(address.startswith(_OURS[0]) for address in routes)
        return {"routes": len(routes) - hosts, "hosts": hosts}

    def control_state(self) -> int | None:
        return self.daemon.control_state(self.talk)

    def tables(self) -> dict[str, object]:
        shown = {"program": self.daemon.program, "own_address": self.daemon.address}
        routes = {} if self.daemon.overlay else {"routes": self._named_routes()}
        return shown | {"entries": self.state(), "kernel_routes": self.routes()} | routes

    def _named_routes(self) -> dict[str, dict[str, object]]:
        """Return the kernel's routes as our own routers show theirs, with the daemon's costs.

        A route that the daemon has just given up has the cost None.
        """
        routers = {s.address: node for node, s in self._switch.router_set().switches.items()}
        far_ends = {
            near.name: far.node.node if is_router(far.node) else far.node.name
            for _, near, far in ends(self._switch)
        }
        costs = self.daemon.costs(self.talk) | {host.IP(): 0 for host in self._switch.hosts()}
        return {
            routers.get(to, to): {"cost": costs.get(to), "via": far_ends.get(port, port)}
            for to, port in self.routes().items()
        }

    def overview(self) -> dict[str, object]:
        return {}

    def counts(self) -> dict[str, int]:
        return dict(+self._switch.counters)

    def log(self) -> list[tuple[float | None, str]]:
        return [(None, line) for line in self.log_lines()[-1000:]]

    def stations(self) -> list[Any]:
        return []


@lru_cache(maxsize=1 << 16)
def _link_local(mac: str) -> str:
    """RFC 4291, appendix A."""
    first, *rest = bytes.fromhex(mac.replace(":", ""))
    packed = bytes([0xFE, 0x80, *[0] * 6, first ^ 2, *rest[:2], 0xFF, 0xFE, *rest[2:]])
    return socket.inet_ntop(socket.AF_INET6, packed)
