"""The ``ebpf`` datapath: forward.c on every port, and its maps."""

import socket
import struct
from collections.abc import Callable
from contextlib import closing
from typing import Any

from disco_mn.protocols.base import Sighting
from disco_mn.protocols.forwarding import Rules
from disco_mn.router.datapath import Wiring
from disco_mn.router.ebpf.libbpf import Map, Object, possible_cpus
from disco_mn.router.netlink import make_plain_pair
from disco_mn.router.offload import Config, Offloaded, Table

# These mirror forward.c.
_COUNTERS = ("forwarded", "delivered", "control_forwarded", "control_bytes")
_PROGRAMS = ("from_router", "from_host", "from_finisher")
_OTHER_MAPS = ("counters", "finisher", "programs", "sightings")
_U32 = struct.Struct("=I").pack
_NAME = struct.Struct("!Q").pack
_CONFIG = struct.Struct("=8sQI4B14s2x")
_HOST = struct.Struct("=II")
_NARROW = 1 << 31
_FINISHER = ("finish-in", "finish-out")
_FLOW = struct.Struct("=104sQ")
_SIGHTING = struct.Struct("!QQHBBBxH")

Encoder = Callable[[Any], bytes]


def _config(config: Config) -> bytes:
    return _CONFIG.pack(_NAME(config.me), *config[1:])


_ENCODERS: dict[str, tuple[Encoder, Encoder]] = {
    "config": (_U32, _config),
    "routes": (_NAME, _U32),
    "labels": (_U32, _U32),
    "intermediates": (_U32, _NAME),
    "hosts": (_NAME, lambda host: _HOST.pack(*host)),
    "flows": (bytes, lambda header: _FLOW.pack(header, 0)),
}


class _MapTable(Table):
    def __init__(self, kernel: Map, key: Encoder, value: Encoder) -> None:
        super().__init__()
        self._kernel, self._key, self._value = kernel, key, value

    def put(self, key: Any, value: Any) -> bool:
        return self._kernel.put(self._key(key), self._value(value))

    def delete(self, key: Any) -> None:
        self._kernel.delete(self._key(key))


class KernelDatapath(Offloaded):
    """The datapath that forwards in the kernel, by an eBPF program on each port."""

    in_kernel = True

    def __init__(self, wiring: Wiring, code: bytes) -> None:
        super().__init__(wiring)
        detours = wiring.protocol.rule_family == Rules.RANDOMIZED
        self._object = loaded = Object(code, () if detours else ["intermediates"], ["from_host"])
        self._host_code: bytes | None = code
        """Kept until the program for hosts is loaded. That is slow, and many routers have none."""
        self.tables = {name: _MapTable(loaded.map(name), *how) for name, how in _ENCODERS.items()}
        for name in ("from_router", "from_finisher"):
            self._install(loaded, name)
        self._sightings = loaded.map("sightings")
        self._has_finisher = False

    def add_port(self, number: int) -> None:
        config, index = self.ports[number].config, self.ports[number].ifindex
        if config.host and self._host_code:
            maps = {name: self._object.map(name) for name in (*_ENCODERS, *_OTHER_MAPS)}
            with closing(Object(self._host_code, (), ["from_router"], maps)) as second:
                self._install(second, "from_host")
            self._host_code = None
        if not config.read_by_router:
            self._object.attach("host_port" if config.host else "router_port", index)
        self.open_way(number, index)

    def remove_port(self, number: int) -> None:
        if number in self.ports:
            self._object.detach(self.ports[number].ifindex)
        super().remove_port(number)

    def set_narrow(self, ports: set[int]) -> None:
        if ports and not self._has_finisher:
            make_plain_pair(_FINISHER, 0xFFFF)
            near, far = map(socket.if_nametoindex, _FINISHER)
            self._object.attach("finisher_port", far)
            self._object.map("finisher").put(_U32(0), _U32(near))
            self._has_finisher = True
        ways = {n: way & ~_NARROW | _NARROW * (n in ports) for n, way in self.ways.items()}
        if ways != self.ways:
            self.ways = ways
            self.changed()

    def close(self) -> None:
        self._object.close()

    def was_used(self, key: bytes) -> bool:
        flows = self._object.map("flows")
        header, used = _FLOW.unpack(flows.get(key, _FLOW.size) or bytes(_FLOW.size))
        return bool(used) and flows.put(key, _FLOW.pack(header, 0))

    def count(self) -> None:
        each = struct.Struct(f"={len(_COUNTERS) * possible_cpus()}Q")
        counts = each.unpack(self._object.map("counters").get(_U32(0), each.size) or b"")
        totals = {name: sum(counts[at :: len(_COUNTERS)]) for at, name in enumerate(_COUNTERS)}
        self.add_counts(totals, "in_kernel")

    def sightings(self) -> list[Sighting]:
        return [self.sighting(*_SIGHTING.unpack(s)) for s in self._sightings.drain(_SIGHTING.size)]

    def _install(self, source: Object, name: str) -> None:
        self._object.map("programs").put(_U32(_PROGRAMS.index(name)), _U32(source.program(name)))
