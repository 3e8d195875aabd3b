"""What measurements and maps need of a network that we built ourselves, live or simulated."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable
from typing import NamedTuple, TypeVar

from disco_mn.protocols.shared.clock import Clock
from disco_mn.router.fleet import Fleet

FIRST_PORT = 20000
Datagrams = Callable[[bytes], None]
_T = TypeVar("_T")


class Hosts(ABC):
    """The hosts of one machine. A flow may have one of its ends on another."""

    clock: Clock
    """Workloads keep their timers on it."""

    @abstractmethod
    def connect(
        self, a: str, b: str, at_a: Datagrams, at_b: Datagrams
    ) -> tuple[Datagrams | None, Datagrams | None]:
        """Open a UDP flow, with a receiver at each end. Returns the senders of the ends here."""

    def serve(self) -> None:  # noqa: B027
        """Call once all timers are set. On a server, nothing else would run the clock."""


class Reading(NamedTuple):
    """What one direction of a link had carried, and when that was read."""

    time: float
    bytes: int


class Books(NamedTuple):
    """What has become of packets since the network was built."""

    left_hosts: int
    reached_hosts: int
    counts: Counter[str]
    """The counters of all routers, past and present; and as ``drop.*``, what links lost."""

    def since(self, earlier: "Books") -> "Books":
        return Books(
            self.left_hosts - earlier.left_hosts,
            self.reached_hosts - earlier.reached_hosts,
            self.counts - earlier.counts,
        )


class Condition(NamedTuple):
    """What the network is made of now, whoever changed it. The states are as they are set below."""

    routers: dict[str, str]
    links: dict[tuple[str, str], tuple[str, int]]
    """The state and the cost of each, listed from the end that sorts first."""
    hosts: dict[str, str]
    """The router of each."""


class Tap(ABC):
    """Listens to both directions of a link. Frames that nobody reads are lost to it alone."""

    @abstractmethod
    def read(self, most: int) -> tuple[list[tuple[int, bytes]], int]:
        """About so many of the frames that wait, with their nanoseconds; and how many it missed."""

    @abstractmethod
    def close(self) -> None: ...


class Network(Fleet):
    """A fleet that can be loaded with traffic, and broken."""

    hosts_here: Hosts
    """Their clock runs while the network waits."""

    def on_machines(self, factory: Callable[[Hosts], _T]) -> list[_T]:
        """Make an object on each machine that has hosts."""
        return [factory(self.hosts_here)]

    @abstractmethod
    def carried(self) -> dict[tuple[str, str], Reading]:
        """From each router to each of its neighbours."""

    @abstractmethod
    def books(self) -> Books: ...

    @abstractmethod
    def condition(self) -> Condition: ...

    def stirred(self) -> bool:
        """Whether a router has seen a change since this was last asked. It costs them nothing."""
        return False

    @abstractmethod
    def tap(self, a: str, b: str) -> Tap: ...

    @abstractmethod
    def name_of(self, host: str) -> int:
        """The flat name to which other hosts' frames for this one go."""

    @abstractmethod
    def set_link(self, a: str, b: str, state: str) -> None:
        """``up``, ``down``, or ``silent``: it keeps carrier, and drops everything."""

    @abstractmethod
    def set_delay(self, a: str, b: str, seconds: float) -> None:
        """Of a link that has one already."""

    @abstractmethod
    def set_router(self, node: str, state: str) -> None:
        """``running``; ``stopped``, so its links lose carrier; or ``killed``, so they do not."""

    @abstractmethod
    def add_router(self, node: str) -> None: ...

    @abstractmethod
    def add_link(self, a: str, b: str, cost: int) -> None: ...

    @abstractmethod
    def move_host(self, host: str, node: str) -> None: ...
