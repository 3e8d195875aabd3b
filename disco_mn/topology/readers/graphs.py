"""Graphs whose nodes and links have named attributes, as NetworkX's do."""

from collections.abc import Iterable, Mapping
from typing import Any

from disco_mn.topology.model import HOST_NAME, Link, Node, Topology
from disco_mn.topology.readers.draft import Draft
from disco_mn.topology.units import SIZE, number

Attributes = Mapping[Any, Any]
Edge = tuple[Any, Any, Attributes]

_TRUTH = {"true": True, "1": True, "false": False, "0": False}
_GEOGRAPHIC = (("longitude", "latitude"), ("lng", "lat"), ("lon", "lat"))


def from_networkx(graph: Any, name: str) -> Topology:
    add_networkx(draft := Draft(name), graph)
    return draft.build()


def add_networkx(draft: Draft, graph: Any) -> None:
    draft.both_ways = graph.is_directed()
    assemble(draft, graph.graph, graph.nodes(data=True), graph.edges(data=True))


def assemble(
    draft: Draft, about: Attributes, nodes: Iterable[tuple[Any, Attributes]], edges: Iterable[Edge]
) -> None:
    draft.name = str(about.get("topology", draft.name))
    draft.geographic = str(about.get("geographic") or False).lower() not in ("false", "0")
    draft.keep("graph attributes", about, ("topology", "geographic", "name"))
    for node, attributes in nodes:
        try:
            _add_node(draft, str(node), attributes)
        except ValueError as error:
            raise ValueError(f"the node {node}: {error}") from None
    end = draft.tolerated if draft.nodes else str
    for a, b, attributes in edges:
        own = dict(attributes)
        # NetworkX may turn an undirected link round, which would invert its relation.
        a, b = (b, a) if str(own.pop("first_end", a)) == str(b) else (a, b)
        try:
            draft.add_link(Link(end(str(a)), end(str(b)), **draft.values(own)))
        except ValueError as error:
            raise ValueError(f"the link {a} - {b}: {error}") from None


def _add_node(draft: Draft, node: str, attributes: Attributes) -> None:
    """Takes each attribute that it uses out of a copy, and ignores the rest."""
    left = {str(key).lower(): value for key, value in attributes.items() if value is not None}
    label = left.pop("label" if "label" in left else "name", None)
    buffer = left.pop("buffer_bytes", None)
    landmark = _TRUTH.get(str(left.get("landmark")).lower())
    if landmark is not None:
        del left["landmark"]
    size = None if buffer is None else round(SIZE.parse(str(buffer), "B"))
    position = _take_position(draft, left)
    draft.declare_node(Node(node, None if label is None else str(label), position, size, landmark))
    for host in str(left.pop("host_names", "")).split():
        if HOST_NAME.fullmatch(host):
            draft.hosts[host] = node
        else:
            draft.ignore("unusable host names", [host])
    draft.ignore("node attributes", left)


def _take_position(draft: Draft, left: dict[str, Any]) -> tuple[float, float] | None:
    if isinstance(left.get("location"), dict):
        for key, value in left.pop("location").items():
            left.setdefault(key, value)
    for east, north in _GEOGRAPHIC:
        if left.get(east) not in (None, "") and left.get(north) not in (None, ""):
            draft.geographic = True
            return number(str(left.pop(east))), number(str(left.pop(north)))
    drawn = dict(left.pop("graphics")) if isinstance(left.get("graphics"), dict) else left
    given = left.pop("pos") if "pos" in left else (drawn.pop("x", None), drawn.pop("y", None))
    if drawn is not left:
        draft.ignore("node attributes", drawn)
    if isinstance(given, str):
        given = given.strip("()[]!").split(",")
    x, y, *_ = [*given, None, None] if isinstance(given, Iterable) else (None, None)
    return None if x is None or y is None else (number(str(x)), number(str(y)))
