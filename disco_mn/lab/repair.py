"""The repair that follows a change to a network: its cause, who heard of it, and its cost."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from disco_mn.protocols.base import Pulse
from disco_mn.router.network import Condition

Phrase = tuple[str, list[str]]
"""Words, and the router for each {} in them. A page knows what to call it."""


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
    frames: int = 0
    bytes: int = 0
    seconds: float | None = None

    def forget(self, stopped: Iterable[str]) -> None:
        """A router that starts again counts from zero."""
        gone = set(stopped)
        self.last = self.last and {node: p for node, p in self.last.items() if node not in gone}

    def update(self, pulses: Mapping[str, Pulse], converged_at: float | None) -> None:
        if converged_at is not None:
            self.seconds = converged_at - self.began
        if self.last is None:
            return
        for node, pulse in pulses.items():
            old = self.last.get(node) or Pulse(pulse.status, False, 0, 0, 0)
            self.frames += pulse.control_frames - old.control_frames
            self.bytes += pulse.control_bytes - old.control_bytes
            if pulse.news != old.news:
                self.heard.add(node)
        self.last |= pulses

    def picture(self, index: Mapping[str, int]) -> dict[str, object]:
        cost = {
            "heard": sorted(index[node] for node in self.heard if node in index),
            "frames": self.frames,
            "bytes": self.bytes,
            "seconds": self.seconds,
            "busy": self.busy,
        }
        return {"what": list(self.what), "cost": None if self.last is None else cost}


def differences(old: Condition, new: Condition) -> list[Phrase]:
    found = [
        (f"router {{}} is {new.routers.get(node, 'gone')}", [node])
        for node in _changed(old.routers, new.routers)
    ]
    for ends in _changed(old.links, new.links):
        state, cost = new.links.get(ends, ("gone", 0))
        priced = old.links.get(ends, ("", 0))[0] == state
        found.append(("link {} – {} " + (f"costs {cost}" if priced else f"is {state}"), [*ends]))
    for host in _changed(old.hosts, new.hosts):
        at = new.hosts.get(host)
        found.append((f"host {host} is at {{}}", [at]) if at else (f"host {host} is gone", []))
    return found


def _changed(old: Mapping[Any, Any], new: Mapping[Any, Any]) -> list[Any]:
    return [key for key in {**old, **new} if old.get(key) != new.get(key)]
