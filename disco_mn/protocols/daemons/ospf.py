"""OSPF version 2 (RFC 2328), by BIRD 2: one area, of unnumbered point-to-point links."""

import re
from typing import Annotated

from msgspec import Meta

from disco_mn.protocols.daemon import CONFIGURATION, HOSTS, Daemon, DaemonSettings, Report, Talk

_DONE = r"^(0000|000[3-6]|[89]\d{3}) .*\n"


class OspfSettings(DaemonSettings, frozen=True, kw_only=True):
    hello: Annotated[int, Meta(ge=1, le=3600)] | None = None
    """Whole seconds; by default its own, 10. Four missed ones lose a neighbour."""


class Ospf(Daemon):
    program, version_flag, socket = "bird", "--version", "/run/bird/bird.ctl"
    settings_type = OspfSettings
    needs_ipv6 = False
    quiet = 7.0  # A router may hold its news for 5 s, and routes are worked out once a second.

    def configuration(self) -> str:
        hello = f"hello {self.settings.hello};" if self.settings.hello else ""
        interfaces = "\n".join(
            f'interface "{name}" {{ type ptp; cost {cost}; {hello} }};'
            for name, cost in self.site.ports.items()
        )
        return f"""
            router id {self.address};
            log stderr all;
            protocol device {{ }}
            protocol kernel {{
                learn;
                ipv4 {{ import where net ~ [{HOSTS}+]; export all; preference 200; }};
            }}
            protocol ospf v2 {{
                ipv4 {{ import all; export where source = RTS_INHERIT; }};
                area 0 {{ stubnet {self.address}/32; {interfaces} }};
            }}
        """

    def command(self) -> list[str]:
        return [self.program, "-f", "-c", CONFIGURATION, "-s", self.socket]

    def report(self, talk: Talk) -> Report:
        table = talk("show ospf neighbors\n", _DONE)
        return Report(set(re.findall(r"Full/\S+\s+\S+\s+(\S+)", table)), [], {})

    def control_state(self, talk: Talk) -> int:
        """The link-state advertisements."""
        return len(re.findall(r" 000[15] +[\d.]+ ", talk("show ospf lsadb\n", _DONE)))

    def reload(self, talk: Talk) -> None:
        talk("configure\n", _DONE)
