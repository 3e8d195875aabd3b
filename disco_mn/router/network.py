"""What measurements and maps need of a network that we built ourselves, live or simulated."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable
from typing import NamedTuple, TypedDict, TypeVar

from disco_mn.protocols.shared.clock import Clock
from disco_mn.router.router_set import RouterSet
from disco_mn.topology import changes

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
    """The bytes that one direction of a link had carried, and the time at which that was read."""

    time: float
    bytes: int


class PacketCounts(NamedTuple):
    """How many packets have left hosts, reached hosts and been dropped since the network began."""

    left_hosts: int
    reached_hosts: int
    counts: Counter[str]
    """The counters of all routers, past and present; and as ``drop.*``, what links lost."""

    def since(self, earlier: "PacketCounts") -> "PacketCounts":
        return PacketCounts(
            self.left_hosts - earlier.left_hosts,
            self.reached_hosts - earlier.reached_hosts,
            self.counts - earlier.counts,
        )


class Condition(NamedTuple):
    """What the network is made of now, whoever changed it."""

    routers: dict[str, str]
    links: dict[tuple[str, str], tuple[str, int]]
    """The state and the cost of each, listed from the end that sorts first."""
    hosts: dict[str, str]
    """The router of each."""
    host_links: dict[str, str]
    """The state of each host's own link, as it would be with its router running."""
    delays: dict[tuple[str, str], float]
    """The seconds that a frame takes from a router to a neighbour, wherever that is not 0."""


class DaemonSetup(TypedDict):
    """A daemon's command line, and the text of its configuration at each router and host."""

    command: list[str]
    routers: dict[str, str]
    hosts: dict[str, str]


class AsBuilt(TypedDict, total=False):
    """What is really running, whatever was asked for. These become fields of a result."""

    datapath: str | None
    offloads: list[str]
    kernels: list[str]
    daemon_setup: DaemonSetup


class Tap(ABC):
    """Listens to both directions of a link. Frames that nobody reads are lost to it alone."""

    @abstractmethod
    def read(self, most: int) -> tuple[list[tuple[int, bytes]], int]:
        """About so many of the frames that wait, with their nanoseconds; and how many it missed."""

    @abstractmethod
    def close(self) -> None: ...


class Network(RouterSet):
    """Routers that we built into a network, which can be loaded with traffic and changed."""

    hosts_here: Hosts
    """Their clock runs while the network waits."""

    def on_machines(self, factory: Callable[[Hosts], _T]) -> list[_T]:
        """Make an object on each machine that has hosts."""
        return [factory(self.hosts_here)]

    @abstractmethod
    def carried(self) -> dict[tuple[str, str], Reading]:
        """Read the bytes that each router has sent to each of its neighbours."""

    def as_built(self) -> AsBuilt:
        """Return what only the running network can tell of how it was made."""
        return {}

    def processor_seconds(self) -> dict[int, float]:
        """Return the processor time so far of each router's process on this machine, by its id."""
        return {}

    def megabytes(self) -> list[float]:
        """Return the memory of each router's process on this machine."""
        return []

    @abstractmethod
    def packet_counts(self) -> PacketCounts: ...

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

    def apply(self, change: changes.Change) -> None:
        """Make a change now. It does not wait for routing to follow."""
        match change:
            case changes.SetLink(a, b, link_state):
                self.set_link(a, b, link_state)
            case changes.SetDelay(a, b, seconds):
                self.set_delay(a, b, seconds)
            case changes.AddLink(a, b, cost):
                self.add_link(a, b, cost)
            case changes.SetRouter(node, router_state):
                self.set_router(node, router_state)
            case changes.AddRouter(node):
                self.add_router(node)
            case changes.MoveHost(host, node):
                self.move_host(host, node)
            case changes.AddHost(host, node):
                self.add_host(host, node)
            case changes.RemoveHost(host):
                self.remove_host(host)

    # One method for each kind of change.

    @abstractmethod
    def set_link(self, a: str, b: str, state: changes.LinkState) -> None: ...

    @abstractmethod
    def set_delay(self, a: str, b: str, seconds: float) -> None: ...

    @abstractmethod
    def add_link(self, a: str, b: str, cost: int) -> None: ...

    @abstractmethod
    def set_router(self, node: str, state: changes.RouterState) -> None: ...

    @abstractmethod
    def add_router(self, node: str) -> None: ...

    @abstractmethod
    def move_host(self, host: str, node: str) -> None: ...

    def add_host(self, host: str, node: str) -> None:
        raise NotImplementedError("only a backend with the ability NEW_HOSTS can add a host")

    def remove_host(self, host: str) -> None:
        raise NotImplementedError("only a backend with the ability NEW_HOSTS can remove a host")
