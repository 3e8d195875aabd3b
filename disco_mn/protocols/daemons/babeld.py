"""Babel (RFC 8966), by babeld. Its manual page describes the configuration and the socket."""

import re
from typing import Annotated

from msgspec import Meta

from disco_mn.errors import InputError
from disco_mn.protocols.daemon import (
    CONFIGURATION,
    HOSTS,
    ROUTERS,
    Daemon,
    DaemonSettings,
    Report,
    Talk,
    Version,
)

WIRED_COST = 96
INFINITY = 0xFFFF
_HELLO = 4.0
_HELLOS_TO_DETECT = 3.5
"""A second hello counts as missed after 2.7 intervals, and babeld looks about every 1.5."""
_NEIGHBOUR = re.compile(r"^add neighbour .* if (\S+) .* cost (\d+)$", re.MULTILINE)
_ROUTE = re.compile(
    r"^add route \S+ prefix ([^/]+)\S* .*?installed (\w+) .*? metric (\d+) .* if (\S+)$",
    re.MULTILINE,
)
_DONE = r"^ok\n(?s:.*)^(ok|no|bad)\b.*\n"  # The first ends its greeting.


class BabelSettings(DaemonSettings, frozen=True, kw_only=True):
    """The options of babeld. Times are in seconds, and None leaves one at babeld's default."""

    hello: Annotated[float, Meta(ge=0.01, le=160)] | None = None
    """If this is given, babeld is also told to watch for carrier."""
    update: Annotated[float, Meta(ge=0.01, le=655)] | None = None
    """The time between the announcements of all routes; by default, four hellos."""
    smoothing: Annotated[int, Meta(ge=0, le=3600)] = 4
    """The half-life by which it hesitates to change routes. This is its default."""

    def __post_init__(self) -> None:
        if self.update and self.update < (hello := self.hello or _HELLO):
            raise InputError(
                f"babeld holds its messages for up to half a hello, of {hello:g} s, so it cannot "
                f"keep to update={self.update:g}; make update at least {hello:g}, or lower hello",
                "update",
            )


class Babeld(Daemon):
    """Babel, a distance-vector protocol for meshes, run by the real daemon babeld."""

    program, version_flag, socket = "babeld", "-V", "/run/babeld.sock"
    known_series = ((1, 12), (1, 13))
    settings_type = BabelSettings
    quiet = 3.0

    @staticmethod
    def known_fault(version: Version) -> str | None:
        if version >= (1, 12, 2):
            return None
        return (
            "waits for the next update before it routes to a host that has moved away from it, "
            "and so loses more than Babel need; 1.12.2 mends that"
        )

    @staticmethod
    def detection_time(settings: BabelSettings, version: Version) -> float:
        return _HELLOS_TO_DETECT * (settings.hello or _HELLO)

    def configuration(self) -> str:
        hello, update = self.settings.hello, self.settings.update
        lines = [
            f"local-path-readwrite {self.socket}",
            "random-id true",
            f"smoothing-half-life {self.settings.smoothing}",
            "kernel-priority 10",  # Behind a host's own route, when it moves here.
            "default type wired",  # Each link is a cable, so babeld may use split horizon.
            *([f"default hello-interval {hello:.2f}", "link-detect true"] if hello else []),
            f"default update-interval {update:.2f}" if update else "",
            self.settings.config,  # The last of two options counts, and the first of two filters.
            f"redistribute local ip {ROUTERS} allow",
            "redistribute local deny",
            f"redistribute ip {HOSTS} allow",
            *self._interfaces(),
        ]
        return "".join(f"{line}\n" for line in lines if line)

    def arguments(self) -> list[str]:
        return ["-c", CONFIGURATION, "-I", "", "-S", ""]

    def report(self, talk: Talk) -> Report:
        dump = talk("dump\n", _DONE)
        neighbours = {port for port, cost in _NEIGHBOUR.findall(dump) if int(cost) < INFINITY}
        routes = _ROUTE.findall(dump)
        used = _metrics_in_use(routes)
        # It lets a better route prove itself for half a minute before it switches.
        better = ((to, port) for to, _, metric, port in routes if int(metric) < used.get(to, 0))
        return Report(neighbours, [], {}, better_offers=frozenset(better))

    def control_state(self, talk: Talk) -> int:
        return len(_ROUTE.findall(talk("dump\n", _DONE)))

    def costs(self, talk: Talk) -> dict[str, float]:
        used = _metrics_in_use(_ROUTE.findall(talk("dump\n", _DONE)))
        return {to: metric / self._unit for to, metric in used.items()}

    def reload(self, talk: Talk) -> None:
        for line in self._interfaces():
            talk(f"{line}\n", _DONE)

    @property
    def _unit(self) -> int:
        """The metric of a link whose cost is 1."""
        return min(WIRED_COST, self.most_cost // self.site.longest)

    def _interfaces(self) -> list[str]:
        ports = self.site.ports or {"to-come": 1}  # It will not start with none.
        # On a lossy link, the rule for cables would drop a neighbour after any two lost hellos.
        estimated = dict.fromkeys(self.site.lossy, " link-quality true")
        return [
            f"interface {name} rxcost {self._unit * cost}{estimated.get(name, '')}"
            for name, cost in ports.items()
        ]


def _metrics_in_use(routes: list[tuple[str, ...]]) -> dict[str, int]:
    return {to: int(metric) for to, installed, metric, _ in routes if installed == "yes"}
