"""Fault plans: reading their events, checking them, and turning them into changes."""

from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from typing_extensions import NotRequired, TypedDict

from disco_mn.backends.base import Pair, Setup
from disco_mn.backends.fault_roles import FAILED, LINK_ROLES, ROUTER_ROLES, Chooser, Role
from disco_mn.errors import InputError, blaming, first_few, listed, unknown
from disco_mn.topology.changes import (
    AddLink,
    AddRouter,
    Change,
    LinkState,
    MoveHost,
    RouterState,
    SetLink,
    SetRouter,
)
from disco_mn.topology.document import read_document
from disco_mn.topology.options import Options
from disco_mn.topology.source import Source
from disco_mn.topology.units import DURATION

_CUT_STATES: dict[str, LinkState] = {"partition": "down", "heal": "up"}
_LINK_STATES: dict[str, LinkState] = {"link_down": "down", "link_up": "up", "link_silent": "silent"}
_ROUTER_STATES: dict[str, RouterState] = {"stop": "stopped", "kill": "killed", "start": "running"}
ACTIONS = (*_LINK_STATES, *_ROUTER_STATES, "add_router", "add_link", "move", *_CUT_STATES)
_PAIRS = (*_LINK_STATES, "add_link", "move")
_ROLES: dict[str, Sequence[str]] = {
    **dict.fromkeys(("link_down", "link_silent"), LINK_ROLES),
    **dict.fromkeys(("stop", "kill"), ROUTER_ROLES),
    **dict.fromkeys(("link_up", "start"), (FAILED,)),
}


class EventRow(TypedDict):
    """An event as it happened. With a ``role``, the targets of a link's event come two by two."""

    at: float
    action: str
    targets: list[str]
    role: NotRequired[str]


class Event(NamedTuple):
    """One line of a fault plan, checked against the network as it will be at that time."""

    at: float
    action: str
    targets: list[str]
    """Nodes; for ``move`` a host and a node; for ``partition`` and ``heal`` one side's nodes."""
    links: list[tuple[str, str]]
    """The links that it changes."""
    role: Role | None = None
    """If it has one, its targets and links are empty until they are ``chosen``."""

    @property
    def words(self) -> list[object]:
        """The event as a result's parameters hold it, which is the same for every seed."""
        return [self.at, self.action, *([f"role {self.role}"] if self.role else self.targets)]

    @property
    def unplugs(self) -> bool:
        """Whether it may cut a host off."""
        return self.action in ("stop", "kill", "move")

    def chosen(self, chooser: Chooser) -> "Event":
        """Give the event the targets that have its role now."""
        if not self.role:
            return self
        if self.action in _ROUTER_STATES:
            return self._replace(targets=chooser.routers(self.role))
        links = chooser.links(self.role)
        return self._replace(targets=[end for link in links for end in link], links=links)

    def row(self) -> EventRow:
        row: EventRow = {"at": self.at, "action": self.action, "targets": self.targets}
        return {**row, "role": str(self.role)} if self.role else row

    def changes(self, hosts: Mapping[str, str], link_cost: int) -> list[Change]:
        """List its changes. ``hosts`` gives the network's name for each end of a flow."""
        if self.action == "add_link":
            return [AddLink(a, b, link_cost) for a, b in self.links]
        if self.action == "add_router":
            return list(map(AddRouter, self.targets))
        if self.action == "move":
            return [MoveHost(hosts[self.targets[0]], self.targets[1])]
        if self.action in _ROUTER_STATES:
            return [SetRouter(node, _ROUTER_STATES[self.action]) for node in self.targets]
        state = (_LINK_STATES | _CUT_STATES)[self.action]
        return [SetLink(a, b, state) for a, b in self.links]


