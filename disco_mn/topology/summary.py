"""A topology in a few counts."""

import numpy as np

from disco_mn.topology.graph import components
from disco_mn.topology.model import Link, Topology


def counts(topology: Topology) -> dict[str, int]:
    sizes = np.bincount(components(topology))
    facts = {
        "nodes": len(topology.nodes),
        "links": len(topology.links),
        "components": len(sizes),
        "largest_component": int(sizes.max()),
        "hosts": len(topology.hosts),
        "nodes_with_position": sum(node.position is not None for node in topology.nodes.values()),
    }
    for key in Link.__struct_fields__[2:]:
        facts[f"links_with_{key}"] = sum(getattr(link, key) is not None for link in topology.links)
    return facts


def summary(topology: Topology) -> list[tuple[str, str]]:
    """The counts that are worth a row in a table."""
    shown = {key: n for key, n in counts(topology).items() if n or key == "links"}
    return [(key.replace("_", " ").capitalize(), f"{n:,}") for key, n in shown.items()]
