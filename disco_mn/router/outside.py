"""Ports on interfaces that are not ours: they come and go, and nobody says who is at the far end.

Each router that is heard on such a link gets a port. Where there are several, their ports share the
interface, and their frames are told apart by MAC address.
"""

import secrets
import socket
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from itertools import count

from disco_mn.errors import printable
from disco_mn.protocols.base import Protocol
from disco_mn.protocols.shared.claims import Claims
from disco_mn.protocols.shared.introductions import Introductions
from disco_mn.router.closing import close_soon
from disco_mn.router.config import CONTROL_CLASS, PortConfig
from disco_mn.router.filters import only_introductions
from disco_mn.router.linux import attach_filter
from disco_mn.router.loop import Loop
from disco_mn.router.netlink import Interface, Monitor
from disco_mn.router.ports import one_by_one, packet_socket
from disco_mn.router.receiver import Receiver
from disco_mn.wire.codec import source_mac
from disco_mn.wire.frames import ETHERTYPE

FIRST_EXTRA_PORT = 1000
"""A link's first neighbour gets the link's own number. Others get numbers from here up."""


class OutsideLink:
    """One interface to other routers, with the socket on which they introduce themselves."""

    def __init__(
        self,
        config: PortConfig,
        ifindex: int,
        loop: Loop,
        protocol: Protocol,
        make: Callable[[Callable[[bytes], None]], Introductions],
    ) -> None:
        self.config, self.ifindex = config, ifindex
        self.carrier = self.shared = False
        self.ports: dict[int, int] = {}
        """The number of each neighbour's port, by its name."""
        self._loop = loop
        self._socket = sock = packet_socket()
        attach_filter(sock, only_introductions())
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_PRIORITY, CONTROL_CLASS)
        with suppress(OSError):  # If the interface has just gone, netlink is about to say so.
            sock.bind((config.interface, ETHERTYPE))
        self.routers = make(self._send)
        reader = one_by_one(self.routers.receive)
        loop.watch(sock, Receiver(sock, reader, loop, protocol.counters).read)

    def close(self) -> None:
        self.routers.close()
        self._loop.unwatch(self._socket)
        close_soon(self._socket)

    def _send(self, frame: bytes) -> None:
        with suppress(OSError):  # It is sent again, and a frame too big is told of in the end.
            self._socket.send(frame)


