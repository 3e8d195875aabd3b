"""OSPF version 2 (RFC 2328), by BIRD 2: one area, of unnumbered point-to-point links.

BFD (RFC 5880) can watch the neighbours in its place, many times a second.
"""

import re
from typing import Annotated

from msgspec import Meta

from disco_mn.errors import InputError
from disco_mn.protocols.daemon import (
    CONFIGURATION,
    HOSTS,
    Daemon,
    DaemonSettings,
    Report,
    Talk,
    Version,
)

_DONE = r"^(0000|000[3-6]|[89]\d{3}) .*\n"
_ROUTE = re.compile(r"([\d.]+)/32 .* (\w+) \(\d+/(\d+)")
_HELLO, _MISSED_HELLOS, _BFD_INTERVAL, _BFD_MULTIPLIER, _STUB_COST = 10, 4, 0.1, 5, 10
"""BIRD's defaults."""


class OspfSettings(DaemonSettings, frozen=True, kw_only=True):
    """The options of OSPF. Times are in seconds, and None leaves one at BIRD's default."""

    hello: Annotated[int, Meta(ge=1, le=3600)] | None = None
    dead: Annotated[int, Meta(ge=2, le=0xFFFF)] | None = None
    """A neighbour that has sent no hello for this long is lost."""
    retransmit: Annotated[int, Meta(ge=2, le=3600)] | None = None
    """An update that has not been acknowledged is sent again after this long."""
    bfd: bool = False
    bfd_interval: Annotated[float, Meta(ge=0.001, le=60)] | None = None
    bfd_multiplier: Annotated[int, Meta(ge=1, le=255)] | None = None
    """A neighbour is lost after this many intervals without a packet of BFD."""
    protocol_config: str = ""
    """The user's own lines, for inside ``protocol ospf``."""
    interface_config: str = ""
    """The user's own lines, for inside each ``interface`` of the area."""

    def __post_init__(self) -> None:
        hello = self.hello or _HELLO
        if self.dead_time <= hello:
            raise InputError(
                f"with hellos {hello} s apart and dead={self.dead}, OSPF would lose neighbours "
                f"that are there; set hello below {self.dead}, or raise dead",
                "dead",
            )
        if not self.bfd and (self.bfd_interval or self.bfd_multiplier):
            given = "bfd_interval" if self.bfd_interval else "bfd_multiplier"
            raise InputError(f"{given} has no effect while BFD is off; add bfd=true", given)
        if self.bfd and self.bfd_time >= self.dead_time:
            raise InputError(
                f"BFD would take {self.bfd_time:g} s to lose a neighbour, and OSPF's own hellos "
                f"take {self.dead_time} s; lower bfd_interval or bfd_multiplier, or raise dead",
                "bfd",
            )

    @property
    def dead_time(self) -> int:
        return self.dead or _MISSED_HELLOS * (self.hello or _HELLO)

    @property
    def bfd_time(self) -> float:
        return (self.bfd_interval or _BFD_INTERVAL) * (self.bfd_multiplier or _BFD_MULTIPLIER)

    def has_own_lines(self) -> bool:
        return bool(self.config or self.protocol_config or self.interface_config)


class Ospf(Daemon):
    """OSPF, the usual link-state protocol, run by the real daemon BIRD, and perhaps with BFD."""

    program, version_flag, socket = "bird", "--version", "/run/bird/bird.ctl"
    known_series = ((2,),)
    settings_type = OspfSettings
    needs_ipv6 = False
    quiet = 7.0  # A router may hold its news for 5 s, and routes are worked out once a second.

    @staticmethod
    def detection_time(settings: OspfSettings, version: Version) -> float:
        return settings.bfd_time if settings.bfd else settings.dead_time

    def configuration(self) -> str:
        own = self.settings
        timers = _statements(hello=own.hello, dead=own.dead, retransmit=own.retransmit)
        # The user's lines may end in a comment, so nothing follows them on their line.
        shared = (
            timers + " bfd yes;" * own.bfd + (own.interface_config and f" {own.interface_config}\n")
        )
        lines = [
            f"router id {self.address};",
            "log stderr all;",
            "protocol device { }",
            "protocol kernel {",
            "  learn;",
            f"  ipv4 {{ import where net ~ [{HOSTS}+]; export all; preference 200; }};",
            "}",
            self._bfd() if own.bfd else "",
            "protocol ospf v2 {",
            "  ipv4 { import all; export where source = RTS_INHERIT; };",
            own.protocol_config,
            "  area 0 {",
            f"    stubnet {self.address}/32;",
            *(
                f'    interface "{name}" {{ type ptp; cost {cost};{shared} }};'
                for name, cost in self.site.ports.items()
            ),
            "  };",
            "}",
            own.config,
        ]
        return "".join(f"{line}\n" for line in lines if line)

    def arguments(self) -> list[str]:
        return ["-f", "-c", CONFIGURATION, "-s", self.socket]

    def report(self, talk: Talk) -> Report:
        table = talk("show ospf neighbors\n", _DONE)
        neighbours, pending = set(re.findall(r"Full/\S+\s+\S+\s+(\S+)", table)), []
        if self.settings.bfd:
            watched = re.findall(r"(\S+)\s+Up\s", talk("show bfd sessions\n", _DONE))
            pending = [f"BFD on {port}" for port in sorted(neighbours.difference(watched))]
        return Report(neighbours, pending, {})

    def control_state(self, talk: Talk) -> int:
        """Count the link-state advertisements."""
        return len(re.findall(r" 000[15] +[\d.]+ ", talk("show ospf lsadb\n", _DONE)))

    def costs(self, talk: Talk) -> dict[str, float]:
        """Leave out the cost of the stub network that holds a router's own address."""
        chosen = _ROUTE.findall(talk("show route primary\n", _DONE))
        return {to: int(cost) - _STUB_COST * (kind == "I") for to, kind, cost in chosen}

    def reload(self, talk: Talk) -> None:
        talk("configure\n", _DONE)

    def _bfd(self) -> str:
        seconds = self.settings.bfd_interval
        interval = seconds and f"{round(seconds * 1e6)} us"
        timers = _statements(interval=interval, multiplier=self.settings.bfd_multiplier)
        return f'protocol bfd {{ interface "*" {{{timers} }}; }}'


def _statements(**values: object) -> str:
    """Write those of BIRD's options that have a value."""
    return "".join(f" {name} {value};" for name, value in values.items() if value)
