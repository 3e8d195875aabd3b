"""The repair that follows a change to a network: its cause, who heard of it, and its cost."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from disco_mn.lab.stamps import Stamp
from disco_mn.protocols.base import Pulse
from disco_mn.router.network import Condition

Phrase = tuple[str, list[str]]
"""Words, and the router for each {} in them. A page knows what to call it."""


class Cost(NamedTuple):
    """The control traffic of all routers since a change, as in their pulses."""

    frames: int = 0
    bytes: int = 0
    uncounted: int = 0


@dataclass
class Repair:
    """Routing's work after one change, and after any more that come before it has converged."""

    what: list[Phrase]
    began: float
    last: dict[str, Pulse] | None
    """The routers as last seen, at first just before the change; None if there is no telling."""
    busy: bool
    """Whether other work was under way, which is then counted too."""
    heard: set[str] = field(default_factory=set)
    cost: Cost = field(default_factory=Cost)
    cost_at_last_news: Cost = field(default_factory=Cost)
    last_survey_with_news: float = 0.0
    seconds: float | None = None
    stamp: Stamp = field(default_factory=Stamp)
    """Empty until it is over. After that, more work of routing makes it old."""

    def forget(self, stopped: Iterable[str]) -> None:
        """A router that starts again counts from zero."""
        gone = set(stopped)
        self.last = self.last and {node: p for node, p in self.last.items() if node not in gone}

    def update(self, pulses: Mapping[str, Pulse], now: float) -> None:
        if self.last is None:
            return
        (frames, size, uncounted), told = self.cost, set()
        for node, pulse in pulses.items():
            old = self.last.get(node) or Pulse(pulse.status, False, 0, 0, 0)
            frames += pulse.control_frames - old.control_frames
            size += pulse.control_bytes - old.control_bytes
            uncounted += pulse.uncounted - old.uncounted
            if pulse.news != old.news:
                told.add(node)
        self.cost = Cost(frames, size, uncounted)
        if told:
            self.cost_at_last_news, self.last_survey_with_news = self.cost, now
        self.heard |= told
        self.last |= pulses

    def finish(self, converged_at: float, idle_since: float, routing: int) -> None:
        """End it. Daemons turn out to have converged some seconds ago, at their last news."""
        self.seconds = max(0.0, min(converged_at, idle_since) - self.began)
        if converged_at <= max(self.last_survey_with_news, self.began):
            self.cost = self.cost_at_last_news
        self.stamp = Stamp(routing=routing)

    def picture(self, index: Mapping[str, int]) -> dict[str, object]:
        cost = self.cost._asdict() | {
            "heard": sorted(index[node] for node in self.heard if node in index),
            "seconds": self.seconds,
            "busy": self.busy,
        }
        return {"what": list(self.what), "cost": None if self.last is None else cost}


def differences(old: Condition, new: Condition, cost_scale: int) -> list[Phrase]:
    """Put into words all in which two conditions differ."""
    found = [
        (f"router {{}} is {new.routers.get(node, 'gone')}", [node])
        for node in _changed(old.routers, new.routers)
    ]
    for ends in _changed(old.links, new.links):
        state, cost = new.links.get(ends, ("gone", 0))
        priced = old.links.get(ends, ("", 0))[0] == state
        words = f"costs {cost / cost_scale:g}" if priced else f"is {state}"
        found.append((f"link {{}} – {{}} {words}", [*ends]))
    for a, b in _changed(old.delays, new.delays):
        if {(a, b), (b, a)} & old.links.keys() & new.links.keys():
            found.append((f"{{}} to {{}} takes {1000 * new.delays.get((a, b), 0):g} ms", [a, b]))
    for host in _changed(old.hosts, new.hosts):
        at = new.hosts.get(host)
        found.append((f"host {host} is at {{}}", [at]) if at else (f"host {host} is gone", []))
    for host, state in new.host_links.items():
        if state != old.host_links.get(host, "up"):
            found.append((f"the link of host {host} is {state}", []))
    return found


def _changed(old: Mapping[Any, Any], new: Mapping[Any, Any]) -> list[Any]:
    return [key for key in {**old, **new} if old.get(key) != new.get(key)]