class Outside:
    """Turns the ports that a router is given into those that it can have now."""

    def __init__(
        self,
        protocol: Protocol,
        flood: bool,
        loop: Loop,
        set_ports: Callable[[dict[int, PortConfig]], None],
    ) -> None:
        self.links: dict[int, OutsideLink] = {}
        self.before_use: Callable[[str, Interface], None] = lambda name, found: None
        """Told of each interface that is there, before anything on it is changed."""
        self._protocol, self._loop, self._set_ports = protocol, loop, set_ports
        self._flood = flood
        self._boot = secrets.randbits(64)
        self._claims = Claims(protocol.context, protocol.links, self._boot, self._tell_problems)
        self._monitor: Monitor | None = None
        self._wanted: dict[int, PortConfig] = {}
        self._present: dict[str, Interface] = {}
        self._applied: object = None
        self._told: list[str] = []

    def set_ports(self, wanted: dict[int, PortConfig]) -> None:
        self._wanted, self._applied = wanted, None
        if not self._monitor and any(config.outside for config in wanted.values()):
            self._monitor = Monitor()
            self._loop.watch(self._monitor.events, self._follow)
            self._claims.start()
        self._follow()

    def close(self) -> None:
        for link in self.links.values():
            link.close()
        if self._monitor:
            self._monitor.close()

    def names(self) -> list[str]:
        """Return the names of the other routers that have been heard of."""
        near = (name for link in self.links.values() for name in link.routers.names())
        return [*self._claims.names(), *near]

    def problems(self) -> list[str]:
        """Say what keeps this router from working as it should, each with its remedy."""
        found = list(self._interface_problems())
        for link in self.links.values():
            found += [f"on {link.config.interface}, {text}" for text in link.routers.problems()]
        if self._claims.has_namesake():
            name = self._protocol.context.name
            found.append(f"another router is also named {name}, so routes go astray; rename one")
        return found

    def _interface_problems(self) -> Iterator[str]:
        for config in (config for config in self._wanted.values() if config.outside):
            if not (found := self._present.get(name := config.interface)):
                yield f"there is no interface {name}; it will be used when it appears"
            elif not found.ethernet:
                yield f"{name} is no Ethernet interface, so is not used; tunnel by VXLAN or GRETAP"
            elif not found.up:
                yield f"{name} is down; it will be used after 'ip link set {name} up'"

    def _follow(self) -> None:
        if self._monitor:
            self._monitor.drain()
            self._present = self._monitor.interfaces()
        usable = self._usable()
        for number, link in list(self.links.items()):
            found = usable.get(number)
            if not found or (self._wanted[number], found.ifindex) != (link.config, link.ifindex):
                self.links.pop(number).close()
        for number, found in usable.items():
            self.before_use(self._wanted[number].interface, found)
            if not self._wanted[number].host:
                self._follow_link(number, found)
        self._apply()

    def _usable(self) -> dict[int, Interface]:
        found = {n: self._present.get(c.interface) for n, c in self._wanted.items() if c.outside}
        return {number: each for number, each in found.items() if each and each.ethernet}

    def _follow_link(self, number: int, found: Interface) -> None:
        assert self._monitor
        config, context = self._wanted[number], self._protocol.context
        if found.mtu < config.mtu:
            self._monitor.set_mtu(found.ifindex, config.mtu)
        if not (link := self.links.get(number)):
            terms = self._protocol.options_to_match(self._protocol.settings) | {
                "flood": self._flood
            }
            make = partial(
                Introductions, context, self._boot, terms, config.mtu, on_change=self._apply
            )
            link = OutsideLink(config, found.ifindex, self._loop, self._protocol, make)
            self.links[number] = link
        if found.carrier and not link.carrier:
            link.routers.greet()
        link.carrier = found.carrier

    def _apply(self) -> None:
        usable = self._usable()
        ports = {
            number: config
            for number, config in self._wanted.items()
            if not config.outside or (config.host and number in usable)
        }
        for number, link in self.links.items():
            self._number_neighbours(number, link)
            if (shared := link.routers.is_shared()) and not link.shared:
                self._protocol.context.log(
                    f"{link.config.interface} joins several routers, so Python forwards its frames"
                )
            link.shared = shared
            for name, port in link.ports.items():
                macs = source_mac(name), source_mac(self._protocol.me)
                ports[port] = link.config._replace(macs=macs if shared else None)
        # An interface that has been made anew has its old name, but needs a new port.
        if (state := (ports, [found.ifindex for found in usable.values()])) != self._applied:
            self._applied = state
            self._set_ports(ports)
        self._tell_problems()

    def _number_neighbours(self, number: int, link: OutsideLink) -> None:
        neighbours = link.routers.neighbours()
        link.ports = {name: port for name, port in link.ports.items() if name in neighbours}
        for name in (name for name in neighbours if name not in link.ports):
            taken = {port for each in self.links.values() for port in each.ports.values()}
            extra = (n for n in count(FIRST_EXTRA_PORT) if n not in taken and n not in self._wanted)
            link.ports[name] = next(extra) if number in taken else number

    def _tell_problems(self) -> None:
        told, self._told = self._told, self.problems()
        for text in (text for text in self._told if text not in told):
            said = f"*** Router {self._protocol.context.name}: {text}"
            with suppress(OSError):  # Whoever read our output may have gone.
                print(printable(said, newlines=False), file=sys.stderr, flush=True)
