"""What every model of movement comes down to."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

from disco_mn.topology.model import Link, Topology

Ends = tuple[str, str]


class Change(NamedTuple):
    at: float
    kind: str
    """``up``, ``down`` or ``delay`` of the link a - b; or ``move`` of host a to router b."""
    a: str
    b: str
    delay: float = 0.0


class Movement(NamedTuple):
    topology: Topology
    """It has every link that is ever up, and each host where it starts."""
    absent: list[Ends]
    """The links that are not up at first."""
    changes: list[Change]
    """In time order."""


def between(
    routers: Topology, first: Iterable[Ends], changes: Sequence[Change], keep: bool = False
) -> Movement:
    """Give routers the links of a model, in place of their own unless they ``keep`` those."""
    present = {frozenset(ends): ends for ends in first}
    changes = sorted(changes, key=lambda change: change.at)
    later = {frozenset(c[2:4]): (c.a, c.b) for c in changes if c.kind == "up"}
    known = {frozenset((k.a, k.b)): k for k in routers.links} if keep else {}
    links = [known.get(key) or Link(*ends) for key, ends in (later | present).items()]
    absent = [ends for key, ends in later.items() if key not in present]
    return Movement(replace(routers, links=links, hosts={}), absent, changes)
