"""A topology: routers, the links between them, and any hosts."""

import math
import re
from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass, field, replace
from functools import cached_property
from hashlib import sha256
from importlib import import_module

import msgspec

from disco_mn.errors import InputError, unknown

MAX_NODES = 5_000_000
MAX_LINKS = 20_000_000
HOST_NAME = re.compile(r"[A-Za-z][A-Za-z0-9_]{0,9}")
RELATIONS = ("provider", "customer", "peer", "sibling")


class Node(msgspec.Struct, frozen=True, gc=False):
    """A router."""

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
        """Equal for topologies that are equal in all but name."""
        return sha256(self.encoded()).hexdigest()[:12]

    def _repr_html_(self) -> str:
        """For a notebook."""
        return str(import_module("disco_mn.report.notebook").show_topology(self))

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


class Builder:
    """Collects a topology, merging parallel links and dropping self-loops with a notice."""

    def __init__(self, name: str, *, both_ways: bool = False) -> None:
        """``both_ways`` is for formats that list every link from each of its ends."""
        self.name = name
        self.nodes: dict[str, Node] = {}
        self.hosts: dict[str, str] = {}
        self.geographic = False
        self.notices: list[str] = []
        self.both_ways = both_ways
        self._links: dict[tuple[str, str], Link] = {}
        self._parallel = 0
        self._uneven = 0
        self._loops = 0

    @property
    def links(self) -> Collection[Link]:
        return self._links.values()

    def add_node(self, node: Node) -> None:
        self.nodes[node.id] = node

    def add_link(self, link: Link) -> None:
        """Add a link, and any end that is not yet a node."""
        a, b = link.a, link.b
        if link.cost is not None and not 0 < link.cost < math.inf:
            raise ValueError(f"the link {a} - {b} costs {link.cost:g}; costs must be above zero")
        if a not in self.nodes:
            self.nodes[a] = Node(a)
        if b not in self.nodes:
            self.nodes[b] = Node(b)
        key = (a, b) if a < b else (b, a)
        if a == b:
            self._loops += 1
        elif (old := self._links.get(key)) is None:
            self._links[key] = link
            if len(self._links) > MAX_LINKS or len(self.nodes) > MAX_NODES:
                raise ValueError(f"the limit is {MAX_NODES:,} nodes and {MAX_LINKS:,} links")
        else:
            if old.a == b and _preference(old) != _preference(link):
                self._uneven += 1
            elif old.a == a or not self.both_ways:
                self._parallel += 1
            if _preference(link) < _preference(old):
                self._links[key] = link

    def build(self) -> Topology:
        if not self.nodes:
            raise ValueError("it has no nodes; list at least one node or link")
        if self._parallel:
            merged = plural(self._parallel, "parallel link")
            self.notices.append(f"merged {merged}, keeping the cheapest, then fastest, of each")
        if self._uneven:
            self.notices.append(
                f"{plural(self._uneven, 'link')} had an asymmetric cost, delay or rate; both "
                "directions got the cheaper, then faster, one"
            )
        if self._loops:
            self.notices.append(f"dropped {plural(self._loops, 'self-loop')}")
        links = list(self.links)
        notices = tuple(self.notices)
        return Topology(self.name, self.nodes, links, self.hosts, self.geographic, notices)


def _preference(link: Link) -> tuple[float, float, float]:
    return link.cost or math.inf, link.delay or math.inf, -(link.rate or 0)


def plural(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
