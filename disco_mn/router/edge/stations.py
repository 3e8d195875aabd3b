"""The MAC and IP addresses behind each host port. Each is a name resident at this router.

An address is *declared* if the host's interface has it, which keeps a silent host reachable; or
*learnt* from a frame, as a bridge learns it. Only learnt ones lapse.
"""

import math
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import lru_cache

from disco_mn.protocols.base import Protocol
from disco_mn.protocols.shared.vector import MAX_RESIDENTS
from disco_mn.wire import names

AGEING = 300.0
MAX_LEARNT = 512
"""Names that the frames of one port may create."""

RESERVE = 256
"""Of a router's names, these are kept for the MAC addresses of its hosts' own interfaces."""

mac_name = lru_cache(maxsize=4096)(names.mac_name)
host_name = lru_cache(maxsize=4096)(names.host_name)


@dataclass(slots=True, eq=False)
class Station:
    """One address behind a host port, and when it was last heard."""

    address: bytes
    mac: bytes
    """For an IP address, its owner's."""
    declared: bool
    since: float
    heard: float


class Stations:
    """The table of the addresses behind one router's host ports."""

    def __init__(self, protocol: Protocol) -> None:
        self.by_name: dict[int, dict[int, Station]] = {}
        """By name and port. A MAC address has one port, but two hosts may claim an IP address."""
        self.mac_ports: dict[int, int] = {}
        self.on_change: list[Callable[[], None]] = []
        self._protocol, self._context = protocol, protocol.context
        self._declared: dict[int, dict[int, bytes]] = {}
        self._learnt: Counter[int] = Counter()
        self._ageing = self._context.timer(self._age)

    def declare(self, port: int, mac: bytes, addresses: Iterable[bytes]) -> None:
        """Replace the addresses of the interface at the far end of a port."""
        before = self._declared.get(port, {})
        after = {mac_name(mac): mac} | {host_name(ip): ip for ip in sorted(addresses)}
        if after == before:
            return
        self._declared[port] = after
        for name in before.keys() - after.keys():
            self._remove(name, port)
        for name, address in after.items():
            if name not in before or port in self.by_name.get(name, ()):
                self._add(name, port, address, mac)
        self._changed()

    def learn(self, name: int, port: int, address: bytes, mac: bytes) -> bool:
        """Note that a frame showed an address at a port. False if there is no room for it."""
        if station := self.by_name.get(name, {}).get(port):
            station.mac, station.heard = mac, self._context.clock.now
            return True
        if added := self._add(name, port, address, mac):
            self._changed()
        return added

    def seen_elsewhere(self, name: int) -> None:
        """As in a bridge, the last sender has a MAC address. A declared IP address stays."""
        if held := self.by_name.get(name):
            gone = [s for s in held.values() if not s.declared or name in self.mac_ports]
            self._forget(lambda _, station: station in gone)

    def clear(self, port: int) -> None:
        self._declared.pop(port, None)
        self._forget(lambda at, _: at == port)

    def _forget(self, unwanted: Callable[[int, Station], bool]) -> None:
        """Remove each station for which the test holds, given its port and itself."""
        found = [(n, p) for n, at in self.by_name.items() for p in at if unwanted(p, at[p])]
        for name, port in found:
            self._remove(name, port)
        if found:
            self._changed()

    def _add(self, name: int, port: int, address: bytes, mac: bytes) -> bool:
        declared, is_mac = name in self._declared.get(port, ()), name == mac_name(mac)
        room = MAX_RESIDENTS - (0 if declared and is_mac else RESERVE)
        full = name not in self.by_name and len(self.by_name) >= room
        if full or (not declared and self._learnt[port] >= MAX_LEARNT):
            self._context.counters["names_refused"] += 1
            if self._context.counters["names_refused"] == 1:
                self._context.log(f"port {port}: its host has too many addresses")
            return False
        self._remove(name, self.mac_ports.get(name, port))
        now = self._context.clock.now
        # The names that a router starts with are in place by the time that it has converged.
        since = now if self._protocol.links.adjacent() else -math.inf
        self.by_name.setdefault(name, {})[port] = Station(address, mac, declared, since, now)
        if is_mac:
            self.mac_ports[name] = port
        if not declared:
            self._learnt[port] += 1
            self._ageing.within(AGEING / 10)
        return True

    def _remove(self, name: int, port: int) -> None:
        if station := self.by_name.get(name, {}).pop(port, None):
            self._learnt[port] -= not station.declared
            self.mac_ports.pop(name, None)
            if not self.by_name[name]:
                del self.by_name[name]

    def _age(self) -> None:
        horizon = self._context.clock.now - AGEING
        self._forget(lambda _, station: not station.declared and station.heard < horizon)
        if self._learnt.total():
            self._ageing.restart(AGEING / 10)

    def _changed(self) -> None:
        self._protocol.set_hosts(self.by_name)
        for listener in self.on_change:
            listener()
