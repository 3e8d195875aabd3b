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

Version = tuple[int, ...]


class DaemonSettings(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """The options that every daemon takes. A daemon with more subclasses this."""

    seed: int = 0
    program: str | None = None
    """The user's own build: a path, or a name on the PATH."""
    config: str = ""
    """The user's own lines, which are added to each router's configuration."""

    def has_own_lines(self) -> bool:
        """Say whether the user has added lines, which may set the timers without our knowing."""
        return bool(self.config)


class Site(NamedTuple):
    """All that a daemon is told of its router: its name, its address and its ports."""

    name: str
    address: str
    ports: dict[str, int]
    """The cost of each interface that leads to another daemon."""
    longest: int
    """No shortest path costs more, so costs can be scaled to fit a small field."""
    lossy: frozenset[str] = frozenset()
    """The interfaces whose links lose frames at random."""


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
    unseen: float = 0.0
    """The seconds after such a change in which it may go on changing what it does not show."""
    better_offers: frozenset[tuple[str, str]] = frozenset()
    """The address and the interface of each route that it holds, and that beats the one in use."""


class Daemon(ABC):
    """The knowledge of how to configure, start and question one router's daemon."""

    program: ClassVar[str]
    known_series: ClassVar[tuple[Version, ...]]
    """The starts of the versions whose configuration and answers we follow."""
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

    @classmethod
    def knows(cls, version: Version) -> bool:
        return any(version[: len(series)] == series for series in cls.known_series)

    @staticmethod
    def known_fault(version: Version) -> str | None:
        """Say why a comparison with this version would be unfair to the protocol, if it would."""
        return None

    @staticmethod
    @abstractmethod
    def detection_time(settings: Any, version: Version) -> float:
        """Return the seconds from a neighbour's last frame until it is given up for lost."""

    @property
    def address(self) -> str:
        return self.site.address

    @abstractmethod
    def configuration(self) -> str:
        """Return the text that is written to CONFIGURATION."""

    @abstractmethod
    def arguments(self) -> list[str]:
        """Return the program's arguments, which must keep it in the foreground."""

    @abstractmethod
    def report(self, talk: Talk) -> Report: ...

    def control_state(self, talk: Talk) -> int | None:
        """The entries that it keeps to choose routes from, if it tells."""
        return None

    def costs(self, talk: Talk) -> dict[str, float]:
        """Return the cost of each route that it has chosen, by address, in units of link cost."""
        return {}

    def reload(self, talk: Talk) -> None:  # noqa: B027
        """The site has gained a port, and the configuration has been written anew."""
