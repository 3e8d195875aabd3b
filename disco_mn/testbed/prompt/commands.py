"""Mininet's prompt, with commands that look into routers and break things."""

import shlex
import textwrap
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from mininet.cli import CLI
from mininet.log import error, output, setLogLevel

from disco_mn.errors import DiscoError, InputError, printable, unknown
from disco_mn.testbed.plugin import debug, dynamics
from disco_mn.testbed.plugin.base_switch import BaseSwitch


class DiscoCLI(CLI):
    """Mininet's prompt, with commands that look into routers and change the network."""

    folder = Path()
    """Where relative paths begin."""

    def onecmd(self, line: str) -> Any:
        try:
            return super().onecmd(line)
        except DiscoError as failure:
            error(f"*** {printable(failure)}\n")
            return False

    def do_landmarks(self, line: str) -> None:
        """landmarks SWITCH: the landmarks that a router knows."""
        _list(self._view(line, "landmarks")["landmarks"], "landmarks")

    def do_vicinity(self, line: str) -> None:
        """vicinity SWITCH: the routers nearest to a router."""
        _list(self._view(line, "vicinity")["vicinity"], "routers in the vicinity")

    def do_address(self, line: str) -> None:
        """address SWITCH: a router's landmark, and the labels from there."""
        view = self._view(line, "address")
        address = view["address"]
        _say(f"landmark {address['landmark']}, route {address['route']} (role: {view['role']})")
        switches = self._switch_of(self._node(shlex.split(line)[0])).router_set().switches
        at, bits = address["landmark"], address["route"].strip("-")
        while bits and at in switches and switches[at].router:
            labels = debug.inspect_router(switches[at])["labels"]
            label = bits[: len(next(iter(labels), bits))]
            _say(f"  at {at}, {label} {_leads(labels.get(label))}")
            at, bits = labels.get(label), bits[len(label) :]

    def do_labels(self, line: str) -> None:
        """labels SWITCH: the neighbour that each of a router's labels means."""
        for label, neighbour in self._view(line, "labels")["labels"].items():
            _say(f"{label} {_leads(neighbour)}")

    def do_group(self, line: str) -> None:
        """group SWITCH: the names whose addresses a router stores, and its overlay links."""
        view = self._view(line, "group")
        _list(view["group"], f"names under a prefix of {view['group_bits']} bits")
        _list(view["overlay"], "overlay neighbours")

    def do_estimate(self, line: str) -> None:
        """estimate SWITCH: how many routers a router thinks there are."""
        _say(f"n = {self._view(line, 'n')['n']}")

    def do_routes(self, line: str) -> None:
        """routes SWITCH: a router's table, nearest first."""
        for name, route in self._view(line, "routes")["routes"].items():
            cost = "unknown" if route["cost"] is None else f"{route['cost']:.15g}"
            _say(f"{name:12} via {route['via']:12} cost {cost}")

    def do_ring(self, line: str) -> None:
        """ring SWITCH: each ID at a ROFL or VRR router, and its neighbours on the ring."""
        for member, near in self._view(line, "ring")["ring"].items():
            _say(f"{member:12} {' '.join(near)}")

    def do_counters(self, line: str) -> None:
        """counters SWITCH: a router's counters. Each drop.* names a reason."""
        for name, count in self._view(line, "counters")["counters"].items():
            _say(f"{name:24} {count:12,}")

    def do_log(self, line: str) -> None:
        """log SWITCH: a router's last thousand events."""
        _say("\n".join(self._view(line, "log")["log"]))

    def do_trace(self, line: str) -> None:
        """trace FROM TO: every hop of a first and a later packet, with its cause."""
        source, target = _words(line, 2, "trace FROM TO")
        ends = self._node(source), target if {".", ":"} & set(target) else self._node(target)
        for title, first in (("First packet", True), ("Later packets", False)):
            found = debug.trace(*ends, first=first)
            _say(f"{title}:" if found.hops else f"{title}: lost")
            for hop in found.hops:
                _say(f"  {hop.router:12} {hop.cause}")
            if not found.delivered:
                _say(f"  not delivered. {found.verdict}")
                return
            self._switch_of(ends[0]).router_set().converge(timeout=30)

    def do_wait(self, line: str) -> None:
        """wait: until routing has converged."""
        self.mn.waitConnected(delay=0.1)

    def do_capture(self, line: str) -> None:
        """capture start DIR | capture stop: write a pcapng file for every link."""
        if line.split() == ["stop"]:
            debug.capture(self.mn, None)
            return
        verb, folder = _words(line, 2, "capture start DIR | capture stop")
        if verb != "start":
            raise InputError(unknown("word", verb, ("start", "stop")))
        debug.capture(self.mn, self.folder / folder)

    def do_link(self, line: str) -> None:
        """link NODE NODE up|down|silent: a silent link keeps carrier and drops everything."""
        a, b, state = _words(line, 3, "link NODE NODE up|down|silent")
        dynamics.set_link(self._node(a), self._node(b), state)

    def do_switch(self, line: str) -> None:
        """switch SWITCH start|stop|kill: after kill its links stay up, and fall silent."""
        name, verb = _words(line, 2, "switch SWITCH start|stop|kill")
        states = {"start": "running", "stop": "stopped", "kill": "killed"}
        if verb not in states:
            raise InputError(unknown("word", verb, states))
        dynamics.set_switch(self._switch(name), states[verb])

    def do_move(self, line: str) -> None:
        """move HOST SWITCH: plug a host into another switch. It keeps its addresses."""
        host, switch = _words(line, 2, "move HOST SWITCH")
        dynamics.move_host(self._node(host), self._switch(switch))

    def _node(self, name: str) -> Any:
        if name not in self.mn:
            raise InputError(unknown("node", name, self.mn))
        return self.mn[name]

    def _switch(self, name: str) -> BaseSwitch:
        if not isinstance(switch := self._node(name), BaseSwitch):
            raise InputError(f"{name} is not a DiscoSwitch")
        return switch

    @staticmethod
    def _switch_of(node: Any) -> BaseSwitch:
        switch: BaseSwitch = (
            node if isinstance(node, BaseSwitch) else dynamics.switch_end(node).node
        )
        return switch

    def _view(self, line: str, key: str) -> dict[str, Any]:
        [name] = _words(line, 1, f"{self.lastcmd.split()[0]} SWITCH")
        view = debug.inspect_router(self._switch_of(self._node(name)))
        if key not in view:
            others = "".join(f"'{other}', " for other in ("routes", "ring") if other in view)
            raise InputError(f"this protocol keeps no such thing; try {others}'log' or 'trace'")
        return view


def interact(net: Any) -> None:
    setLogLevel("output")
    DiscoCLI(net)


def _words(line: str, count: int, usage: str) -> list[str]:
    try:
        words = shlex.split(line)
    except ValueError:
        words = []
    if len(words) != count:
        raise InputError(f"usage: {usage}")
    return words


def _leads(neighbour: str | None) -> str:
    return "has no neighbour now" if neighbour is None else f"leads to {neighbour}"


def _say(text: str) -> None:
    output(printable(text) + "\n")


def _list(names: Iterable[str], what: str) -> None:
    ordered = sorted(names, key=lambda name: (len(name), name))
    _say(textwrap.fill(f"{len(ordered)} {what}: {' '.join(ordered)}", 100, subsequent_indent="  "))
