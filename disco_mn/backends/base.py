"""What a backend is, what it can do, and the checked description of a run that it is given."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from enum import Enum
from functools import cached_property
from pathlib import Path
from typing import ClassVar, NamedTuple

from typing_extensions import NotRequired, TypedDict

from disco_mn.progress import Progress
from disco_mn.protocols.base import Settings
from disco_mn.router.network import DaemonSetup, Network
from disco_mn.router.router_set import Trace
from disco_mn.router.user_code import UserFunction
from disco_mn.topology.changes import LinkState
from disco_mn.topology.costs import Costs
from disco_mn.topology.graph import distances
from disco_mn.topology.model import Topology

MAX_MAP_NODES = 1100
Pair = tuple[str, str]


class Ability(Enum):
    """Something that only some backends have. Its value names it in a refusal."""

    TIME = "running routers"
    HOSTS = "hosts that send traffic"
    NEW_HOSTS = "hosts that join and leave in their thousands"
    FAULTS = "running routers and links that can fail"
    TCP = "a real TCP"
    CAPTURES = "links that can be captured"
    KERNEL = "real processes on real links"
    WHOLE_GRAPH = "a computation on the whole graph"


@dataclass(frozen=True)
class Setup:
    """Everything that a run needs, checked. The topology is connected."""

    topology: Topology
    costs: Costs
    backend: "Backend"
    protocol: str
    settings: Settings
    wanted_datapath: str
    timeout: float
    overrides: dict[str, float | str]
    """The rate, delay, loss or queue that all links were given."""
    capture: Path | None
    progress: Progress
    servers: tuple[str, ...]
    source: Topology
    """The topology before ``overrides``."""
    offload: bool | None = None
    slowdown: float = 1.0
    """How many real seconds an emulation takes for each of the experiment's."""
    notices: tuple[str, ...] = ()
    """What was ignored or assumed in the topology, whether in reading it or for this run."""
    from_whole_graph: bool = False
    """Whether its landmarks were chosen beforehand, by a rule that sees the whole graph."""
    hook: UserFunction | None = None
    whole_frames: bool = False
    wanted_processes: str = "auto"
    capture_gaps: list[dict[str, object]] = field(default_factory=list)
    """What the captures lack. It is filled in as the network ends, and is part of the result."""

    @cached_property
    def datapath_choice(self) -> tuple[str | None, str | None]:
        """The datapath and the reason for it. Finding them takes root, so it is done when asked."""
        return self.backend.choose_datapath(self)

    @property
    def datapath(self) -> str | None:
        return self.datapath_choice[0]


@dataclass(frozen=True)
class Boot:
    """What a network has when it starts, beside its topology."""

    hosts: Mapping[str, str] = field(default_factory=dict)
    """The router of each host."""
    flood: bool = False
    """Whether to carry broadcasts. Measurements do not, so that they count only routing's work."""
    absent: Mapping[Pair, LinkState] = field(default_factory=dict)
    """The links that do not start up, with their states."""
    often_silenced: bool = False
    """Whether to prepare the links so that silencing them is quick."""


class ColdStart(TypedDict):
    """The time and the traffic that it took routing to converge."""

    seconds: float
    counters: Mapping[str, float]
    link_bytes: NotRequired[int]


class RoutingCosts(TypedDict, total=False):
    """What running routers tell of their work. These become fields of a result."""

    convergence: ColdStart
    counters: Mapping[str, float]
    daemon_setup: DaemonSetup


class RoundTrips(NamedTuple):
    """The seconds of a pair's first round trip and of a later one. None if it had no answer."""

    first: float | None
    later: float | None


class Routing(NamedTuple):
    """The converged state of a network, and the paths that packets take between some pairs."""

    routers: dict[str, list[float]]
    """Columns of figures, with nodes in the topology's order."""
    tables: dict[str, list[int]]
    """The entries of each table, in the same order."""
    landmarks: set[str]
    vicinities: dict[str, list[str]] | None
    """Only where the network is small enough to draw."""
    traces: list[tuple[Trace, Trace]]
    """The first and a later packet of each pair."""
    shortest: list[int]
    costs: RoutingCosts
    summary: dict[str, object]
    """The figures that only this backend or this protocol has."""
    round_trips: Mapping[Pair, RoundTrips] = {}


class Backend(ABC):
    """One way to find out what a network does. Callers ask for its abilities, never its name."""

    name: ClassVar[str]
    participle: ClassVar[str]
    """How a title says that a result was made."""
    abilities: ClassVar[frozenset[Ability]]

    def has(self, ability: Ability) -> bool:
        return ability in self.abilities

    def adapt(self, setup: Setup, given: Mapping[str, object]) -> Setup:
        """Refuse a run that it cannot do, and fill in defaults for the options not ``given``."""
        return setup

    def unused_inputs(self, setup: Setup) -> Iterator[str]:
        """Say what the topology holds that this backend will not follow."""
        if any(link.relation for link in setup.topology.links) and not self.obeys_relations(setup):
            yield (
                "the relations between autonomous systems are not used, so a path may break their "
                "policies; stretch counts those that do, and only rofl on static uses them"
            )

    def obeys_relations(self, setup: Setup) -> bool:
        return False

    def choose_datapath(self, setup: Setup) -> tuple[str | None, str | None]:
        return None, None

    def choose_processes(self, setup: Setup) -> str | None:
        """Say whether routers get a process ``each``, or are ``shared`` out among a few."""
        return None

    def impairment_method(self, setup: Setup) -> str | None:
        """Name what provides the links' delay and loss, if they have any and it provides them."""
        return None

    @abstractmethod
    def route(
        self, setup: Setup, pairs: Sequence[Pair], idle: float | None, timed: Sequence[Pair]
    ) -> Routing:
        """Find the converged state and the pairs' paths.

        With the ability TIME, it first lets the routers rest for ``idle`` seconds, and afterwards
        measures the round trips of the pairs ``timed``.
        """

    def distances(self, setup: Setup, costs: Costs, pairs: Sequence[Pair]) -> list[int]:
        """Return the cost of each pair's cheapest path."""
        return distances(setup.topology, costs, pairs)

    def start(self, setup: Setup, boot: Boot) -> AbstractContextManager[Network]:
        """Start the routers for the length of a block. This takes the ability TIME."""
        raise NotImplementedError(f"the backend {self.name} has no {Ability.TIME.value}")
