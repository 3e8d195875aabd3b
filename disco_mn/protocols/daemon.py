"""A routing daemon that other people wrote, as far as we need to know it. No I/O is done here.

Each module in ``daemons`` holds one subclass, and gives the protocol its name. The testbed runs the
program unmodified, in a router's namespace, where ``/run`` is its own.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable
from typing import Any, ClassVar, NamedTuple

import msgspec

ROUTERS, HOSTS = "172.16.0.0/16", "10.0.0.0/8"
"""A daemon that routes IP announces its router's address, and the kernel's routes to hosts."""

CONFIGURATION = "/run/daemon.conf"

Talk = Callable[[str, str], str]
"""Sends a request to the daemon's socket, and returns the reply once a pattern matches it."""


class DaemonSettings(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    seed: int = 0


class Site(NamedTuple):
    """All that a daemon is told."""

    name: str
    address: str
    ports: dict[str, int]
    """The cost of each interface that leads to another daemon."""
    longest: int
    """No shortest path costs more, so costs can be scaled to fit a small field."""


class Report(NamedTuple):
    """What a daemon says of itself."""

    neighbours: set[str]
    """The interface that leads to each, or else its link-local IPv6 address."""
    pending: list[str]
    """Any work that it knows it has yet to do."""
    tables: dict[str, int]
    """The sizes of those that it forwards by, outside the kernel."""
    fingerprint: Hashable = None
    """Changes when they do."""


class Daemon(ABC):
    program: ClassVar[str]
    version_flag: ClassVar[str]
    socket: ClassVar[str]
    settings_type: ClassVar[type[DaemonSettings]] = DaemonSettings
    hops_only: ClassVar[bool] = False
    most_cost: ClassVar[int] = 0xFFFE
    """Of a whole path."""
    needs_ipv6: ClassVar[bool] = True
    overlay: ClassVar[bool] = False
    """Whether it encrypts and forwards packets itself, between addresses of its own. Hosts then
    run it too. Otherwise it fills the kernel's IPv4 table."""
    quiet: ClassVar[float]
    """Seconds. Tables that are whole, and have not changed for this long, have converged."""

    def __init__(self, settings: Any, site: Site) -> None:
        self.settings, self.site = settings, site

    @staticmethod
    def table_size(n: int) -> int:
        return n

    @property
    def address(self) -> str:
        return self.site.address

    @abstractmethod
    def configuration(self) -> str:
        """It is written to CONFIGURATION."""

    @abstractmethod
    def command(self) -> list[str]:
        """It must stay in the foreground."""

    @abstractmethod
    def report(self, talk: Talk) -> Report: ...

    def control_state(self, talk: Talk) -> int | None:
        """The entries that it keeps to choose routes from, if it tells."""
        return None

    def reload(self, talk: Talk) -> None:  # noqa: B027
        """The site has gained a port, and the configuration has been written anew."""
