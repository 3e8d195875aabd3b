"""All that a page may ask of a network. Nothing here runs a command, or touches a file."""

import inspect
import time
from base64 import b64encode
from collections.abc import Callable
from functools import partial
from typing import Any, get_type_hints

import msgspec

from disco_mn.backends.base import Setup
from disco_mn.errors import InputError, unknown
from disco_mn.lab import listening
from disco_mn.lab.monitor import NetworkMonitor
from disco_mn.lab.paths import PathFinder
from disco_mn.lab.player import Player
from disco_mn.lab.stamps import Stamp
from disco_mn.protocols.registry import find_routing
from disco_mn.router import inspection
from disco_mn.router.network import Condition
from disco_mn.topology.changes import Change, LinkState, MoveHost, RouterState, SetLink, SetRouter
from disco_mn.topology.model import Node
from disco_mn.wire.describe import Directory

MOST_LINES = 200
NAMES_LIFETIME = 60.0
TABLES_LIFETIME = 5.0
"""Seconds for which a router's counters and log count as current."""

OPS = (
    *("graph", "news", "inspect", "tables", "paths", "frames", "capture"),
    *("set_link", "set_router", "move_host", "play", "step"),
)


class PageApi:
    """The requests that a live page may make of a network, with their arguments checked.

    Routers go by their switches' names, or else by their ids. Any thread may ask.
    """

    def __init__(self, monitor: NetworkMonitor, setup: Setup, lab: str | None = None) -> None:
        self._monitor, self._network, self._setup, self._lab = monitor, monitor.network, setup, lab
        self._names, self._names_until = Directory(), 0.0
        self._named: object = None

    def ask(self, op: str, /, **args: Any) -> Any:
        if op not in OPS:
            raise InputError(unknown("request", op, OPS))
        method: Callable[..., Any] = getattr(self, op)
        kinds = get_type_hints(method)
        try:
            inspect.signature(method).bind(**args)
            checked = {key: msgspec.convert(value, kinds[key]) for key, value in args.items()}
        except (TypeError, msgspec.ValidationError) as error:
            wanted = ", ".join(f"{key}: {_words(kinds[key])}" for key in kinds if key != "return")
            raise InputError(f"{op} takes {wanted or 'nothing'}; {error}") from None
        return method(**checked)

    # Looking.

    def graph(self) -> dict[str, object]:
        return self._monitor.do(self._graph)

    def news(self, after: int) -> dict[str, object]:
        return self._monitor.news(after)

    def inspect(self, switch: str) -> Any:
        return self._monitor.do(partial(self._inspect, switch))

    def tables(self, switch: str) -> dict[str, object]:
        """Do as :meth:`inspect`, and add a stamp."""

        def look() -> dict[str, object]:
            view, stamp = self._inspect(switch), self._monitor.survey.stamp()
            return {"view": view, "stamp": stamp | Stamp(until=time.monotonic() + TABLES_LIFETIME)}

        return self._monitor.do(look)

    def paths(self, source: str, target: str) -> dict[str, object]:
        """Each end is a router or a host."""
        return self._monitor.do(partial(self._paths, source, target))

    def frames(self, a: str, b: str, after: int) -> dict[str, object]:
        """The last few lines after that frame. A new ``serial`` means that numbering began anew."""
        link, frames = self._listen(a, b, after + 1)
        last = frames[-1].number if frames else after
        lines = link.lines(frames[-MOST_LINES:])
        return {"serial": link.serial, "last": last, "lines": lines, "missed": link.missed}

    def capture(self, a: str, b: str, after: int) -> dict[str, object]:
        link, frames = self._listen(a, b, after)
        parts = {"header": link.header, "blocks": listening.blocks(frames, after)}
        last = frames[-1].number if frames else after
        encoded = {key: b64encode(data).decode() for key, data in parts.items()}
        return {"serial": link.serial, "last": last, **encoded}

    # Changing.

    def set_link(self, a: str, b: str, state: LinkState) -> None:
        self._apply(lambda: SetLink(*self._link(a, b), state))

    def set_router(self, switch: str, state: RouterState) -> None:
        self._apply(lambda: SetRouter(self._router(switch), state))

    def move_host(self, host: str, switch: str) -> None:
        self._apply(lambda: MoveHost(self._host(host), self._router(switch)))

    def _apply(self, make: Callable[[], Change]) -> None:
        """Make the change on the monitor's thread, where alone its names can be looked up."""
        self._monitor.change(lambda: self._network.apply(make()))

    def play(self, speed: float) -> None:
        self._monitor.do(partial(self._player().play, speed))

    def step(self) -> None:
        self._monitor.do(self._player().step)
        self._monitor.do(self._monitor.refresh)

    # On the monitor's thread.

    @property
    def _condition(self) -> Condition:
        return self._monitor.condition()

    def _graph(self) -> dict[str, object]:
        setup, condition = self._setup, self._condition
        nodes = [setup.topology.nodes.get(node) or Node(node) for node in condition.routers]
        index = {node.id: at for at, node in enumerate(nodes)}
        return {
            "lab": self._lab,
            "title": f"{setup.protocol} on {setup.topology.name}, {setup.backend.participle}",
            "shape": self._monitor.survey.shape,
            "cost_scale": setup.costs.scale,
            "cost_unit": "ms" if setup.costs.metric == "delay" else "",
            "counted": self._counted(),
            "geographic": setup.topology.geographic,
            "nodes": [
                {"id": n.id, "label": n.label, "switch": self._monitor.switch_name(n.id)}
                | {"at": n.position}
                for n in nodes
            ],
            "links": [[index[a], index[b]] for a, b in condition.links],
        }

    def _counted(self) -> str:
        """Say what the cost of a change takes in, beside the frames that it caused."""
        if self._network.ours:
            return "beside the hellos"
        if self._network.sees_paths:
            return "with the regular hellos and updates"
        return "with any data, which encryption hides"

    def _inspect(self, switch: str) -> Any:
        view = inspection.inspect(
            self._network, self._running(self._router(switch)), self._directory()
        )
        return msgspec.to_builtins(view, str_keys=True, enc_hook=str)

    def _paths(self, source: str, target: str) -> dict[str, object]:
        condition, survey = self._condition, self._monitor.survey
        start, end = (condition.hosts.get(name) or self._router(name) for name in (source, target))
        hosts = (name if name in condition.hosts else None for name in (source, target))
        finder = PathFinder(self._network, self._setup, condition, self._directory())
        found = finder.find(self._running(start), end, *hosts)
        survey.note_probes()
        return found | {"stamp": survey.stamp(), "early": not survey.converged}

    def _listen(
        self, a: str, b: str, first: int
    ) -> tuple[listening.Listening, list[listening.Frame]]:
        def listen() -> tuple[listening.Listening, list[listening.Frame]]:
            ends = self._link(a, b)
            name = "<->".join(map(self._monitor.switch_name, ends))
            link = self._monitor.taps.listen(ends, name, list(self._condition.routers))
            return link, link.since(first)

        self._monitor.attend()
        return self._monitor.do(listen)

    def _directory(self) -> Directory:
        """It takes a question to every router, so it is kept for a while, or until one is new."""
        condition, survey = self._condition, self._monitor.survey
        named, now = ({*condition.routers}, {*condition.hosts}), time.monotonic()
        if named != self._named or now > self._names_until or not self._monitor.awake:
            protocol, settings = find_routing(self._setup.protocol), self._setup.settings
            self._names = inspection.directory(self._network, condition.routers, protocol, settings)
            # Until routing has converged, a router may not know a new host's address.
            lifetime = NAMES_LIFETIME if survey.converged else TABLES_LIFETIME
            self._named, self._names_until = named, now + lifetime
        return self._names

    def _router(self, name: str) -> str:
        routers = self._condition.routers
        switches = {self._monitor.switch_name(node): node for node in routers}
        if name not in switches and name not in routers:
            raise InputError(unknown("switch", name, switches))
        return switches.get(name, name)

    def _host(self, name: str) -> str:
        if name not in (hosts := self._condition.hosts):
            raise InputError(unknown("host", name, hosts))
        return name

    def _running(self, node: str) -> str:
        if self._condition.routers[node] != "running":
            raise InputError(f"router {node} is not running; start it first")
        return node

    def _link(self, a: str, b: str) -> tuple[str, str]:
        one, other = sorted((self._router(a), self._router(b)))
        if (one, other) not in self._condition.links:
            raise InputError(f"no link joins {a} and {b}; name two neighbouring switches")
        return one, other

    def _player(self) -> Player:
        if not self._monitor.player:
            raise InputError("real routers keep real time; to pause or step, view a topology")
        return self._monitor.player


def _words(kind: Any) -> str:
    choices = getattr(kind, "__args__", None)
    return " or ".join(choices) if choices else str(kind.__name__)
