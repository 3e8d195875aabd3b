"""The ``python`` datapath's memory of what the protocol did with each header.

The packets of a flow have equal headers, so after the first, forwarding one is a look-up and a
concatenation. Any change to the tables empties the memory.
"""

from functools import partial
from itertools import islice

from disco_mn.protocols.forwarding import Rules
from disco_mn.router.config import PortConfig
from disco_mn.router.datapath import Accelerated, Wiring
from disco_mn.router.ports import Reader, Sink
from disco_mn.wire.ethernet import IPV4, is_discovery
from disco_mn.wire.frames import ETHERNET_SIZE, HEADER_SIZE, Kind, Mode

MAX_ENTRIES = 4096
HOST_LIFETIME = 1.0
"""A host's packet goes through the protocol this often, which keeps its flow alive."""

_BODY = ETHERNET_SIZE + HEADER_SIZE
_ROUTE_LENGTH = ETHERNET_SIZE + 4
_ETHERNET = int(Kind.ETHERNET)
_UNSETTLED = (Mode.RESOLVE, Mode.LOOKUP)

Outcome = tuple[Sink, bytes, str]
"""The way out, the headers to put before the payload, and the counter."""
Memory = dict[bytes, Outcome]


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

    def reader(self, number: int, config: PortConfig) -> Reader:
        slow = self.plain_sink(number, config)
        if config.host:
            return partial(self._from_host, self._from_hosts.setdefault(number, {}), slow)
        return partial(self._from_router, slow)

    def _from_router(self, slow: Sink, frames: list[bytes]) -> None:
        memory, counters, at = self._from_routers, self.protocol.counters, 0
        while at < len(frames):
            frame, at = frames[at], at + 1
            if len(frame) <= _BODY or frame[ETHERNET_SIZE] & 15 != _ETHERNET:
                slow(frame)
                continue
            end = _BODY + ((frame[_ROUTE_LENGTH] << 8 | frame[_ROUTE_LENGTH + 1]) + 31 >> 5 << 2)
            if len(frame) < end + ETHERNET_SIZE:
                slow(frame)
            elif known := memory.get(key := frame[ETHERNET_SIZE:end]):
                send, headers, counter = known
                send(headers + frame[end:])
                counters[counter] += 1
                at = self._repeat(known, frames, at, end) if at < len(frames) else at
            elif frame[ETHERNET_SIZE + 1] >> 4 in _UNSETTLED:
                slow(frame)
            else:
                self._settled = True
                self._learn(memory, key, slow, frame, end)

    def _from_host(self, memory: Memory, slow: Sink, frames: list[bytes]) -> None:
        at = 0
        while at < len(frames):
            frame, at = frames[at], at + 1
            if frame[12:14] != IPV4 and (len(frame) < ETHERNET_SIZE or is_discovery(frame)):
                slow(frame)
            elif not (known := memory.get(key := frame[:12])):
                self._settled = False
                self._learn(memory, key, slow, frame, 0)
                self._expiry.within(HOST_LIFETIME)
            else:
                send, headers, counter = known
                send(headers + frame)
                self.protocol.counters[counter] += 1
                # Of other types, the next may be for neighbour discovery, though it starts alike.
                if at < len(frames) and frame[12:14] == IPV4:
                    at = self._repeat(known, frames, at, 0)

    def _repeat(self, known: Outcome, frames: list[bytes], first: int, payload: int) -> int:
        """From ``first``, send on the frames that equal the one before up to the host's EtherType.

        ``payload`` is where the host's frame starts. Returns the index of the first that differs.
        """
        send, headers, counter = known
        start, at = frames[first - 1][: payload + ETHERNET_SIZE], first
        for frame in islice(frames, first, None):
            if not frame.startswith(start):
                break
            send(headers + frame[payload:])
            at += 1
        self.protocol.counters[counter] += at - first
        return at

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
