"""A router's ports, kept in step with what its owner asks for and what the kernel has."""

import errno
import socket
from contextlib import suppress

from disco_mn.router.config import UNSEEN, Offloads, PortConfig
from disco_mn.router.datapath import Datapath, Wiring
from disco_mn.router.hosts import HostWatch
from disco_mn.router.ingress import Ingress, set_outlet
from disco_mn.router.netlink import Events, Interface, Monitor
from disco_mn.router.ports import LINK_MTU, Port
from disco_mn.router.recorder import Gap, Recorder
from disco_mn.wire.frames import MAX_OVERHEAD

MAX_MTU = 0xFFFF
AFTER_SILENCING = 0.5
"""Seconds until the interfaces are read after a link was silenced or restored. Reading takes a lock
that all namespaces share, so routers that read at once would hold up the next such change."""


class PortManager:
    """Opens, changes and closes one router's ports."""

    def __init__(self, wiring: Wiring, datapath: Datapath) -> None:
        self._protocol, self._edge, self._ports, self._loop = wiring
        self._datapath = datapath
        self._offloads = Offloads()
        self._hosts: dict[int, HostWatch] = {}
        self._recorders: dict[int, Recorder] = {}
        self._gaps: list[Gap] = []
        self.monitor = Monitor()
        self._ingress = Ingress(self.monitor)
        self._later = self._protocol.context.timer(self._check)
        self._loop.watch(self.monitor.events, self._on_events)

    def set_ports(self, wanted: dict[int, PortConfig]) -> None:
        if self._ports:
            self._check()
        for number, port in list(self._ports.items()):
            config = wanted.get(number)
            if config is None or config[:3] != port.config[:3]:  # Interface, cost and far end.
                self._remove(number)
        for number, port in list(self._ports.items()):
            if (config := wanted[number]._replace(filtered=port.config.filtered)) != port.config:
                self._retune(number, config)
        for number in sorted(wanted.keys() - self._ports.keys()):
            self._add(number, wanted[number])
        self._check(filters=True)

    def set_offloads(self, offloads: Offloads) -> None:
        self._offloads = offloads
        if self._ports:
            self._check()
        for host in self._hosts.values():
            if host.keep_offloads != offloads.hosts:
                host.keep_offloads = offloads.hosts
                host.check()

    def set_captures(self, paths: dict[int, str]) -> None:
        for number, recorder in list(self._recorders.items()):
            if paths.get(number) != recorder.path:
                self._gaps += self._recorders.pop(number).close()
        for number in paths.keys() & self._ports.keys() - self._recorders.keys():
            interface = self._ports[number].config.interface
            self._recorders[number] = Recorder(
                interface, paths[number], self._loop, self._protocol.counters
            )

    def take_gaps(self) -> list[Gap]:
        """Hand over, once, what the captures that have ended lack."""
        gaps, self._gaps = self._gaps, []
        return gaps

    def catch_up(self) -> None:
        """A change that the owner has just made must not hide in a socket that is still unread."""
        for host in list(self._hosts.values()):
            host.poke()
        self._loop.poke(self.monitor.events)

    def close(self) -> None:
        for held in (self._ports, self._hosts, self._recorders):
            while held:
                held.popitem()[1].close()
        self._loop.unwatch(self.monitor.events)
        self.monitor.close()

    def _add(self, number: int, config: PortConfig) -> None:
        if not self._open(number, config):
            return
        if not config.host:
            self._protocol.links.add(number, config.cost, config.rate, config.queue)
        elif config.host == UNSEEN:
            self._edge.listeners.set_trunk(number, True)
        else:
            with suppress(FileNotFoundError):  # The host has ended, so its link will go too.
                host = self._hosts[number] = HostWatch(number, config.host, self._edge, self._loop)
                host.keep_offloads = self._offloads.hosts
                host.check()

    def _retune(self, number: int, config: PortConfig) -> None:
        """A new rate, delay or loss costs no neighbour and no address."""
        port = self._ports[number]
        if not config.host:
            self._protocol.links.set_rate(number, config.rate, config.queue)
        if port.can_retune(config):
            port.retune(config)
            if config.filtered:
                self._ingress.prepare(port.ifindex, for_filter=False)
            return
        self._close(number)
        if not self._open(number, config):
            self._leave(number, config)

    def _remove(self, number: int) -> None:
        self._leave(number, self._ports[number].config)
        self._close(number)

    def _leave(self, number: int, config: PortConfig) -> None:
        if host := self._hosts.pop(number, None):
            host.close()
        if config.host:
            self._edge.set_carrier(number, False)
            self._edge.listeners.set_trunk(number, False)
            set_outlet(number, 0, wanted=False)
        else:
            self._protocol.links.remove(number)
        if recorder := self._recorders.pop(number, None):
            self._gaps += recorder.close()

    def _open(self, number: int, config: PortConfig) -> bool:
        """False if the interface has gone."""
        datapath, counters = self._datapath, self._protocol.counters
        reader = datapath.reader(number, config)
        random = self._protocol.context.random(f"loss/{number}")
        try:
            ifindex = socket.if_nametoindex(config.interface)
            self._ingress.prepare(ifindex, datapath.has_filter and not config.read_by_router)
            outlet = set_outlet(number, ifindex, config.filtered) if config.host else None
            port = Port(config, self._loop, counters, random, reader, datapath.in_kernel, outlet)
            self._ports[number] = port
            datapath.add_port(number)
            self._ingress.note_filter(ifindex)
        except OSError as error:
            if error.errno not in (None, errno.ENODEV):  # if_nametoindex gives no number.
                raise
            self._close(number)
        return number in self._ports

    def _close(self, number: int) -> None:
        self._datapath.remove_port(number)
        if port := self._ports.pop(number, None):
            port.close()

    def _follow_filters(self, egress: set[int]) -> bool:
        """Leave a port's ingress to a script that has touched it. Returns whether one has."""
        touched = False
        for number, port in list(self._ports.items()):
            if port.ifindex in egress:
                self._ingress.check_egress_filter(port.ifindex, port.config.interface)
            if not port.config.filtered and self._ingress.is_touched(port.ifindex):
                self._protocol.context.log(f"port {number}: the script has its ingress now")
                self._retune(number, port.config._replace(filtered=True))
                touched = True
        return touched

    def _on_events(self) -> None:
        if (events := self.monitor.drain()).only_fifos:
            self._later.within(AFTER_SILENCING)
        else:
            self._follow(events)

    def _check(self, filters: bool = False) -> None:
        self._follow(self.monitor.drain(), filters)

    def _follow(self, events: Events, filters: bool = False) -> None:
        """Bring the ports in line with the interfaces as they are now."""
        interfaces = {found.ifindex: found for found in self.monitor.interfaces().values()}
        narrow = set()
        for number, port in list(self._ports.items()):
            if (found := interfaces.get(port.ifindex)) is None:
                self._remove(number)
                continue
            as_found = port.config.host or port.config.outside
            if (mtu := found.mtu if as_found else self._make_room(number, found)) != port.mtu:
                port.set_mtu(mtu)
                self._datapath.resized(number)
            if not port.config.host:
                self._protocol.links.set_carrier(number, found.carrier)
                if found.queued or port.config.outside or number in self._offloads.plain:
                    narrow.add(number)
            elif found.carrier != (number in self._edge.ports):
                self._edge.set_carrier(number, found.carrier)
                if number in self._hosts:
                    self._hosts[number].check()
        self._datapath.set_narrow(narrow if self._offloads.anywhere else set())
        if (filters or events.filters_changed) and self._follow_filters(events.egress_filters):
            self._check()  # Ports that were opened again have yet to learn their MTU.

    def _make_room(self, number: int, found: Interface) -> int:
        """The MTU that a script gives a link is meant for hosts, so we add our header to it.

        The interface's alias says that we have, both to the user and to our successor.
        """
        if found.mtu == LINK_MTU or found.alias == _alias(found.mtu):
            return found.mtu
        mtu = min(found.mtu + MAX_OVERHEAD, MAX_MTU)
        if self.monitor.set_mtu(found.ifindex, mtu, _alias(mtu)):
            return mtu
        self._protocol.context.log(f"port {number}: cannot raise the MTU to {mtu}")
        return found.mtu


def _alias(mtu: int) -> str:
    return f"disco-mn: room for an MTU of {mtu - MAX_OVERHEAD} at hosts"
