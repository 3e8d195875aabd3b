"""Keeping the tables of a forwarder outside this process equal to the router's.

Such a forwarder handles only the plain cases, and hands every other frame to the router. So an
entry that it lacks costs speed, never delivery.
"""

from collections.abc import Iterable, Mapping
from enum import IntEnum
from typing import Any, NamedTuple

from disco_mn.protocols.base import Sighting
from disco_mn.protocols.forwarding import Rules
from disco_mn.protocols.shared.context import BATCH
from disco_mn.router.config import Impairment
from disco_mn.router.datapath import Accelerated, Wiring
from disco_mn.router.edge.stations import mac_name
from disco_mn.wire.frames import ETHERNET_SIZE, Mode

FIRST_FILL = 0.5
"""Seconds that the tables must stand before their first copy, which sits out a cold start."""

FLOW_CHECK = 1.0
FLOW_IDLE_CHECKS = 5
MAX_FLOWS = 4096
NOWHERE = 0
"""The way out of a route that the forwarder must not use, nor take another in its place."""


class Cause(IntEnum):
    """Why a forwarder passed a probe on. Below these, the packet's mode is the cause."""

    BY_TABLE = 8
    BY_SHORTCUT = 9
    DELIVERED = 10


_CAUSES: dict[int, str] = {
    Cause.BY_SHORTCUT: "shortcut",
    Cause.DELIVERED: "delivered",
    Mode.RESOLVE: "toward resolver",
    Mode.LOOKUP: "toward database",
    Mode.LANDMARK: "toward landmark",
    Mode.LABELS: "label",
    Mode.EXPLICIT: "label",
    Mode.DETOUR: "toward intermediate",
}


class Config(NamedTuple):
    """The values that a forwarder needs beside its tables."""

    me: int
    host_bits: int
    """A bit for the first byte, modulo 64, of each resident host's name."""
    intermediates: int
    rules: Rules
    label_width: int
    shortcuts: bool
    no_shortcut_flags: int
    ethernet: bytes


class Table:
    """One of the forwarder's tables. It is sent only what differs from last time."""

    def __init__(self) -> None:
        self.content: dict[Any, Any] = {}

    def put(self, key: Any, value: Any) -> bool:
        """Add or change an entry. False if the table is full."""
        raise NotImplementedError

    def delete(self, key: Any) -> None:
        raise NotImplementedError

    def replace(self, content: Mapping[Any, Any]) -> int:
        """Returns how many entries did not fit."""
        if content == self.content:
            return 0
        for key in self.content.keys() - content.keys():
            self.delete(key)
            del self.content[key]
        for key, value in content.items() - self.content.items():
            if self.put(key, value):
                self.content[key] = value
        return len(content) - len(self.content)


