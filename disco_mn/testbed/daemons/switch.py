"""A node whose kernel forwards IP, with a daemon to fill its table; or whose daemon forwards.

Links are unnumbered: a router has one address for its name, and one that all its ports share. A
host keeps its address wherever it is plugged in, as its router announces a route to it alone.
"""

from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import suppress
from ipaddress import ip_network
from pathlib import Path
from typing import Any

from disco_mn.errors import RunError
from disco_mn.protocols.daemon import HOSTS, ROUTERS, Daemon, Site
from disco_mn.router.ethtool import disable_offloads
from disco_mn.router.linux import inside_namespace
from disco_mn.testbed.daemons.process import DaemonProcess
from disco_mn.testbed.daemons.router import DaemonRouter
from disco_mn.testbed.daemons.watch import KernelWatch
from disco_mn.testbed.links.link import is_router, other_end, requested
from disco_mn.testbed.plugin.base_switch import BaseSwitch
from disco_mn.testbed.plugin.capture import Capture
from disco_mn.testbed.plugin.ports import ends, link_cost
from disco_mn.testbed.processes import ledger
from disco_mn.testbed.processes.machine import socket_in
from disco_mn.testbed.processes.programs import run_briefly
from disco_mn.testbed.readiness.builds import Build

PORTS = ip_network("172.17.0.0/16")
GATEWAY = "169.254.1.1"
MOST_HOPS = 255
_SYSCTLS = {
    "ipv4/ip_default_ttl": MOST_HOPS,
    "ipv4/conf/all/rp_filter": 0,
    "ipv4/conf/default/rp_filter": 0,
    "ipv4/conf/all/send_redirects": 0,
    "ipv4/conf/default/send_redirects": 0,
    "ipv4/conf/default/proxy_arp": 1,  # For a host that has lost the route that we gave it.
    "ipv4/igmp_max_memberships": 4096,
    "ipv6/conf/all/accept_dad": 0,
    "ipv6/conf/default/accept_dad": 0,
    "ipv6/conf/default/addr_gen_mode": 0,  # So that a link-local address follows from the MAC.
    "ipv6/conf/default/router_solicitations": 0,
}


