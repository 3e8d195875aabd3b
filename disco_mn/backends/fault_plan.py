"""Fault plans: reading their events, checking them, and turning them into changes."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from disco_mn.errors import InputError, blaming, listed, unknown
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
from disco_mn.topology.model import Topology
from disco_mn.topology.options import Options
from disco_mn.topology.source import Source
from disco_mn.topology.units import DURATION

_CUT_STATES: dict[str, LinkState] = {"partition": "down", "heal": "up"}
_LINK_STATES: dict[str, LinkState] = {"link_down": "down", "link_up": "up", "link_silent": "silent"}
_ROUTER_STATES: dict[str, RouterState] = {"stop": "stopped", "kill": "killed", "start": "running"}
ACTIONS = (*_LINK_STATES, *_ROUTER_STATES, "add_router", "add_link", "move", *_CUT_STATES)
_PAIRS = (*_LINK_STATES, "add_link", "move")


class Event(NamedTuple):
    """One line of a fault plan, checked against the network as it will be at that time."""

    at: float
    action: str
    targets: list[str]
    """Nodes; for ``move`` a host and a node; for ``partition`` and ``heal`` one side's nodes."""
    links: list[tuple[str, str]]
    """The links that it changes."""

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


def check_events(given: Sequence[Any], topology: Topology, hosts: Sequence[str]) -> list[Event]:
    """Put events in time order, and check each against the network as it will then be."""
    if not (given := listed(given)):
        raise InputError("list the events, as in [{at: 1 s, link_down: [1, 2]}]", "events")
    nodes, links = set(topology.nodes), [(link.a, link.b) for link in topology.links]
    events = []
    for at, action, targets in sorted(map(_read, given), key=lambda event: event[0]):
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
                    raise ValueError(unknown("node", target, sorted(nodes)))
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


def _read(entry: Any) -> tuple[float, str, list[str]]:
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
    targets = [str(node) for node in value] if isinstance(value, list | tuple) else [str(value)]
    if action in _PAIRS and len(targets) != 2:
        raise InputError(f"{action} takes two names, as in [1, 2]", action, value)
    with blaming("at", entry["at"]):
        return DURATION.parse(str(entry["at"])), action, targets
