"""Following the far end of a host port, by netlink in the host's namespace."""

import errno
from contextlib import nullcontext

from disco_mn.router.config import HostEnd
from disco_mn.router.edge import Edge
from disco_mn.router.ethtool import disable_offloads, limit_offloads, set_offload
from disco_mn.router.linux import inside_namespace, shares_namespace
from disco_mn.router.loop import Loop
from disco_mn.router.netlink import Monitor


class HostWatch:
    """Tells the edge the host's addresses, and keeps its offloads as they should be."""

    def __init__(self, port: int, host: HostEnd, edge: Edge, loop: Loop) -> None:
        self.keep_offloads = False
        self._port, self._name, self._edge, self._loop = port, host.interface, edge, loop
        self._ifindex = 0
        self._took_offloads = False
        with nullcontext() if shares_namespace(host.pid, "net") else inside_namespace(host.pid):
            self._monitor = Monitor(addresses=True)
        loop.watch(self._monitor.events, self.check)

    def poke(self) -> None:
        self._loop.poke(self._monitor.events)

    def check(self) -> None:
        self._monitor.drain()
        interfaces = self._monitor.interfaces()
        renamed = (name for name, found in interfaces.items() if found.ifindex == self._ifindex)
        self._name = next(renamed, self._name)
        if (interface := interfaces.get(self._name)) is None:
            self._edge.stations.clear(self._port)
            return
        self._ifindex = interface.ifindex
        self._edge.set_carrier(self._port, interface.carrier)
        if interface.carrier:
            addresses = self._monitor.addresses(interface.ifindex)
            self._edge.stations.declare(self._port, interface.mac, addresses)
            stacked = any(other.lower == interface.ifindex for other in interfaces.values())
            self._edge.listeners.set_trunk(self._port, interface.enslaved or stacked)
            self._edge.listeners.greet(self._port, interface.mac)
        try:
            self._set_offloads()
        except OSError as error:
            if error.errno != errno.ENODEV:
                raise

    def close(self) -> None:
        self._loop.unwatch(self._monitor.events)
        self._monitor.close()

    def _set_offloads(self) -> None:
        """At every change, since ``TCIntf`` turns them back on. We give back only what we took."""
        sock = self._monitor.events
        if not self.keep_offloads:
            self._took_offloads |= disable_offloads(sock, self._name)
            return
        if self._took_offloads:
            self._took_offloads = False
            set_offload(sock, self._name, "checksum", True)
        limit_offloads(sock, self._name)
