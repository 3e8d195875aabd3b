"""Faults by role: an event says what its target does, and the target is chosen when it happens."""

from collections import Counter
from collections.abc import Mapping, Sequence
from itertools import pairwise
from random import Random
from typing import NamedTuple, TypeVar

from disco_mn.backends.base import Pair, Setup
from disco_mn.errors import InputError, RunError, blaming, first_few, unknown
from disco_mn.protocols.registry import BUILT_IN, find_daemon, find_routing
from disco_mn.router.calls import Router, call
from disco_mn.router.network import Condition, Network
from disco_mn.topology.units import LOSS, whole_number
from disco_mn.wire.names import router_name

PROTOCOL_ROLES = ("landmark", "root", "resolver")
"""The roles that routers have only under some protocols."""

LINK_ROLES = ("busiest", "path", "random")
ROUTER_ROLES = (*PROTOCOL_ROLES, *LINK_ROLES)
FAILED = "failed"
"""The role of all that is out of order, for the actions that mend."""

_OPTIONS = {
    "landmark": ("flow", "share", "count"),
    "resolver": ("flow",),
    "path": ("flow",),
    "random": ("share", "count"),
}
_SHARE = LOSS._replace(what="share")
_T = TypeVar("_T")


class Role(NamedTuple):
    """What the target of an event must be."""

    name: str
    flow: int = 0
    """Which of the run's flows it concerns, counted from 1; or 0 for none."""
    number: int = 1
    share: float | None = None
    """How many are drawn: a number, or else a share of those that could be."""

    @classmethod
    def read(cls, given: Mapping[str, object], action: str, allowed: Sequence[str]) -> "Role":
        if not allowed:
            raise InputError(f"{action} takes names, and no role", action)
        if (name := str(given.get("role", ""))) not in allowed:
            raise InputError(unknown(f"role for {action}", name, allowed), action)
        options = ("role", *_OPTIONS.get(name, ()))
        for key in given:
            if key not in options:
                raise InputError(unknown(f"option of the role {name}", key, options), key)
        if len(several := [key for key in given if key != "role"]) > 1:
            raise InputError(f"give only one of {' and '.join(several)}", several[-1])
        flow, count = (_at_least_one(key, given.get(key, 1)) for key in ("flow", "count"))
        flow *= "flow" in given or name in ("resolver", "path")
        with blaming("share", given.get("share")):
            share = _SHARE.parse(str(given["share"])) if "share" in given else None
            if share == 0:
                raise ValueError("a share of 0 is no fault; give one like 10%")
        return cls(name, flow, count, share)

    def check(self, protocol: str, flows: int) -> None:
        """Refuse a role that this run cannot fill. Of a plugin, that shows only when it runs."""
        if self.flow > flows:
            raise InputError(
                f"the role {self.name} is that of flow {self.flow}, and the run names {flows}; "
                "add it to the flows",
                "events",
            )
        ours = protocol in BUILT_IN or find_daemon(protocol)
        lacking = {*PROTOCOL_ROLES} - {*getattr(find_routing(protocol), "fault_roles", ())}
        if ours and self.name in lacking:
            raise InputError(
                f"{protocol} has no {self.name}; choose a role from {', '.join(LINK_ROLES)}, or "
                "name a node",
                "events",
            )

    def __str__(self) -> str:
        if self.share:
            return f"{self.name} {_SHARE.format(self.share)}"
        of_flow = f" of flow {self.flow}" * bool(self.flow)
        return self.name + f" {self.number}" * (self.number > 1) + of_flow


def _at_least_one(key: str, value: object) -> int:
    with blaming(key, value):
        if (number := whole_number(str(value))) < 1:
            raise ValueError(f"the {key} must be 1 or more, not {value}")
    return number


