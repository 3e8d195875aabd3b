"""A topology: routers, the links between them, and any hosts."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from hashlib import sha256
from typing import Any

import msgspec

from disco_mn.errors import InputError, unknown
from disco_mn.presentation.charts import NetworkMap
from disco_mn.presentation.parts import Section, Table

MAX_NODES = 5_000_000
MAX_LINKS = 20_000_000
MOST_DRAWN = 2000
"""Of a graph without positions, a larger one is drawn by its best-connected nodes."""
HOST_NAME = re.compile(r"[A-Za-z][A-Za-z0-9_]{0,9}")
RELATIONS = ("provider", "customer", "peer", "sibling")


class Node(msgspec.Struct, frozen=True, gc=False):
    """A router of a topology, with its name and what else the file said of it."""

    id: str
    label: str | None = None
    position: tuple[float, float] | None = None
    """Longitude and latitude on a geographic map; otherwise x and y."""
    buffer: int | None = None
    """Bytes of queue, shared equally among the node's links."""
    landmark: bool | None = None
    """True pins the node as a landmark; False bars it from being drawn as one."""


class Link(msgspec.Struct, frozen=True, gc=False):
    """A two-way link. Rate, delay, loss and queue shape it; cost and length only inform routing."""

    a: str
    b: str
    cost: float | None = None
    length: float | None = None
    """Kilometres."""
    rate: float | None = None
    """Bits a second."""
    delay: float | None = None
    """Seconds, one way."""
    loss: float | None = None
    """A share of frames, from 0 to 1."""
    queue: int | None = None
    """Bytes, at each end."""
    relation: str | None = None
    """Between autonomous systems: what ``a`` is to ``b``."""


@dataclass(frozen=True)
class Topology:
    """A network to run: its routers, the links between them, and any hosts that it names."""

    name: str
    nodes: dict[str, Node]
    links: list[Link]
    hosts: dict[str, str] = field(default_factory=dict)
    """The node of each named host."""
    geographic: bool = False
    notices: tuple[str, ...] = field(default=(), compare=False)
    """What was merged, dropped or assumed on the way here. Commands print these."""
    drawn_by: int | None = field(default=None, compare=False)
    """The seed, if a generator made it."""
    read_as: str | None = field(default=None, compare=False)
    """For a file: its format, its encoding and what else the reader decided."""

    @property
    def digest(self) -> str:
        """A short hash, which is equal for topologies that are equal in all but name."""
        return sha256(self.encoded()).hexdigest()[:12]

    def encoded(self) -> bytes:
        return msgspec.json.encode([self.nodes, self.links, self.hosts])

    @cached_property
    def degrees(self) -> Counter[str]:
        return Counter(end for link in self.links for end in (link.a, link.b))

    def require_node(self, node: str) -> str:
        if node not in self.nodes:
            raise InputError(f"{self.name}: {unknown('node', node, self.nodes)}")
        return node

    def shaped(self, **shaping: float | None) -> "Topology":
        """A copy in which every link has the given rate, delay, loss or queue."""
        given = {key: value for key, value in shaping.items() if value is not None}
        if not given:
            return self
        return replace(self, links=[msgspec.structs.replace(k, **given) for k in self.links])

    def slowed(self, factor: float) -> "Topology":
        """A copy in which every link takes ``factor`` times as long over everything."""
        links = [
            msgspec.structs.replace(
                k, rate=k.rate and k.rate / factor, delay=k.delay and k.delay * factor
            )
            for k in self.links
        ]
        return replace(self, links=links)

    def matrix(self, costs: Sequence[int] | None = None) -> Any:
        """Return the symmetric adjacency matrix in CSR form, with nodes in their order here."""
        import numpy as np
        from scipy.sparse import csr_matrix

        index = {node: i for i, node in enumerate(self.nodes)}
        a = np.array([index[link.a] for link in self.links], dtype=np.int32)
        b = np.array([index[link.b] for link in self.links], dtype=np.int32)
        weights = np.ones(len(a)) if costs is None else np.array(costs, dtype=float)
        ends = (np.concatenate([a, b]), np.concatenate([b, a]))
        return csr_matrix((np.tile(weights, 2), ends), shape=(len(index), len(index)))

    def components(self) -> Any:
        """Return an array with the number of each node's component."""
        from scipy.sparse.csgraph import connected_components

        return connected_components(self.matrix(), directed=False)[1]

    def counts(self) -> dict[str, int]:
        """Count its parts, and the nodes and links that have each attribute."""
        sizes = Counter(self.components().tolist())
        facts = {
            "nodes": len(self.nodes),
            "links": len(self.links),
            "components": len(sizes),
            "largest_component": max(sizes.values()),
            "hosts": len(self.hosts),
            "nodes_with_position": sum(node.position is not None for node in self.nodes.values()),
        }
        for key in Link.__struct_fields__[2:]:
            facts[f"links_with_{key}"] = sum(getattr(link, key) is not None for link in self.links)
        return facts

    def table(self) -> Table:
        """List the counts that are not zero."""
        shown = {key: n for key, n in self.counts().items() if n or key == "links"}
        rows = [(key.replace("_", " ").capitalize(), f"{n:,}") for key, n in shown.items()]
        return Table(self.name, ("", "Count"), rows)

    def picture(self) -> NetworkMap:
        nodes, part = self.nodes, ""
        if len(nodes) > MOST_DRAWN and 2 * len({n.position for n in nodes.values()}) <= len(nodes):
            best = [node for node, _ in self.degrees.most_common(MOST_DRAWN)]
            nodes = {node: nodes[node] for node in best or list(nodes)[:MOST_DRAWN]}
            part = f" (the {len(nodes):,} best connected)"
        return NetworkMap(
            f"{self.name}: {len(self.nodes):,} nodes{part}, {len(self.links):,} links",
            {key: node.position for key, node in nodes.items()},
            {key: node.label or key for key, node in nodes.items()},
            [(link.a, link.b) for link in self.links if link.a in nodes and link.b in nodes],
            self.geographic,
        )

    def _repr_html_(self) -> str:
        """Show it in a notebook."""
        from disco_mn.presentation.html import for_notebook

        table, figures = self.table()._replace(title=""), [self.picture()]
        return for_notebook([Section(self.name, list(self.notices), [table], {"map": figures})])


def plural(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
