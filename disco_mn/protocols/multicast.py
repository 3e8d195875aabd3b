"""Broadcast and multicast on the spanning tree, beside whichever protocol routes unicast.

A frame that is under way during a repair may still reach a router by two ways. So each carries a
serial number, and a router remembers the last few thousand.

Each end of a branch tells the other which groups have members on its own side. The state is thus
a place and a set of groups for each link, however many routers there are.
"""

from collections import OrderedDict
from collections.abc import Callable
from typing import NamedTuple

from disco_mn.protocols.base import Protocol
from disco_mn.protocols.shared.context import BATCH
from disco_mn.protocols.shared.links import Link
from disco_mn.wire.frames import Kind, MalformedError, Packet
from disco_mn.wire.names import NOBODY, ROUTERS
from disco_mn.wire.records import U8, Name, record

HOP_LIMIT = 0xFFFF
MAX_GROUPS = 4096
"""A side of a branch with more than these asks for the frames of every group."""

REMEMBERED = 1 << 14


@record(31)
class Interest(NamedTuple):
    """A record that says whether a group has members on the sender's side of a branch."""

    group: Name
    wanted: U8


class Tree:
    """Carries broadcast and multicast frames along the spanning tree."""

    def __init__(self, protocol: Protocol, deliver: Callable[[Packet], None]) -> None:
        """``deliver`` gets each flood from another router, once."""
        self.spanning = protocol.spanning_tree()
        self.branches: list[Link] = []
        self._protocol, self._context, self._links = protocol, protocol.context, protocol.links
        self._deliver = deliver
        self._groups: set[int] = set()
        self._wanted: dict[Link, set[int]] = {}
        self._told: dict[Link, set[int]] = {}
        self._seen: OrderedDict[tuple[int, int], None] = OrderedDict()
        self._timer = self._context.timer(self._update)
        protocol.on_flood = self._receive
        self.spanning.on_change.append(self._update)
        self._links.handle(Interest, self._on_interest)
        self._links.on_up.append(self._on_up)
        self._links.on_down.append(self._on_down)

    def set_groups(self, groups: set[int]) -> None:
        """Replace the groups that have members at this router."""
        if groups != self._groups:
            self._groups = groups
            self._timer.throttle(BATCH)

    def flood(self, group: int, frame: bytes, flags: int = 0) -> None:
        """Send a frame to the other routers with members of a group; with NOBODY, to them all."""
        me, serial = self._context.me, self._context.stamp()
        packet = Packet(Kind.FLOOD, group, me, frame, HOP_LIMIT, flags=flags, landmark=serial)
        self._pass_on(packet, None)

    def groups(self) -> set[int]:
        """Those with members here, or beyond any branch."""
        return self._groups.union(*(self._wanted[link] for link in self.branches))

    def pending(self) -> list[str]:
        return ["the members of groups"] if self._timer.armed else []

    def _receive(self, packet: Packet, ingress: Link) -> None:
        key = packet.src, packet.landmark
        if key in self._seen or packet.src == self._context.me:
            self._context.counters["drop.duplicate"] += 1
            return
        self._seen[key] = None
        if len(self._seen) > REMEMBERED:
            self._seen.popitem(last=False)
        self._pass_on(packet, ingress)
        self._deliver(packet)

    def _pass_on(self, packet: Packet, ingress: Link | None) -> None:
        group, wanted = packet.dst, self._wanted
        ports = [
            link.port
            for link in self.branches
            if link is not ingress
            and (group == NOBODY or group in wanted[link] or ROUTERS in wanted[link])
        ]
        if ports and not packet.hop_limit:
            self._context.counters["drop.hop-limit"] += 1
        elif ports:
            packet.hop_limit -= 1
            frame = self._protocol.codec.encode(packet)
            self._context.counters["flooded"] += len(ports)
            for port in ports:
                self._protocol.shell.transmit(port, frame, False)

    def _on_up(self, link: Link) -> None:
        self._wanted[link], self._told[link] = set(), set()

    def _on_down(self, link: Link) -> None:
        del self._wanted[link], self._told[link]
        self._update()

    def _on_interest(self, link: Link, interest: Interest) -> None:
        wanted = self._wanted[link]
        if not interest.wanted:
            wanted.discard(interest.group)
        else:
            # A neighbour has its own cap, but its additions may overtake its removals.
            if len(wanted) >= 2 * MAX_GROUPS:
                raise MalformedError("more groups than any router asks for")
            wanted.add(interest.group)
        self._timer.throttle(BATCH)

    def _update(self) -> None:
        parent = self.spanning.parent
        self.branches = [
            k for k, place in self.spanning.places.items() if place.chosen or k is parent
        ]
        for link, told in self._told.items():
            groups = self._told[link] = self._behind(link)
            for group in sorted(groups ^ told):
                self._links.send(link, (Interest, group), Interest(group, group in groups))

    def _behind(self, link: Link) -> set[int]:
        """The groups whose frames should come to us over a link."""
        if link not in self.branches:
            return set()
        groups = self._groups.union(*(self._wanted[b] for b in self.branches if b is not link))
        return {ROUTERS} if ROUTERS in groups or len(groups) > MAX_GROUPS else groups