class Chooser:
    """Finds the routers and links that have a role. Make it as the traffic begins.

    Its draws follow from the seed and the graph, so ``random`` strikes all protocols alike.
    """

    def __init__(self, setup: Setup, network: Network, flows: Sequence[Pair]) -> None:
        """``flows`` are pairs of hosts. Their routers are spared wherever there is a choice."""
        self._setup, self._network, self._flows = setup, network, flows
        self._events = 0
        self._carried = network.carried()

    def links(self, role: Role) -> list[Pair]:
        now = self._next_event()
        if role.name == FAILED:
            return self._all(role, [k for k, (state, _) in now.links.items() if state != "up"])
        working = [
            link
            for link, (state, _) in sorted(now.links.items())
            if state == "up" and all(now.routers[end] == "running" for end in link)
        ]
        if role.name == "busiest":
            load = self._load()
            return self._all(role, sorted(working, key=lambda k: -load[k] - load[k[::-1]])[:1])
        return self._draw(
            role, [*pairwise(self._path(role, now))] if role.name == "path" else working
        )

    def routers(self, role: Role) -> list[str]:
        network, now = self._network, self._next_event()
        running = sorted(node for node, state in now.routers.items() if state == "running")
        ends = {now.hosts[host] for flow in self._flows for host in flow}
        others = [node for node in running if node not in ends]
        node_of = {router_name(node): node for node in running}
        match role.name:
            case "failed":
                return self._all(role, sorted(now.routers.keys() - running))
            case "landmark" if role.flow:
                home = now.hosts[self._flows[role.flow - 1][1]]
                tables = network.ask(home, Router.tables) if home in running else {}
                own = node_of.get(tables.get("address", {}).get("landmark"))
                chosen = self._all(role, [own] if own else [])
            case "landmark":
                views = network.ask_all(Router.overview)
                landmarks = [node for node in running if views[node].get("landmark")]
                chosen = self._draw(role, [n for n in landmarks if n not in ends] or landmarks)
            case "root":
                roots = Counter(network.ask_all(Router.spanning_root).values()).most_common()
                chosen = self._all(role, [node_of[n] for n, _ in roots if n in node_of][:1])
            case "resolver":
                source, name = self._flow(role, now)
                found = network.call({source: call(Router.resolver_for, name)})[source]
                if found not in node_of:
                    raise RunError(
                        f"flow {role.flow} has no resolver, as router {source} needs none to reach "
                        "its end; choose other ends, another seed or a larger network"
                    )
                chosen = [node_of[found]]
            case "busiest":
                sent: Counter[str] = Counter()
                for (sender, _), size in self._load().items():
                    sent[sender] += size
                chosen = self._all(role, sorted(others, key=lambda node: -sent[node])[:1])
            case "path":
                chosen = self._draw(role, [n for n in self._path(role, now) if n not in ends])
            case _:
                chosen = self._draw(role, others)
        if struck := [node for node in chosen if node in ends]:
            self._setup.progress.notice(
                f"the {role.name} {first_few(struck)} also holds an end of a flow, which is cut off"
            )
        return chosen

    def _next_event(self) -> Condition:
        self._events += 1
        return self._network.condition()

    def _load(self) -> Counter[Pair]:
        """Return the bytes on each direction of a link since the traffic began."""
        before = {ends: reading.bytes for ends, reading in self._carried.items()}
        return Counter({k: r.bytes - before.get(k, 0) for k, r in self._network.carried().items()})

    def _flow(self, role: Role, now: Condition) -> tuple[str, int]:
        """Return the router at which a flow begins, and the name that it goes to."""
        sender, receiver = self._flows[role.flow - 1]
        if now.routers[source := now.hosts[sender]] != "running":
            raise RunError(f"flow {role.flow} has no {role.name}, as its router {source} is down")
        return source, self._network.name_of(receiver)

    def _path(self, role: Role, now: Condition) -> list[str]:
        [trace] = self._network.trace([self._flow(role, now)])
        if not trace.delivered:
            raise RunError(
                f"flow {role.flow} had no path when one was to be broken; leave it more time "
                "after the event before"
            )
        return trace.path

    def _draw(self, role: Role, candidates: Sequence[_T]) -> list[_T]:
        count = max(1, round(role.share * len(candidates))) if role.share else role.number
        if count > len(self._all(role, candidates)):
            raise RunError(f"only {len(candidates)} could be drawn as {role.name}; lower the count")
        return Random(f"faults/{self._setup.settings.seed}/{self._events}").sample(
            candidates, count
        )

    @staticmethod
    def _all(role: Role, found: Sequence[_T]) -> list[_T]:
        if not found:
            raise RunError(
                f"nothing had the role {role.name} when its event was due, the routers at the ends "
                "of flows aside; choose another role, or name the target"
            )
        return list(found)
