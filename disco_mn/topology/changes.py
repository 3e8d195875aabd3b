"""The changes that can be made to a running network.

Fault plans, movement, labs and the live page all say what they want in these terms, and
``Network.apply`` carries it out. Routers are named by their ids in the topology.
"""

from dataclasses import dataclass
from typing import Literal, NamedTuple

LinkState = Literal["up", "down", "silent"]
"""A link that is down has lost its carrier. A silent one keeps it, and drops every frame."""

RouterState = Literal["running", "stopped", "killed"]
"""The links of a stopped router lose their carrier. Those of a killed one fall silent."""


@dataclass(frozen=True, slots=True)
class SetLink:
    """Puts every link between two routers into a state."""

    a: str
    b: str
    state: LinkState


@dataclass(frozen=True, slots=True)
class SetDelay:
    """Gives a new delay to a link that has one already."""

    a: str
    b: str
    seconds: float


@dataclass(frozen=True, slots=True)
class AddLink:
    """Joins two routers by a new link with no rate, delay or loss."""

    a: str
    b: str
    cost: int


@dataclass(frozen=True, slots=True)
class SetRouter:
    """Stops or kills a router, or starts it again with empty tables."""

    node: str
    state: RouterState


@dataclass(frozen=True, slots=True)
class AddRouter:
    """Starts a new router, which has no links yet."""

    node: str


@dataclass(frozen=True, slots=True)
class MoveHost:
    """Plugs a host into another router. The host keeps its addresses."""

    host: str
    node: str


@dataclass(frozen=True, slots=True)
class AddHost:
    """Plugs a new host into a router."""

    host: str
    node: str


@dataclass(frozen=True, slots=True)
class RemoveHost:
    """Unplugs a host for good."""

    host: str


Change = SetLink | SetDelay | AddLink | SetRouter | AddRouter | MoveHost | AddHost | RemoveHost


class Timed(NamedTuple):
    """A change, and the second of the run at which it is made."""

    at: float
    change: Change
