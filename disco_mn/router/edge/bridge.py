"""What makes a network of routers one Ethernet switch. It follows SEATTLE (Kim, Caesar and Rexford,
SIGCOMM 2008), with the routing protocol in place of its link-state map and its hash table.

- A frame is routed, whole, to the name of its destination MAC address.
- A question of ARP or neighbour discovery is routed to the name of the IP address that it asks for.
  The host itself answers. If it does not, the next such question is flooded.
- Broadcast and multicast go over the spanning tree. So does a frame whose name turns out to be
  unknown, from the router that finds that out.
- An IP packet for the switch's own MAC address is routed, bare, to the name of its IP address.
"""

from collections.abc import Callable

from disco_mn.protocols.base import Protocol
from disco_mn.protocols.multicast import Tree
from disco_mn.router.edge.listeners import Listeners, Member
from disco_mn.router.edge.stations import Stations, host_name, mac_name
from disco_mn.wire.ethernet import (
    BARE,
    BARE_TYPES,
    SWITCH_MAC,
    is_discovery,
    is_link_local,
    is_station,
    read_discovery,
    vlan_tag,
)
from disco_mn.wire.frames import ETHERNET_SIZE, FALLBACK, Kind, Packet
from disco_mn.wire.igmp import read_multicast
from disco_mn.wire.names import NOBODY, ROUTERS

ANSWER_PATIENCE = 5.0
MAX_QUESTIONS = 4096
SETTLING = 5.0
"""Seconds, beyond a crossing of the network, for which a new name may be unknown elsewhere."""

_ETHERNET = int(Kind.ETHERNET)
_NOTICE = b"\xff" * 6 + b"%s\x00\x00"
"""Tells the other routers of an address. It is empty, and no host gets it."""


