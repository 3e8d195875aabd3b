"""Landmarks that are fixed before a run: pinned by its topology, or ranked from the whole graph."""

from collections import Counter
from collections.abc import Collection, Iterator
from dataclasses import replace
from typing import NamedTuple

import msgspec

from disco_mn.errors import InputError
from disco_mn.protocols.base import Settings
from disco_mn.protocols.registry import find_protocol
from disco_mn.topology.costs import Costs
from disco_mn.topology.model import Topology, plural


class Landmarks(NamedTuple):
    """A run's topology and settings, once any landmarks have been pinned."""

    topology: Topology
    settings: Settings
    from_whole_graph: bool = False

    def unused(self) -> Iterator[str]:
        """Say which marks and options on landmarks are not followed, or alter what was asked."""
        if (choice := getattr(self.settings, "landmarks", "pinned")) != "pinned":
            pins = Counter(node.landmark for node in self.topology.nodes.values())
            if pins[True]:
                yield f"its pinned landmarks are not used, since landmarks is {choice}"
            if pins[False]:
                yield f"it bars {plural(pins[False], 'router')} from being drawn as a landmark"
        elif getattr(self.settings, "landmark_factor", 1) != 1 and not self.from_whole_graph:
            yield "its landmarks are pinned, so landmark_factor is not used"


def settle_landmarks(
    protocol: str, topology: Topology, costs: Costs, settings: Settings, chosen: bool
) -> Landmarks:
    """Use any that the protocol ranks, or else the topology's; unless the user has ``chosen``."""
    ranked = find_protocol(protocol).landmarks_from_graph(topology, costs, settings)
    if ranked is not None:
        if chosen:
            raise InputError(f"{protocol} ranks its own landmarks; leave them out", "landmarks")
        topology = with_landmarks(topology, ranked)
    unchosen = hasattr(settings, "landmarks") and not chosen
    if unchosen and any(node.landmark for node in topology.nodes.values()):
        settings = msgspec.structs.replace(settings, landmarks="pinned")
    return Landmarks(topology, settings, ranked is not None)


def with_landmarks(topology: Topology, landmarks: Collection[str]) -> Topology:
    """Pin these routers as landmarks, in place of any that the topology pins."""
    chosen = set(landmarks)
    nodes = {
        key: msgspec.structs.replace(node, landmark=key in chosen or None)
        for key, node in topology.nodes.items()
    }
    notice = f"its {plural(len(chosen), 'landmark')} were ranked beforehand, from the whole graph"
    return replace(topology, nodes=nodes, notices=(*topology.notices, notice))
