"""The ``python`` datapath's memory of what the protocol did with each header.

The packets of a flow have equal headers, so after the first, forwarding one is a look-up and a
concatenation. Any change to the tables empties the memory.
"""

from disco_mn.protocols.forwarding import Rules
from disco_mn.router.config import PortConfig
from disco_mn.router.datapath import Accelerated, Wiring
from disco_mn.router.ports import Sink
from disco_mn.wire.ethernet import IPV4, is_discovery
from disco_mn.wire.frames import ETHERNET_SIZE, HEADER_SIZE, Kind, Mode

MAX_ENTRIES = 4096
HOST_LIFETIME = 1.0
"""A host's packet goes through the protocol this often, which keeps its flow alive."""

_BODY = ETHERNET_SIZE + HEADER_SIZE
_ROUTE_LENGTH = ETHERNET_SIZE + 4
_ETHERNET = int(Kind.ETHERNET)
_UNSETTLED = (Mode.RESOLVE, Mode.LOOKUP)

Memory = dict[bytes, tuple[Sink, bytes, str]]
"""From a key to the way out, the headers to put before the payload, and the counter."""


class MemoDatapath(Accelerated):
    """The Python datapath, which remembers what the protocol did with each header."""

    def __init__(self, wiring: Wiring) -> None:
        super().__init__(wiring)
        self.last_sent: tuple[int, bytes] | None = None
        """The shell notes here each data frame that the protocol sends."""
        self._from_routers: Memory = {}
        self._from_hosts: dict[int, Memory] = {}
        self._settled = False
        self._expiry = self.protocol.context.timer(self._forget_hosts)

    def changed(self) -> None:
        self._from_routers.clear()
        self._forget_hosts()

    def remove_port(self, number: int) -> None:
        self.changed()

    def sent_by_host(self, port: int, frame: bytes, name: int) -> None:
        drawn = self.protocol.rule_family is Rules.RANDOMIZED
        self._settled = not drawn and bool(self.header_for(name))

    def sink(self, number: int, config: PortConfig) -> Sink:
        slow = self.plain_sink(number, config)
        return self._host_sink(number, slow) if config.host else self._router_sink(slow)

    def _router_sink(self, slow: Sink) -> Sink:
        memory, counters = self._from_routers, self.protocol.counters

        def sink(frame: bytes) -> None:
            if len(frame) <= _BODY or frame[ETHERNET_SIZE] & 15 != _ETHERNET:
                slow(frame)
                return
            end = _BODY + ((frame[_ROUTE_LENGTH] << 8 | frame[_ROUTE_LENGTH + 1]) + 31 >> 5 << 2)
            if len(frame) < end + ETHERNET_SIZE:
                slow(frame)
            elif known := memory.get(key := frame[ETHERNET_SIZE:end]):
                send, headers, counter = known
                counters[counter] += 1
                send(headers + frame[end:])
            elif frame[ETHERNET_SIZE + 1] >> 4 in _UNSETTLED:
                slow(frame)
            else:
                self._settled = True
                self._learn(memory, key, slow, frame, end)

        return sink

    def _host_sink(self, number: int, slow: Sink) -> Sink:
        memory, counters = self._from_hosts.setdefault(number, {}), self.protocol.counters

        def sink(frame: bytes) -> None:
            if frame[12:14] != IPV4 and (len(frame) < ETHERNET_SIZE or is_discovery(frame)):
                slow(frame)
            elif known := memory.get(key := frame[:12]):
                send, headers, counter = known
                counters[counter] += 1
                send(headers + frame)
            else:
                self._settled = False
                self._learn(memory, key, slow, frame, 0)
                self._expiry.within(HOST_LIFETIME)

        return sink

    def _forget_hosts(self) -> None:
        for memory in self._from_hosts.values():
            memory.clear()

    def _learn(self, memory: Memory, key: bytes, slow: Sink, frame: bytes, payload: int) -> None:
        """Let the protocol decide, and remember what it did unless that was a rescue."""
        counters = self.protocol.counters
        self.last_sent, rescues = None, counters["fallbacks"] + counters["flooded"]
        slow(frame)
        rescued = counters["fallbacks"] + counters["flooded"] != rescues
        if self.last_sent and self._settled and not rescued:
            number, sent = self.last_sent
            if len(memory) >= MAX_ENTRIES:
                memory.clear()
            port, headers = self.ports[number], sent[: len(sent) - len(frame) + payload]
            memory[key] = (port.send, headers, "delivered" if port.config.host else "forwarded")