def describe_event(repeats: Sequence[EventRow]) -> str:
    """Put an event into words. Over several runs, a role's targets are named only if all agree."""
    row, text = repeats[0], " ".join(repeats[0]["targets"])
    if "role" in row:
        names = iter(row["targets"])
        hit = map("-".join, zip(names, names, strict=True)) if row["action"] in _PAIRS else names
        same = all(other["targets"] == row["targets"] for other in repeats)
        text = row["role"] + f" ({first_few(hit)})" * same
    return f"{row['at']:g} s: {row['action']} {text}"


def check_events(
    given: Sequence[Any], setup: Setup, flows: Sequence[Pair], hosts: Collection[str]
) -> list[Event]:
    """Put events in time order, and check each against the network as it will then be.

    ``flows`` are those that a role can refer to, and ``hosts`` are the ends that can be moved.
    """
    topology = setup.topology
    if not (given := listed(given)):
        raise InputError("list the events, as in [{at: 1 s, link_down: [1, 2]}]", "events")
    nodes, links = set(topology.nodes), [(link.a, link.b) for link in topology.links]
    events: list[Event] = []
    for at, action, value in sorted(map(_read, given), key=lambda event: event[0]):
        if role := _role(action, value, nodes):
            role.check(setup.protocol, len(flows))
            if role.name == FAILED and not events:
                raise InputError(f"nothing has failed before this {action}; add a fault", action)
            events.append(Event(at, action, [], [], role))
            continue
        targets = _targets(action, value)
        for place, target in enumerate(targets):
            with blaming(action, target):
                if action == "move" and place == 0:
                    if target not in hosts:
                        raise ValueError(unknown("end of a flow", target, hosts))
                elif action == "add_router":
                    if target in nodes:
                        raise ValueError(f"the node {target!r} exists already")
                    nodes.add(target)
                elif target not in nodes:
                    raise ValueError(
                        unknown("node", target, [*sorted(nodes), *_ROLES.get(action, ())])
                    )
        changed = []
        if action in _CUT_STATES:
            changed = [(a, b) for a, b in links if (a in targets) != (b in targets)]
        elif action in (*_LINK_STATES, "add_link"):
            a, b = targets
            changed, exists = [(a, b)], (a, b) in links or (b, a) in links
            if a == b or exists == (action == "add_link"):
                cause = "cannot add a link between" if action == "add_link" else "no link joins"
                raise InputError(f"{cause} {a!r} and {b!r}", action, b)
            links += changed * (not exists)
        events.append(Event(at, action, targets, changed))
    return events


def _read(entry: Any) -> tuple[float, str, object]:
    if isinstance(entry, str) and entry.startswith("{"):  # As a command's option gives it.
        entry = read_document(Source(Path(entry), "", entry.encode(), Options())).plain()
    if not isinstance(entry, Mapping):
        raise InputError("write an event like {at: 1 s, link_down: [1, 2]}", "events", entry)
    for key in entry:
        if key not in ("at", *ACTIONS):
            raise InputError(unknown("event", key, ("at", *ACTIONS)), key)
    if len(entry) != 2 or "at" not in entry:
        raise InputError("an event has a time 'at' and one action", "events")
    [(action, value)] = [item for item in entry.items() if item[0] != "at"]
    with blaming("at", entry["at"]):
        return DURATION.parse(str(entry["at"])), action, value


def _role(action: str, value: object, nodes: Collection[str]) -> Role | None:
    """Read a role, if that is what an action was given. A node of a role's name goes first."""
    if isinstance(value, str) and value in (*ROUTER_ROLES, FAILED) and value not in nodes:
        value = {"role": value}
    return Role.read(value, action, _ROLES.get(action, ())) if isinstance(value, Mapping) else None


def _targets(action: str, value: object) -> list[str]:
    targets = [str(node) for node in value] if isinstance(value, list | tuple) else [str(value)]
    if action in _PAIRS and len(targets) != 2:
        roles = f", or a role: {', '.join(_ROLES[action])}" if action in _ROLES else ""
        raise InputError(f"{action} takes two names, as in [1, 2]{roles}", action, value)
    return targets
