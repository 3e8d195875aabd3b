"""The ``p4`` datapath: BMv2 on every port, its tables, and the CPU port that leads here."""

import struct
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from disco_mn.protocols.base import Sighting
from disco_mn.protocols.forwarding import Rules
from disco_mn.router.config import PortConfig
from disco_mn.router.datapath import Wiring
from disco_mn.router.offload import Config, Offloaded, Table
from disco_mn.router.p4 import twins
from disco_mn.router.p4.bmv2 import Switch
from disco_mn.router.ports import (
    LINK_MTU,
    Reader,
    Sink,
    one_by_one,
    overruns,
    packet_socket,
    read_burst,
)
from disco_mn.wire.codec import Codec
from disco_mn.wire.frames import ETHERNET_SIZE, MAX_OVERHEAD, Packet

# These mirror the programs in p4/.
CPU_PORT, CPU_SESSION, ETHERTYPE_CPU, NO_CAUSE = 510, 1, 0x88B6, 255
EVENTS = ("forwarded", "delivered", "to_cpu", "drop.hop-limit", "drop.malformed")
_CPU_HEADER = struct.Struct("!HBBH6xH")

Values = Callable[[Any], Sequence[int]]
_number = partial(int.from_bytes, byteorder="big")


def _config(config: Config) -> Sequence[int]:
    me, _, intermediates, rules, *middle, ethernet = config
    return me, intermediates, rules == Rules.RANDOMIZED, *middle, _number(ethernet[6:12])


def _flow(header: bytes) -> Sequence[int]:
    packet = Codec(0).decode(bytes(ETHERNET_SIZE) + header)
    assert isinstance(packet, Packet)
    length, route = packet.route.length, _number(packet.route.pack())
    return packet.mode, packet.hop_limit, length, packet.dst, packet.landmark, route


_ACTIONS: dict[str, tuple[str, Values]] = {
    "config": ("set_config", _config),
    "ports": ("set_port", tuple),
    "flows": ("encapsulate", _flow),
    "hosts": ("to_host", tuple),
    "intermediates": ("detour", lambda name: [name]),
    **dict.fromkeys(("routes", "landmarks", "labels"), ("forward", lambda port: [port])),
}


class _SwitchTable(Table):
    def __init__(self, switch: Switch, name: str) -> None:
        super().__init__()
        self._switch, self._name = switch, name
        self._action, self._values = _ACTIONS[name]
        self._handles: dict[Any, int] = {}
        self._hits: dict[Any, int] = {}

    def put(self, key: Any, value: Any) -> bool:
        switch, name, action = self._switch, self._name, (self._action, self._values(value))
        if name == "config":
            switch.set_default(name, *action)
        elif key in self._handles:
            switch.modify(name, self._handles[key], *action)
        elif (
            handle := switch.add(name, _number(key) if name == "flows" else key, *action)
        ) is None:
            return False
        else:
            self._handles[key] = handle
        return True

    def delete(self, key: Any) -> None:
        self._switch.delete(self._name, self._handles.pop(key))
        self._hits.pop(key, None)

    def was_hit(self, key: Any) -> bool:
        before, self._hits[key] = (
            self._hits.get(key, 0),
            self._switch.hits(self._name, self._handles[key]),
        )
        return self._hits[key] != before


class P4Datapath(Offloaded):
    """The datapath that forwards in BMv2, by a P4 program.

    The router sends its own frames straight on the ports, where they keep their priority.
    """

    def __init__(self, wiring: Wiring, program: bytes) -> None:
        super().__init__(wiring)
        self._switch = switch = Switch(program.decode())
        self._own = {name: _SwitchTable(switch, name) for name in _ACTIONS if name in switch.tables}
        self.tables = dict(self._own)
        self._sinks: dict[int, Sink] = {}
        self._twins: dict[int, str] = {}
        self._mtu = LINK_MTU
        self._sightings: list[Sighting] = []
        self._cpu = packet_socket()
        self._cpu.bind((self._twin(CPU_PORT), ETHERTYPE_CPU))
        switch.mirror(CPU_SESSION, CPU_PORT)
        wiring.loop.watch(self._cpu, partial(read_burst, self._cpu.recv, self._from_switch))
        wiring.loop.watch(switch, self._on_death)

    def reader(self, number: int, config: PortConfig) -> Reader | None:
        """If the router must delay a link's frames, it reads them and hands each in when due."""
        if config.macs or not 0 < number < CPU_PORT:
            self.protocol.context.log(f"BMv2 has no port {number}, so the router serves it")
            return super().reader(number, config)
        self._sinks[number] = self.plain_sink(number, config)
        if not config.read_by_router:
            return None
        return one_by_one(partial(self._to_switch, (self._twin(number), 0)))

    def add_port(self, number: int) -> None:
        if number in self._sinks:
            config = self.ports[number].config
            self._own["ports"].replace({n: (bool(self.ports[n].config.host),) for n in self._sinks})
            twins.join(config.interface, self._twin(number), not config.read_by_router)
            self.open_way(number, number)

    def remove_port(self, number: int) -> None:
        self._sinks.pop(number, None)
        super().remove_port(number)

    def resized(self, number: int) -> None:
        """libpcap sizes its buffers when it opens a twin, and larger ones hold fewer frames."""
        if self.ports[number].mtu > self._mtu:
            self._mtu = min(self.ports[number].mtu + MAX_OVERHEAD, 0xFFFF - _CPU_HEADER.size)
            old, self._twins = self._twins, {}
            for each in old:
                self._switch.remove_port(each)
            self._cpu.bind((self._twin(CPU_PORT), ETHERTYPE_CPU))
            for each in self._sinks:
                self.add_port(each)

    def was_used(self, key: bytes) -> bool:
        return self._own["flows"].was_hit(key)

    def count(self) -> None:
        totals = {name: self._switch.count("events", cell) for cell, name in enumerate(EVENTS)}
        self.add_counts(totals, "in_switch")
        self.protocol.counters["drop.socket-full"] += overruns(self._cpu)

    def sightings(self) -> list[Sighting]:
        seen, self._sightings = self._sightings, []
        return seen

    def close(self) -> None:
        self._cpu.close()
        self._switch.close()

    def _twin(self, number: int) -> str:
        if number not in self._twins:
            self._twins[number], theirs = twins.make_pair(number, self._mtu + _CPU_HEADER.size)
            self._switch.add_port(theirs, number)
        return self._twins[number]

    def _to_switch(self, twin: tuple[str, int], frame: bytes) -> None:
        try:
            self._cpu.sendto(frame, twin)
        except OSError:
            self.protocol.counters["drop.socket-full"] += 1

    def _from_switch(self, data: bytes) -> None:
        (number, cause, *left, _), frame = _CPU_HEADER.unpack_from(data), data[_CPU_HEADER.size :]
        if cause == NO_CAUSE:
            if sink := self._sinks.get(number):
                sink(frame)
        elif isinstance(packet := self.protocol.codec.decode(frame), Packet):
            probe = _number(packet.payload[:8])
            self._sightings.append(
                self.sighting(probe, packet.dst, packet.hop_limit, packet.flags, cause, *left)
            )

    def _on_death(self) -> None:
        raise self._switch.died()
