"""What every model of movement comes down to."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from disco_mn.topology.changes import SetLink, Timed
from disco_mn.topology.mobility.trace import ALWAYS, Stay
from disco_mn.topology.model import Link, Topology

Ends = tuple[str, str]


class Movement(NamedTuple):
    """A network at time 0, and all that then happens to its links and hosts."""

    topology: Topology
    """It has every link that is ever up, and each host where it starts."""
    absent: list[Ends]
    """The links that are not up at first."""
    changes: list[Timed]
    """In time order."""
    stays: Mapping[str, Stay] = {}
    """For the routers that are not always there. One that is absent has no links."""
    notices: tuple[str, ...] = ()

    def present(self, moment: float) -> list[str]:
        stays = ((node, self.stays.get(node, ALWAYS)) for node in self.topology.nodes)
        return [node for node, (arrives, leaves) in stays if arrives <= moment < leaves]

    def router_seconds(self, start: float, end: float) -> float:
        """Add up the time that each router is there between two moments."""
        always = len(self.topology.nodes) - len(self.stays)
        overlaps = (
            min(leaves, end) - max(arrives, start) for arrives, leaves in self.stays.values()
        )
        return always * (end - start) + sum(overlap for overlap in overlaps if overlap > 0)


def between(
    routers: Topology, first: Iterable[Ends], changes: Sequence[Timed], keep: bool = False
) -> Movement:
    """Give routers the links of a model, in place of their own unless they ``keep`` those."""
    present = {frozenset(ends): ends for ends in first}
    changes = sorted(changes, key=lambda change: change.at)
    raised = [(c.a, c.b) for _, c in changes if isinstance(c, SetLink) and c.state == "up"]
    later = {frozenset(ends): ends for ends in raised}
    known = {frozenset((k.a, k.b)): k for k in routers.links} if keep else {}
    links = [known.get(key) or Link(*ends) for key, ends in (later | present).items()]
    absent = [ends for key, ends in later.items() if key not in present]
    return Movement(replace(routers, links=links, hosts={}), absent, changes)