class DaemonSwitch(BaseSwitch):
    """A Mininet switch whose routing is done by a real daemon."""

    router: DaemonRouter | None
    datapath, metric = "daemon", "cost"

    def __init__(
        self,
        name: str,
        *,
        node: str,
        daemon: type[Daemon],
        build: Build,
        settings: Any,
        number: int,
        longest: int,
        offload: bool,
        capture: Path | None,
        **params: Any,
    ) -> None:
        """``number`` gives it its addresses. ``longest`` is as in a :class:`Site`."""
        self.protocol, self.settings, self._build = daemon, settings, build
        self.router_set: Callable[[], Any]
        """The emulation supplies this."""
        self._number, self._longest, self._offload = number, longest, offload
        self._numbered: set[str] = set()
        self.counters: Counter[str] = Counter()
        """Of its captures."""
        self._watch: KernelWatch | None = None
        self.name = name
        super().__init__(name, node, Capture(self, capture) if capture else None, **params)
        prepare_node(self, ipv6=daemon.needs_ipv6, forwarding=not daemon.overlay)
        self.address = self.daemon().address
        own = [f"address add {self.address}/32 dev lo"] * (not daemon.overlay)
        _ip(self, ["link set lo up", *own])

    def start(self, controllers: Sequence[object] | None = ()) -> None:
        if not (self.router and self.router.running):
            self.kill()
            self.power_on()
            self.number_ports()
            if self._watch:
                self._watch.count_from_zero()
            self.router = DaemonRouter(self, self.daemon(), self._build)

    def terminate(self) -> None:
        if self._watch:
            self._watch.close()
        super().terminate()

    def watch(self) -> KernelWatch:
        """Return the watch on its kernel. That begins only now, so that measures do not pay."""
        self._watch = self._watch or KernelWatch(self)
        return self._watch

    def daemon(self) -> Daemon:
        """Describe the daemon for the ports that the switch has now, whether or not it runs."""
        return self.protocol(self.settings, self._site())

    def kill(self) -> None:
        """As a crash of the whole router would, it takes the kernel's routes too."""
        router, self.router = self.router, None
        if router:
            router.close()
            self._numbered.clear()
            _ip(self, [f"route flush root {prefix}" for prefix in (HOSTS, ROUTERS)])

    @classmethod
    def batchShutdown(cls, switches: Sequence["DaemonSwitch"]) -> Sequence["DaemonSwitch"]:
        for switch in switches:
            if switch.router:
                switch.router.close()
                switch.router = None
        return switches

    def connected(self) -> bool:
        return bool(self.router_set().is_converged())

    def sync_ports(self, wait: bool = True) -> bool:
        if changed := bool(self.router and self.number_ports()):
            assert self.router
            self.router.resettle(self._site())
        return changed

    def rewired(self) -> None:
        self.router_set().rewired()

    def set_port(self, interface: str, up: bool) -> None:
        """The route to a host goes when its port goes down."""
        super().set_port(interface, up)
        if not is_router(other_end(self.intf(interface)).node):
            self._numbered.discard(interface)
            self._catch_up()

    def delIntf(self, intf: Any) -> None:
        """Linux would drop a host's route without a word to the daemon, so we remove it first."""
        if intf.name in self._numbered and self.router and self._namespace.has(intf.name):
            _ip(self, [f"route flush dev {intf.name} proto static"])
        self._numbered.discard(intf.name)
        super().delIntf(intf)

    @staticmethod
    def set_capture(switches: Sequence[Any], folder: Any) -> None:
        for switch in switches:
            switch.capture = None if folder is None else Capture(switch, folder)
        switches[0].router_set().rewired()

    def hosts(self) -> list[Any]:
        return [far.node for _, _, far in ends(self) if not is_router(far.node)]

    def _is_up(self, intf: Any) -> bool:
        return self._namespace.is_up(intf.name)

    def _site(self) -> Site:
        links = [(near, far) for _, near, far in ends(self) if is_router(far.node)]
        ports = {near.name: link_cost(near, far) for near, far in links}
        lossy = frozenset(a.name for a, b in links if requested(a).loss or requested(b).loss)
        return Site(self.node, str(ip_network(ROUTERS)[self._number]), ports, self._longest, lossy)

    def number_ports(self) -> bool:
        """Returns whether any was new."""
        new = [
            (near, far)
            for _, near, far in ends(self)
            if near.name not in self._numbered and (is_router(far.node) or self._is_up(near))
        ]
        lines = []
        for near, far in new:
            self._numbered.add(near.name)
            for end in (near, far) if not self._offload else ():
                with socket_in(end.node.pid) as sock:
                    disable_offloads(sock, end.name)
            if self.protocol.overlay:
                continue
            if is_router(far.node):
                own, peer = PORTS[self._number], PORTS[far.node._number]
                lines.append(f"address replace {own} peer {peer}/32 dev {near.name}")
            else:
                lines.append(f"address replace {GATEWAY}/32 dev {near.name} scope link")
                lines.append(f"route replace {far.IP()}/32 dev {near.name} proto static")
        _ip(self, lines)
        return bool(new)


def prepare_node(node: Any, ipv6: bool, forwarding: bool) -> None:
    """Before it has links. Its own ``/run`` goes with it, and hides any service of this machine."""
    settings = _SYSCTLS | {
        "ipv4/ip_forward": forwarding,
        "ipv6/conf/default/disable_ipv6": not ipv6,
    }
    with inside_namespace(node.pid):
        for name, value in settings.items():
            with suppress(FileNotFoundError):
                Path("/proc/sys/net", name).write_text(str(int(value)))
    _run(node, ["mount", "-n", "-t", "tmpfs", "tmpfs", "/run"])


def connect_host(
    host: Any, daemon: type[Daemon], settings: Any, build: Build
) -> DaemonProcess | None:
    """Send all its packets to its router; or under an overlay, start its own daemon."""
    ledger.note(host.pid, "host")
    intf = host.intf()
    if not daemon.overlay:
        route = f"route replace {HOSTS} via {GATEWAY} dev {intf.name} onlink"
        _ip(host, [route, route.replace(HOSTS, ROUTERS)])
        return None
    own = daemon(settings, Site(f"host {host.name}", "", {intf.name: 1}, 1))
    _ip(host, [f"address del {intf.IP()}/{intf.prefixLen} dev {intf.name}"])
    intf.ip = own.address
    return DaemonProcess(host, own, build)


def _ip(node: Any, lines: list[str]) -> None:
    if lines:
        _run(node, ["ip", "-batch", "-"], "\n".join(lines))


def _run(node: Any, command: list[str], text: str = "") -> None:
    entered = ["mnexec", "-a", str(node.pid), *command]
    if (done := run_briefly(entered, text)).returncode:
        raise RunError(f"{command[0]} could not set up {node}: {done.stderr.strip()}")
