"""Writing a topology. Each of these formats keeps all that the model holds."""

import json
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path
from typing import Any

import networkx as nx
import yaml

from disco_mn.errors import InputError, unknown
from disco_mn.files import write_text
from disco_mn.topology.model import Link, Node, Topology
from disco_mn.topology.readers.native import FORMAT
from disco_mn.topology.units import LINK_QUANTITIES, SIZE

# Other tools want plain numbers, so the names carry the units.
_NAMES = {
    "cost": "weight",
    "length": "length_km",
    "rate": "rate_bps",
    "delay": "delay_s",
    "loss": "loss_fraction",
    "queue": "queue_bytes",
    "relation": "relation",
}


def _present(**values: Any) -> dict[str, Any]:
    return {key: value for key, value in values.items() if value is not None}


def to_yaml(topology: Topology) -> str:
    def node_entry(node: Node) -> Any:
        place, buffer = (
            node.position and list(node.position),
            node.buffer and SIZE.format(node.buffer),
        )
        more = _present(label=node.label, position=place, buffer=buffer, landmark=node.landmark)
        return {"id": node.id, **more} if more else node.id

    def link_entry(link: Link) -> Any:
        more = _present(**{key: getattr(link, key) for key in _NAMES})
        more |= {key: q.format(more[key]) for key, q in LINK_QUANTITIES.items() if key in more}
        return {"from": link.a, "to": link.b, **more} if more else [link.a, link.b]

    document = _present(
        format=FORMAT,
        name=topology.name,
        geographic=topology.geographic or None,
        nodes=[node_entry(node) for node in topology.nodes.values()],
        hosts=topology.hosts or None,
        links=[link_entry(link) for link in topology.links],
    )
    dumper = getattr(yaml, "CSafeDumper", yaml.SafeDumper)
    return yaml.dump(
        document,
        Dumper=dumper,
        sort_keys=False,
        default_flow_style=None,
        allow_unicode=True,
        width=100,
    )


def to_networkx(topology: Topology) -> Any:
    graph, hosts = (
        nx.Graph(topology=topology.name, geographic=topology.geographic),
        defaultdict(list),
    )
    for host, home in topology.hosts.items():
        hosts[home].append(host)
    axes = ("Longitude", "Latitude") if topology.geographic else ("x", "y")
    for node in topology.nodes.values():
        names = " ".join(hosts[node.id]) or None
        place = dict(zip(axes, node.position or (), strict=False))
        graph.add_node(
            node.id,
            **_present(
                label=node.label, buffer_bytes=node.buffer, host_names=names, landmark=node.landmark
            ),
            **place,
        )
    for link in topology.links:
        values = _present(**{name: getattr(link, key) for key, name in _NAMES.items()})
        graph.add_edge(link.a, link.b, **values, **_present(first_end=link.relation and link.a))
    return graph


_WRITERS: dict[str, Callable[[Topology], str]] = {
    ".yaml": to_yaml,
    ".yml": to_yaml,
    ".graphml": lambda topology: "\n".join(nx.generate_graphml(to_networkx(topology))) + "\n",
    ".json": lambda topology: (
        json.dumps(nx.node_link_data(to_networkx(topology), edges="links")) + "\n"
    ),
}


def write_topology(topology: Topology, path: Path) -> None:
    if path.suffix.lower() not in _WRITERS:
        raise InputError(f"{path}: {unknown('ending', path.suffix, _WRITERS)}")
    write_text(path, _WRITERS[path.suffix.lower()](topology))
