"""Which host ports want which groups, from their IGMP and MLD reports.

A report says who sent it, so a leave takes effect at once. We query a host when its port comes
up, for what it joined earlier, and later only while it is a member, on each VLAN where it is one.

Behind a *trunk* there may be members that we cannot know to ask: it leads to another switch, or to
a host with a bridge or VLANs on its interface. A trunk gets every group.
"""

from collections.abc import Callable
from typing import NamedTuple

from disco_mn.protocols.shared.context import Context
from disco_mn.router.edge.stations import host_name
from disco_mn.wire.igmp import ANSWER_WITHIN, Change, general_queries, is_snooped
from disco_mn.wire.names import NOBODY, ROUTERS

QUERY_INTERVAL = 125.0
LIFETIME = 2 * QUERY_INTERVAL + 10
DOUBT_LIFETIME = 2.0
MAX_MEMBERSHIPS = 1024
"""A port with more than these gets the frames of every group."""


class Member(NamedTuple):
    """A MAC address on one VLAN."""

    mac: bytes
    tag: bytes = b""


_EVERY_GROUP = b"", Member(b"")


class Listeners:
    """The group memberships at one router's host ports."""

    def __init__(
        self, context: Context, send: Callable[[int, bytes], None], on_change: Callable[[], None]
    ) -> None:
        self.ports: dict[int, set[int]] = {}
        """The ports of each group that has members."""
        self._context = context
        self._send = send
        self._on_change = on_change
        self._members: dict[int, dict[tuple[bytes, Member], float]] = {}
        """For each port: when each membership of a group lapses."""
        self._greeted: set[int] = set()
        self._trunks: set[int] = set()
        self._querying = context.timer(self._query_members)
        self._expiry = context.timer(self._update)
        self._answers_due = context.timer(lambda: None)

    def wants(self, port: int, group: int) -> bool:
        ports = self.ports.get
        return group == NOBODY or port in ports(group, ()) or port in ports(ROUTERS, ())

    def groups(self) -> list[bytes]:
        return [group for members in self._members.values() for group, _ in members if group]

    def add_port(self, port: int) -> None:
        self._members[port] = {}
        self._update()

    def remove_port(self, port: int) -> None:
        del self._members[port]
        self._greeted.discard(port)
        self._update()

    def greet(self, port: int, mac: bytes) -> None:
        """Ask a port's host for its groups, unless it has been asked since the port came up."""
        if port in self._members.keys() - self._greeted:
            self._greeted.add(port)
            self._query(port, Member(mac))
            self._answers_due.restart(1.5 * ANSWER_WITHIN)

    def set_trunk(self, port: int, trunk: bool) -> None:
        if trunk != (port in self._trunks):
            self._trunks ^= {port}
            self._update()

    def on_router(self, port: int) -> None:
        self._members[port][_EVERY_GROUP] = self._context.clock.now + LIFETIME
        self._update()

    def on_report(self, port: int, member: Member, changes: list[tuple[Change, bytes]]) -> None:
        members, now = self._members[port], self._context.clock.now
        changes = [(change, group) for change, group in changes if is_snooped(group)]
        for change, group in changes:
            key = group, member
            if change is Change.JOIN:
                if key not in members and len(members) >= MAX_MEMBERSHIPS:
                    self._context.counters["groups_refused"] += 1
                    # It is still asked, while there is room to remember who it is.
                    key = (b"", member) if len(members) < 2 * MAX_MEMBERSHIPS else _EVERY_GROUP
                members[key] = now + LIFETIME
                self._querying.within(QUERY_INTERVAL)
            elif change is Change.LEAVE:
                members.pop(key, None)
            elif members.get(key, now) > now + DOUBT_LIFETIME:
                members[key] = now + DOUBT_LIFETIME
                self._querying.within(0)
        if changes:
            self._update()

    def pending(self) -> list[str]:
        return ["the hosts' groups"] if self._answers_due.armed else []

    def _query(self, port: int, member: Member) -> None:
        for query in general_queries(*member):
            self._send(port, query)

    def _query_members(self) -> None:
        for port, members in self._members.items():
            for member in sorted({member for _, member in members if member.mac}):
                self._query(port, member)
                self._querying.restart(QUERY_INTERVAL)

    def _update(self) -> None:
        now, self.ports = self._context.clock.now, {}
        for port, members in self._members.items():
            self._members[port] = members = {k: t for k, t in members.items() if t > now}
            for group, _ in [*members, *[_EVERY_GROUP] * (port in self._trunks)]:
                self.ports.setdefault(host_name(group) if group else ROUTERS, set()).add(port)
            if members:
                self._expiry.within(min(members.values()) - now)
        self._on_change()
