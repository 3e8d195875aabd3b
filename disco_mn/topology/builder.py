"""Collecting a topology's nodes and links, as a reader or a generator finds them."""

import math
from collections.abc import Collection

from disco_mn.topology.model import MAX_LINKS, MAX_NODES, Link, Node, Topology, plural
from disco_mn.topology.reading import Notes


class Builder(Notes):
    """Collects a topology, merging parallel links and dropping self-loops with a notice."""

    def __init__(self, name: str, *, both_ways: bool = False) -> None:
        """``both_ways`` is for formats that list every link from each of its ends."""
        super().__init__()
        self.name = name
        self.nodes: dict[str, Node] = {}
        self.hosts: dict[str, str] = {}
        self.geographic = False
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
