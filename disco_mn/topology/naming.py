"""What Mininet calls a topology's nodes. Users' text must not reach an interface or a shell."""

import re

from disco_mn.topology.model import Topology

_FITS_AN_INTERFACE_NAME = re.compile(r"[A-Za-z0-9]{1,6}")


def switch_names(topology: Topology) -> dict[str, str]:
    """For each node, an s and then its id if all ids are plain, or else its number."""
    if all(_FITS_AN_INTERFACE_NAME.fullmatch(node) for node in topology.nodes):
        return {node: f"s{node}" for node in topology.nodes}
    return {node: f"s{number}" for number, node in enumerate(topology.nodes, 1)}


def lab_hosts(topology: Topology) -> dict[str, str]:
    """The node of each host: the topology's own hosts, or else one at every router."""
    return topology.hosts or {f"h{name[1:]}": node for node, name in switch_names(topology).items()}
