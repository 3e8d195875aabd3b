"""Babel (RFC 8966), by babeld. Its manual page describes the configuration and the socket."""

import re
from typing import Annotated

from msgspec import Meta

from disco_mn.protocols.daemon import (
    CONFIGURATION,
    HOSTS,
    ROUTERS,
    Daemon,
    DaemonSettings,
    Report,
    Talk,
)

WIRED_COST = 96
INFINITY = 0xFFFF
_NEIGHBOUR = re.compile(r"^add neighbour .* if (\S+) .* cost (\d+)$", re.MULTILINE)
_ROUTE = re.compile(
    r"^add route \S+ prefix (\S+) .*?installed (\w+) .*? metric (\d+)", re.MULTILINE
)
_DONE = r"^ok\n(?s:.*)^(ok|no|bad)\b.*\n"  # The first ends its greeting.


class BabelSettings(DaemonSettings, frozen=True, kw_only=True):
    hello: Annotated[float, Meta(ge=0.01, le=160)] | None = None
    """By default its own, 4 s. If given, it is also told to watch for carrier."""
    smoothing: Annotated[int, Meta(ge=0, le=3600)] = 4
    """The half-life, in seconds, by which it hesitates to change routes. This is its default."""


class Babeld(Daemon):
    program, version_flag, socket = "babeld", "-V", "/run/babeld.sock"
    settings_type = BabelSettings
    quiet = 3.0

    def configuration(self) -> str:
        hello = self.settings.hello
        return "\n".join(
            [
                f"local-path-readwrite {self.socket}",
                "random-id true",
                f"smoothing-half-life {self.settings.smoothing}",
                "kernel-priority 10",  # Behind a host's own route, when it moves here.
                *([f"default hello-interval {hello:.2f}", "link-detect true"] if hello else []),
                f"redistribute local ip {ROUTERS} allow",
                "redistribute local deny",
                f"redistribute ip {HOSTS} allow",
                *self._interfaces(),
                "",
            ]
        )

    def command(self) -> list[str]:
        return [self.program, "-c", CONFIGURATION, "-I", "", "-S", ""]

    def report(self, talk: Talk) -> Report:
        dump = talk("dump\n", _DONE)
        neighbours = {port for port, cost in _NEIGHBOUR.findall(dump) if int(cost) < INFINITY}
        routes = _ROUTE.findall(dump)
        used = {prefix: int(metric) for prefix, installed, metric in routes if installed == "yes"}
        # It lets a better route prove itself for half a minute before it switches.
        better = any(int(metric) < used.get(prefix, 0) for prefix, _, metric in routes)
        return Report(neighbours, ["a better route that it knows"] * better, {})

    def control_state(self, talk: Talk) -> int:
        return len(_ROUTE.findall(talk("dump\n", _DONE)))

    def reload(self, talk: Talk) -> None:
        for line in self._interfaces():
            talk(f"{line}\n", _DONE)

    def _interfaces(self) -> list[str]:
        unit = min(WIRED_COST, self.most_cost // self.site.longest)
        ports = self.site.ports or {"to-come": 1}  # It will not start with none.
        return [f"interface {name} rxcost {unit * cost}" for name, cost in ports.items()]
