"""Which host ports want which groups, from their IGMP and MLD reports.

A report says who sent it, so a leave takes effect at once. We query a port when it comes up, for
what its host joined earlier, and later only while it has members.
"""

from collections.abc import Callable

from disco_mn.protocols.context import Context
from disco_mn.router.edge.stations import host_name
from disco_mn.wire.igmp import ANSWER_WITHIN, GENERAL_QUERIES, Change, is_snooped
from disco_mn.wire.names import NOBODY, ROUTERS

QUERY_INTERVAL = 125.0
LIFETIME = 2 * QUERY_INTERVAL + 10
DOUBT_LIFETIME = 2.0
MAX_MEMBERSHIPS = 1024
"""A port with more than these gets the frames of every group."""

_EVERY_GROUP = b"", b""


class Listeners:
    def __init__(
        self, context: Context, send: Callable[[int, bytes], None], on_change: Callable[[], None]
    ) -> None:
        self.ports: dict[int, set[int]] = {}
        """The ports of each group that has members."""
        self._context = context
        self._send = send
        self._on_change = on_change
        self._members: dict[int, dict[tuple[bytes, bytes], float]] = {}
        """For each port: when each membership, a group and a MAC address, lapses."""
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
        self._query(port)
        self._answers_due.restart(1.5 * ANSWER_WITHIN)

    def remove_port(self, port: int) -> None:
        del self._members[port]
        self._update()

    def on_router(self, port: int) -> None:
        self._members[port][_EVERY_GROUP] = self._context.clock.now + LIFETIME
        self._update()

    def on_report(self, port: int, mac: bytes, changes: list[tuple[Change, bytes]]) -> None:
        members, now = self._members[port], self._context.clock.now
        changes = [(change, group) for change, group in changes if is_snooped(group)]
        for change, group in changes:
            key = group, mac
            if change is Change.JOIN:
                if key not in members and len(members) >= MAX_MEMBERSHIPS:
                    self._context.counters["groups_refused"] += 1
                    key = _EVERY_GROUP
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

    def _query(self, port: int) -> None:
        for query in GENERAL_QUERIES:
            self._send(port, query)

    def _query_members(self) -> None:
        for port in (port for port, members in self._members.items() if members):
            self._query(port)
            self._querying.restart(QUERY_INTERVAL)

    def _update(self) -> None:
        now, self.ports = self._context.clock.now, {}
        for port, members in self._members.items():
            self._members[port] = members = {k: t for k, t in members.items() if t > now}
            for group, _ in members:
                self.ports.setdefault(host_name(group) if group else ROUTERS, set()).add(port)
            if members:
                self._expiry.within(min(members.values()) - now)
        self._on_change()