class Offloaded(Accelerated):
    """A datapath whose forwarder runs outside this process, on a copy of the tables.

    A subclass fills ``tables`` with those that its forwarder has:

    =============  ====================  ==============================================
    config         0                     :class:`Config`
    routes         a name                a way out
    landmarks      a landmark's name     a way out
    labels         a label               a way out
    intermediates  0, 1, ...             a router's name
    hosts          a resident name       a way out, and its MTU
    flows          a way in, two MACs    the header with which their frames start out
    =============  ====================  ==============================================
    """

    has_filter = True

    def __init__(self, wiring: Wiring) -> None:
        super().__init__(wiring)
        self.tables: dict[str, Table] = {}
        self.ways: dict[int, int] = {}
        """What the forwarder calls each port that it may send on."""
        self._flows: dict[bytes, tuple[int, int, int]] = {}
        """For each flow: its port, its destination's name, and for how many checks it was idle."""
        self._counted: dict[str, int] = {}
        self._filled = False
        self._sync = self.protocol.context.timer(self._copy_if_due)
        self._check = self.protocol.context.timer(self._age_flows)

    def was_used(self, key: bytes) -> bool:
        """Whether a flow's entry has matched since this was last asked."""
        raise NotImplementedError

    def open_way(self, number: int, way: int) -> None:
        """What must be held or addressed on its way out stays with the router."""
        if (config := self.ports[number].config).outbound == Impairment() and not config.macs:
            self.ways[number] = way
        self.changed()

    def remove_port(self, number: int) -> None:
        self.ways.pop(number, None)
        self.changed()

    def resized(self, number: int) -> None:
        self.changed()

    def changed(self) -> None:
        if self._filled:
            self._sync.throttle(BATCH)
        else:
            self._sync.restart(FIRST_FILL + self.protocol.links.pace())

    def flush(self) -> None:
        super().flush()
        if self._sync.armed and (self._filled or not self._is_starting()):
            self._sync.cancel()
            self._copy()

    def sent_by_host(self, port: int, frame: bytes, name: int) -> None:
        if not self._filled or port not in self.ways or len(self._flows) >= MAX_FLOWS:
            return
        if (key := self.ways[port].to_bytes(4, "big") + frame[:12]) not in self._flows:
            self._flows[key] = (port, name, 0)
            self._write("flows", self.tables["flows"].content | self._headers([key]))
            self._check.within(FLOW_CHECK)

    def add_counts(self, totals: Mapping[str, int], share: str) -> None:
        """Take the forwarder's running totals. ``share`` counts the data frames among them."""
        for name, total in totals.items():
            news, self._counted[name] = total - self._counted.get(name, 0), total
            self.protocol.counters[name] += news
            if name in ("forwarded", "delivered"):
                self.protocol.counters[share] += news
            elif name == "control_forwarded":
                self.protocol.counters["control_frames"] += news

    def sighting(
        self, probe: int, dst: int, hop_limit: int, flags: int, cause: int, mode: int, cursor: int
    ) -> Sighting:
        why = _CAUSES.get(cause) or self.protocol.direct_cause(dst)
        return Sighting(probe, hop_limit, why, flags, mode, cursor, None)

    def _is_starting(self) -> bool:
        return bool(self.protocol.pending()) or self.protocol.links.greeting()

    def _copy_if_due(self) -> None:
        """Empty tables stand for a while too, as a router waits to learn the network's size."""
        if self._filled or self.protocol.forwarding_tables().ports or not self._is_starting():
            self._copy()
        else:
            self.changed()

    def _copy(self) -> None:
        self._filled = True
        protocol, links, way = self.protocol, self.protocol.links, self.ways.get
        rules, tables = protocol.rule_family, protocol.forwarding_tables()
        assert rules is not None
        intermediates = tables.intermediates
        shortcuts = tables.shortcuts, tables.no_shortcut_flags
        routes = {name: way(port, NOWHERE) for name, port in tables.ports.items()}
        self._write("routes", routes)
        if "landmarks" in self.tables:
            waypoints = tables.landmarks if rules == Rules.COMPACT else routes
            self._write("landmarks", {name: routes[name] for name in waypoints})
        self._write("labels", {link.label: way(link.port, NOWHERE) for link in links.adjacent()})
        self._write("intermediates", dict(enumerate(intermediates)))
        stations = self.edge.stations
        hosts = {n: (way(p, NOWHERE), self.ports[p].mtu) for n, p in stations.mac_ports.items()}
        self._write("hosts", dict.fromkeys(stations.by_name, (NOWHERE, 0)) | hosts)
        ethernet = protocol.codec.ethernet
        bits = sum({1 << (name >> 56) % 64 for name in stations.by_name})
        config = Config(
            protocol.me, bits, len(intermediates), rules, links.width, *shortcuts, ethernet
        )
        self._write("config", {0: config})
        self._copy_flows()

    def _copy_flows(self) -> None:
        self._prune_flows()
        self._write("flows", self._headers(self._flows))

    def _prune_flows(self) -> None:
        """A flow stands for all that the edge checked, so it goes when either end moves."""
        port_of = self.edge.stations.mac_ports.get
        self._flows = {
            key: (port, name, idle)
            for key, (port, name, idle) in self._flows.items()
            if port_of(mac_name(key[-6:])) == port != port_of(name)
        }

    def _headers(self, keys: Iterable[bytes]) -> dict[bytes, bytes]:
        headers = {key: self.header_for(self._flows[key][1]) for key in keys}
        return {key: header[ETHERNET_SIZE:] for key, header in headers.items() if header}

    def _write(self, name: str, content: Mapping[Any, Any]) -> None:
        if name in self.tables and (left_out := self.tables[name].replace(content)):
            self.protocol.context.log(f"the table {name} is full; {left_out} stay with the router")

    def _age_flows(self) -> None:
        self._prune_flows()
        for key, (port, name, idle) in list(self._flows.items()):
            if used := key in self.tables["flows"].content and self.was_used(key):
                self.edge.learn(port, key[-6:])
            self._flows[key] = (port, name, 0 if used else idle + 1)
            if not used and idle >= FLOW_IDLE_CHECKS:
                del self._flows[key]
        self._copy_flows()
        if self._flows:
            self._check.restart(FLOW_CHECK)
