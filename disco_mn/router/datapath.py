"""What stands between the ports and the protocol: nothing, or something that repeats its
decisions faster."""

from functools import partial
from typing import NamedTuple

from disco_mn.errors import RunError
from disco_mn.protocols.base import Protocol, Sighting
from disco_mn.protocols.shared.introductions import is_introduction
from disco_mn.router.config import PortConfig
from disco_mn.router.edge import Edge
from disco_mn.router.loop import Loop
from disco_mn.router.ports import Port, Reader, Sink, one_by_one
from disco_mn.wire.frames import Kind, Packet


class Wiring(NamedTuple):
    """The parts of a live router that its datapath works with."""

    protocol: Protocol
    edge: Edge
    ports: dict[int, Port]
    loop: Loop


class Datapath:
    """The plainest datapath, which hands every frame to the protocol."""

    in_kernel = False
    """Whether eBPF sees frames first, and so large ones may come from other routers."""
    has_filter = False
    """Whether it takes a port's frames by a tc filter."""

    def __init__(self, wiring: Wiring) -> None:
        self.edge, self.ports = wiring.edge, wiring.ports
        self._receive = wiring.protocol.receive

    def reader(self, number: int, config: PortConfig) -> Reader | None:
        """What takes the frames of a port; None if the router should not read it at all."""
        return one_by_one(self.plain_sink(number, config))

    def plain_sink(self, number: int, config: PortConfig) -> Sink:
        if config.host:
            return partial(self.edge.receive, number)
        return partial(self._receive_outside if config.outside else self._receive, number)

    def add_port(self, number: int) -> None:
        pass

    def remove_port(self, number: int) -> None:
        pass

    def resized(self, number: int) -> None:
        """The port's MTU has changed."""

    def set_narrow(self, ports: set[int]) -> None:
        """Large frames must be cut up before they reach these ports."""

    def flush(self) -> None:
        """Catch up with the protocol's tables now."""

    def count(self) -> None:
        """Bring the protocol's counters up to date."""

    def sightings(self) -> list[Sighting]:
        """Hand over, once, the probes that the protocol did not see."""
        return []

    def close(self) -> None:
        """Let go of any forwarder."""

    def _receive_outside(self, number: int, frame: bytes) -> None:
        if not is_introduction(frame):  # Those have a socket of their own.
            self._receive(number, frame)


class Accelerated(Datapath):
    """A datapath that holds a copy of the protocol's decisions, and hears when they change."""

    def __init__(self, wiring: Wiring) -> None:
        super().__init__(wiring)
        self.protocol = protocol = wiring.protocol
        for listeners in (
            protocol.table_listeners,
            protocol.links.on_ports,
            self.edge.stations.on_change,
        ):
            listeners.append(self.changed)
        for link_listeners in (protocol.links.on_up, protocol.links.on_down):
            link_listeners.append(lambda _: self.changed())
        self.edge.on_sent = self.sent_by_host
        self._ports_seen: dict[int, int] | None = None
        protocol.table_listeners.append(self._forget_ports)

    def changed(self) -> None:
        raise NotImplementedError

    def flush(self) -> None:
        """A protocol that kept a change to itself would leave us forwarding by old routes."""
        ports = self.protocol.forwarding_tables().ports
        if self._ports_seen is None:
            self._ports_seen = dict(ports)
        elif self._ports_seen != ports:
            raise RunError(
                f"{type(self.protocol).__name__} changed its forwarding tables, and did not call "
                "tables_changed(); add that call, or declare no rule_family"
            )

    def sent_by_host(self, port: int, frame: bytes, name: int) -> None:
        """The protocol has just been handed a host's frame for this name."""

    def header_for(self, name: int) -> bytes | None:
        """The headers with which every packet for ``name`` starts out; None before a handshake."""
        protocol = self.protocol
        packet = Packet(Kind.ETHERNET, name, protocol.me, b"", protocol.hop_limit)
        settled = name in protocol.residents or protocol.settled_start(packet)
        return protocol.codec.encode(packet) if settled else None

    def _forget_ports(self) -> None:
        self._ports_seen = None