class Edge:
    """Takes hosts' frames into the network and out of it, as an Ethernet switch would."""

    def __init__(
        self, protocol: Protocol, send: Callable[[int, bytes], None], flood: bool = True
    ) -> None:
        """Without ``flood`` there is no tree, and only frames for known names arrive."""
        self.ports: set[int] = set()
        self.stations = Stations(protocol)
        self.on_sent: Callable[[int, bytes, int], None] | None = None
        """Told of the port, the frame and the name, whenever a host's frame may open a flow."""
        self._protocol, self._context = protocol, protocol.context
        self._counters = protocol.counters
        self._send = send
        self._unanswered: dict[tuple[bytes, bytes], float] = {}
        self.listeners = Listeners(self._context, send, self._groups_changed)
        self.tree = Tree(protocol, self._on_flood) if flood else None
        if flood:
            protocol.on_unknown = self._on_unknown

    def set_carrier(self, port: int, up: bool) -> None:
        """A port that goes down loses its addresses and groups."""
        if up and port not in self.ports:
            self.ports.add(port)
            if self.tree:
                self.listeners.add_port(port)
        elif not up and port in self.ports:
            self.ports.remove(port)
            self.stations.clear(port)
            if self.tree:
                self.listeners.remove_port(port)

    def pending(self) -> list[str]:
        return self.tree.pending() + self.listeners.pending() if self.tree else []

    # From a host.

    def receive(self, port: int, frame: bytes) -> None:
        source = frame[6:12]
        if port not in self.ports:  # The frame has overtaken the news of the carrier.
            self.set_carrier(port, True)
        if len(frame) < ETHERNET_SIZE or not is_station(source):
            self._counters["drop.malformed"] += 1
        elif is_link_local(frame):
            self._counters["drop.link-local"] += 1
        elif not self.learn(port, source):
            self._counters["drop.name-cap"] += 1
        elif is_discovery(frame):
            self._discover(port, frame)
        elif frame[0] & 1:
            self._multicast(port, frame)
        elif frame[:6] == SWITCH_MAC and frame[12:14] in BARE:
            kind, destination = BARE[frame[12:14]]
            packet = frame[ETHERNET_SIZE:]
            self._protocol.send(host_name(packet[destination]), kind, packet)
        elif self._unicast(port, frame, _ETHERNET) and self.on_sent:
            self.on_sent(port, frame, mac_name(frame[:6]))

    def learn(self, port: int, mac: bytes) -> bool:
        """Note that a port has sent from an address. False if there is no room for it."""
        name = mac_name(mac)
        is_new = name not in self.stations.mac_ports
        learnt = self.stations.learn(name, port, mac, mac)
        if learnt and is_new and self.tree:
            self.tree.flood(NOBODY, _NOTICE % mac)  # Whoever had the address must let go of it.
        return learnt

    def _unicast(self, port: int, frame: bytes, kind: int) -> bool:
        name = mac_name(frame[:6])
        if self.stations.mac_ports.get(name) == port:
            self._counters["drop.same-port"] += 1
            return False
        self._protocol.send(name, kind, frame)
        return True

    def _discover(self, port: int, frame: bytes) -> None:
        (sender, wanted), source = read_discovery(frame), frame[6:12]
        if sender:
            self.stations.learn(host_name(sender), port, sender, source)
        if not frame[0] & 1:
            self._unicast(port, frame, Kind.DISCOVERY)
        elif (
            wanted
            and port not in self.stations.by_name.get(host_name(wanted), ())
            and not (self.tree and self._is_repeat(source, wanted))
        ):
            self._protocol.send(host_name(wanted), Kind.DISCOVERY, frame)
        else:
            self._flood(NOBODY, frame)

    def _is_repeat(self, asker: bytes, wanted: bytes) -> bool:
        now, questions = self._context.clock.now, self._unanswered
        repeat = questions.pop((asker, wanted), now) > now
        if len(questions) >= MAX_QUESTIONS:
            del questions[next(iter(questions))]
        questions[asker, wanted] = now + ANSWER_PATIENCE
        return repeat

    def _multicast(self, port: int, frame: bytes) -> None:
        group, from_router, report = read_multicast(frame)
        if self.tree and from_router:
            self.listeners.on_router(port)
        if self.tree and report:
            self.listeners.on_report(port, Member(frame[6:12], vlan_tag(frame)), report)
        self._flood(ROUTERS if report is not None else host_name(group) if group else NOBODY, frame)

    def _flood(self, group: int, frame: bytes, flags: int = 0) -> None:
        if self.tree:
            self.tree.flood(group, frame, flags)
            self._spread(group, frame)
        else:
            self._counters["drop.multicast"] += 1

    def _groups_changed(self) -> None:
        if self.tree:
            self.tree.set_groups(set(self.listeners.ports))

    # From the network.

    def deliver(self, packet: Packet) -> None:
        stations, frame = self.stations.by_name.get(packet.dst, {}), packet.payload
        if not stations:
            self._counters["drop.not-a-host"] += 1
        for port, station in stations.items():
            if packet.kind in BARE_TYPES:
                self._send(port, station.mac + SWITCH_MAC + BARE_TYPES[packet.kind] + frame)
            elif len(frame) < ETHERNET_SIZE:
                self._counters["drop.malformed"] += 1
            else:
                self._send(port, frame)
        if packet.kind == Kind.DISCOVERY:
            self._note_answer(frame)

    def _note_answer(self, frame: bytes) -> None:
        if is_discovery(frame) and (sender := read_discovery(frame).sender):
            self._unanswered.pop((frame[:6], sender), None)

    def _on_unknown(self, packet: Packet) -> bool:
        if packet.kind not in (_ETHERNET, Kind.DISCOVERY) or len(packet.payload) < ETHERNET_SIZE:
            return False
        self._counters["unknown_flooded"] += 1
        self._flood(NOBODY, packet.payload, FALLBACK)
        return True

    def _on_flood(self, packet: Packet) -> None:
        frame, source = packet.payload, packet.payload[6:12]
        if len(frame) < ETHERNET_SIZE:
            self._counters["drop.malformed"] += 1
            return
        if not packet.flags & FALLBACK:  # So its sender is at the router where the flood began.
            self.stations.seen_elsewhere(mac_name(source))
            if is_discovery(frame) and (sender := read_discovery(frame).sender):
                self.stations.seen_elsewhere(host_name(sender))
        if frame != _NOTICE % source:
            self._spread(packet.dst, frame)

    def _spread(self, group: int, frame: bytes) -> None:
        """Give a flooded frame to our own hosts."""
        ports, name = self.ports, mac_name(frame[:6])
        if (home := self.stations.mac_ports.get(name)) is not None:
            age = self._context.clock.now - self.stations.by_name[name][home].since
            if age > SETTLING + self._protocol.links.crossing():
                # The protocol should know this name. Delivery by flood would hide its fault.
                self._counters["drop.no-route"] += 1
                return
            ports = {home}
        ingress = self.stations.mac_ports.get(mac_name(frame[6:12]))
        for port in ports:
            if port != ingress and self.listeners.wants(port, group):
                self._counters["flooded"] += 1
                self._send(port, frame)
