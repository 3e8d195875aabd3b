"""Keeping the kernel's maps equal to the router's tables."""

import socket
import struct
from collections.abc import Mapping
from typing import Any

from disco_mn.protocols.base import Sighting
from disco_mn.protocols.context import BATCH
from disco_mn.protocols.disco.protocol import NDDisco
from disco_mn.protocols.rdvrp import Rdvrp
from disco_mn.router.config import Impairment
from disco_mn.router.datapath import Accelerated, Wiring
from disco_mn.router.ebpf.libbpf import Object, possible_cpus
from disco_mn.wire.frames import ETHERNET_SIZE, Kind, Mode

FIRST_FILL = 0.5
FILL_BY = 300.0
FLOW_CHECK = 1.0
FLOW_IDLE_CHECKS = 5
MAX_FLOWS = 1024

# These mirror forward.c.
_SHORTEST, _COMPACT, _RANDOMIZED = range(3)
_BY_TABLE, _BY_SHORTCUT, _DELIVERED = range(8, 11)
_COUNTERS = ("forwarded", "delivered")
_U32 = struct.Struct("=I")
_CONFIG = struct.Struct("=8sI4B14s2x")
_HOST = struct.Struct("=I14s2x")
_FLOW = struct.Struct("=104sQ")
_SIGHTING = struct.Struct("=8s8sHBB4x")
_IPV4_MAPPED = bytes(10) + b"\xff\xff"
_CAUSES = {
    _BY_SHORTCUT: "shortcut",
    _DELIVERED: "delivered",
    Mode.RESOLVE: "toward resolver",
    Mode.LOOKUP: "toward database",
    Mode.LANDMARK: "toward landmark",
    Mode.LABELS: "label",
    Mode.EXPLICIT: "label",
    Mode.DETOUR: "toward intermediate",
}


def _wire(name: int) -> bytes:
    return name.to_bytes(8, "big")


class KernelDatapath(Accelerated):
    def __init__(self, wiring: Wiring, code: bytes) -> None:
        super().__init__(wiring)
        self._object = Object(code)
        names = (
            "config",
            "routes",
            "labels",
            "intermediates",
            "hosts",
            "flows",
            "counters",
            "sightings",
        )
        self._maps = {name: self._object.map(name) for name in names}
        for slot, name in enumerate(("from_router", "from_host")):
            self._object.map("programs").put(_U32.pack(slot), _U32.pack(self._object.program(name)))
        self._indices: dict[int, int] = {}
        self._flows: dict[bytes, tuple[int, int, int]] = {}
        """For each destination: its name, its kind, and for how many checks it has been idle."""
        self._counted = dict.fromkeys(_COUNTERS, 0)
        self._filled = False
        self._fill_by = self.protocol.context.clock.now + FILL_BY
        self._sync = self.protocol.context.timer(self._write_maps)
        self._check = self.protocol.context.timer(self._age_flows)

    def add_port(self, number: int) -> None:
        """What a delay line must hold stays with the router."""
        config = self.ports[number].config
        index = socket.if_nametoindex(config.interface)
        if config.outbound == Impairment():
            self._indices[number] = index
        if config.inbound == Impairment():
            self._object.attach("host_port" if config.host else "router_port", index)
        self.changed()

    def remove_port(self, number: int) -> None:
        self._object.detach(self._indices.pop(number, 0))
        self.changed()

    def changed(self) -> None:
        self._sync.throttle(BATCH if self._filled else FIRST_FILL)

    def flush(self) -> None:
        if self._sync.armed:
            self._sync.cancel()
            self._write_maps()

    def sent_by_host(self, address: bytes, name: int, kind: int) -> None:
        key = _IPV4_MAPPED + address if kind == Kind.IPV4 else address
        if self._filled and key not in self._flows and len(self._flows) < MAX_FLOWS:
            self._flows[key] = (name, kind, 0)
            self._write_flows()
            self._check.within(FLOW_CHECK)

    def collect(self) -> list[Sighting]:
        cpus = struct.Struct(f"={possible_cpus()}Q")
        for slot, name in enumerate(_COUNTERS):
            now = sum(cpus.unpack(self._maps["counters"].get(_U32.pack(slot), cpus.size) or b""))
            self.protocol.counters[name] += now - self._counted[name]
            self.protocol.counters["in_kernel"] += now - self._counted[name]
            self._counted[name] = now
        return [self._sighting(entry) for entry in self._maps["sightings"].drain(_SIGHTING.size)]

    def _sighting(self, entry: bytes) -> Sighting:
        probe, dst, hop_limit, flags, cause = _SIGHTING.unpack(entry)
        why = _CAUSES.get(cause) or self.protocol.direct_cause(int.from_bytes(dst, "big"))
        return Sighting(int.from_bytes(probe, "big"), hop_limit, why, flags)

    def _write_maps(self) -> None:
        protocol, links = self.protocol, self.protocol.links
        # Empty maps leave everything to the router, so the churn of a cold start can be sat out.
        if not self._filled and protocol.pending() and protocol.context.clock.now < self._fill_by:
            self._sync.restart(FIRST_FILL)
            return
        self._filled = True
        indices = {port: _U32.pack(index) for port, index in self._indices.items()}
        rules, shortcuts, intermediates = _SHORTEST, (0, 0), []
        if isinstance(protocol, NDDisco):
            rules, shortcuts = _COMPACT, (protocol.shortcuts, protocol.no_shortcut_flags)
        elif isinstance(protocol, Rdvrp):
            rules, intermediates = _RANDOMIZED, protocol.intermediates
        # A route that the kernel cannot use is there as 0, so that it takes no other in its place.
        nowhere = _U32.pack(0)
        self._write(
            "routes", {_wire(n): indices.get(p, nowhere) for n, p in protocol.vector.ports.items()}
        )
        self._write(
            "labels", {_U32.pack(k.label): indices.get(k.port, nowhere) for k in links.adjacent()}
        )
        self._write(
            "intermediates", {_U32.pack(at): _wire(name) for at, name in enumerate(intermediates)}
        )
        hosts = self.edge.hosts.items()
        self._write(
            "hosts",
            {_wire(n): _HOST.pack(self._indices.get(p, 0), header) for n, (p, header) in hosts},
        )
        fields: tuple[Any, ...] = (
            len(intermediates),
            rules,
            links.width,
            *shortcuts,
            protocol.codec.ethernet,
        )
        self._write("config", {_U32.pack(0): _CONFIG.pack(_wire(protocol.me), *fields)})
        self._write_flows()

    def _write_flows(self) -> None:
        headers = {key: self.header_for(name, kind) for key, (name, kind, _) in self._flows.items()}
        self._write("flows", {k: _FLOW.pack(h[ETHERNET_SIZE:], 0) for k, h in headers.items() if h})

    def _write(self, name: str, content: Mapping[bytes, bytes]) -> None:
        if left_out := self._maps[name].replace(content):
            self.protocol.context.log(
                f"the kernel's {name} are full; {left_out} stay with the router"
            )

    def _age_flows(self) -> None:
        flows = self._maps["flows"]
        for key, (name, kind, idle) in list(self._flows.items()):
            header, used = _FLOW.unpack(flows.get(key, _FLOW.size) or bytes(_FLOW.size))
            self._flows[key] = (name, kind, 0 if used else idle + 1)
            if used:
                flows.put(key, _FLOW.pack(header, 0))
            elif idle >= FLOW_IDLE_CHECKS:
                del self._flows[key]
        self._write_flows()
        if self._flows:
            self._check.restart(FLOW_CHECK)
