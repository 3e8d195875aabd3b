"""Graphs with named attributes: GraphML, GML, node-link JSON, TopoHub and NetworkX's own."""

import html
import io
import json
import re
from collections.abc import Iterable, Mapping
from importlib.resources import files
from typing import Any
from xml.parsers import expat

import networkx as nx
import topohub

from disco_mn.errors import InputError, unknown
from disco_mn.topology.document import MAX_DEPTH
from disco_mn.topology.model import HOST_NAME, Builder, Link, Node, Topology
from disco_mn.topology.readers.attributes import link_values
from disco_mn.topology.source import Source
from disco_mn.topology.units import SIZE, number

TOPOHUB_GROUPS = {"zoo": "topozoo", "sndlib": "sndlib"}
_STRING_OR_BRACKET = re.compile(r'"(?:[^"\\]|\\.)*"|[][{}]', re.DOTALL)
_TOO_DEEP = f"nested deeper than {MAX_DEPTH} levels, which is the limit"

Attributes = Mapping[Any, Any]


def read_graphml(source: Source) -> Topology:
    _check_xml(source)
    # The text is decoded already, so its declared encoding must not be applied again.
    text = re.sub(r"\A\s*<\?xml[^>]*>", "", source.text)
    try:
        graph = nx.read_graphml(io.StringIO(text), force_multigraph=True)
    except (nx.NetworkXError, KeyError, TypeError) as error:
        raise source.error(f"not valid GraphML: {error}") from None
    defaults = graph.graph.get("edge_default", {})
    edges = ((a, b, defaults | own) for a, b, own in graph.edges(data=True))
    return assemble(source.name, graph.graph, graph.nodes(data=True), edges, graph.is_directed())


def _check_xml(source: Source) -> None:
    parser, depth = expat.ParserCreate(), 0

    def step(change: int) -> None:
        nonlocal depth
        if (depth := depth + change) > MAX_DEPTH:
            raise source.error(_TOO_DEEP, parser.CurrentLineNumber)

    def refuse_entity(*_: object) -> None:
        raise source.error(
            "it declares an XML entity; expand or remove it", parser.CurrentLineNumber
        )

    parser.StartElementHandler = lambda *_: step(1)
    parser.EndElementHandler = lambda *_: step(-1)
    parser.EntityDeclHandler = refuse_entity
    try:
        parser.Parse(source.text.lstrip(), True)
    except expat.ExpatError as error:
        raise source.error(
            f"not valid XML: {expat.ErrorString(error.code)}", error.lineno
        ) from None


def _check_brackets(source: Source) -> None:
    depth = 0
    for token in _STRING_OR_BRACKET.finditer(source.text):
        depth += {"[": 1, "{": 1, "]": -1, "}": -1}.get(token[0], 0)
        if depth > MAX_DEPTH:
            raise source.error(_TOO_DEEP, source.text.count("\n", 0, token.start()) + 1)


def read_gml(source: Source) -> Topology:
    _check_brackets(source)
    # The Zoo's files have parallel links without saying so, and repeat their labels.
    text = re.sub(r"(?m)^[ \t]*multigraph[ \t]+\d", "", source.text)
    text = re.sub(r"(?m)^(\s*graph\s*\[)", r"\1 multigraph 1 ", text, count=1)
    try:
        graph = nx.parse_gml(text.split("\n"), label=None)
    except (nx.NetworkXError, AttributeError, TypeError, IndexError) as error:
        raise source.error(f"not valid GML: {html.unescape(str(error))}") from None
    return from_networkx(graph, source.name)


def load_json(source: Source) -> dict[str, Any]:
    """Numbers stay as typed, as they do in YAML."""
    _check_brackets(source)
    try:
        data = json.loads(source.text, parse_float=str, parse_int=str)
    except json.JSONDecodeError as error:
        raise source.error(f"not valid JSON: {error.msg}", error.lineno) from None
    if not isinstance(data, dict):
        raise source.error("expected a JSON object, with 'nodes' and 'links'")
    return data


def objects(data: Mapping[str, Any], key: str) -> list[dict[str, Any]]:
    found = data.get(key, [])
    if not isinstance(found, list) or not all(isinstance(item, dict) for item in found):
        raise ValueError(f"{key!r} must be a list of objects")
    return found


def from_node_link(data: Mapping[str, Any], name: str) -> Topology:
    """A node without an id is known by its place in the list, as in D3."""
    if not data.keys() & {"links", "edges"}:
        raise ValueError("expected node-link JSON, with a list of 'links' or 'edges'")
    nodes = [(node.get("id", at), node) for at, node in enumerate(objects(data, "nodes"))]
    edges = []
    for at, link in enumerate(objects(data, "links" if "links" in data else "edges"), 1):
        if link.get("source") is None or link.get("target") is None:
            raise ValueError(f"link number {at} needs a 'source' and a 'target'")
        edges.append((link["source"], link["target"], link))
    about = data["graph"] if isinstance(data.get("graph"), dict) else {}
    return assemble(name, about, nodes, edges, bool(data.get("directed")))


def topohub_names(group: str) -> list[str]:
    entries = files("topohub.data").joinpath(TOPOHUB_GROUPS[group]).iterdir()
    return sorted(e.name.removesuffix(".json") for e in entries if e.name.endswith(".json"))


def read_topohub(group: str, name: str) -> Topology:
    names = topohub_names(group)
    exact = {known.lower(): known for known in names}.get(name.lower())
    if exact is None:
        raise InputError(unknown(f"{group} network", name, names))
    data = topohub.get(f"{TOPOHUB_GROUPS[group]}/{exact}")
    # A few SNDlib networks are drawn on a plane.
    geographic = all(
        abs(node["pos"][0]) <= 180 and abs(node["pos"][1]) <= 90 for node in data["nodes"]
    )
    return from_node_link(data | {"graph": {"geographic": geographic}}, f"{group}:{exact}")


def from_networkx(graph: Any, name: str) -> Topology:
    return assemble(
        name, graph.graph, graph.nodes(data=True), graph.edges(data=True), graph.is_directed()
    )


def assemble(
    name: str,
    about: Attributes,
    nodes: Iterable[tuple[Any, Attributes]],
    edges: Iterable[tuple[Any, Any, Attributes]],
    directed: bool,
) -> Topology:
    builder = Builder(str(about.get("topology", name)), both_ways=directed)
    builder.geographic = bool(about.get("geographic"))
    for node, attributes in nodes:
        if str(node) in builder.nodes:
            raise ValueError(f"two nodes have the id {str(node)!r}; rename one")
        try:
            _add_node(builder, str(node), {str(key).lower(): v for key, v in attributes.items()})
        except ValueError as error:
            raise ValueError(f"the node {node}: {error}") from None
    for a, b, attributes in edges:
        try:
            values = link_values(attributes, builder.notices)
        except ValueError as error:
            raise ValueError(f"the link {a} - {b}: {error}") from None
        # NetworkX may turn an undirected link round, which would invert its relation.
        a, b = (b, a) if str(attributes.get("first_end", a)) == str(b) else (a, b)
        builder.add_link(Link(str(a), str(b), **values))
    return builder.build()


def _add_node(builder: Builder, node: str, known: dict[str, Any]) -> None:
    drawn = known["graphics"] if isinstance(known.get("graphics"), dict) else known
    position = known.get("pos", (drawn.get("x"), drawn.get("y")))
    if "longitude" in known and "latitude" in known:
        position, builder.geographic = (known["longitude"], known["latitude"]), True
    if isinstance(position, str):
        position = position.strip("()[]!").split(",")
    x, y, *_ = [*position, None, None] if isinstance(position, Iterable) else (None, None)
    label, buffer = known.get("label", known.get("name")), known.get("buffer_bytes")
    builder.add_node(
        Node(
            node,
            None if label is None else str(label),
            None if x is None or y is None else (number(str(x)), number(str(y))),
            None if buffer is None else round(SIZE.parse(str(buffer), "B")),
            {"true": True, "1": True, "false": False, "0": False}.get(
                str(known.get("landmark")).lower()
            ),
        )
    )
    builder.hosts |= dict.fromkeys(
        filter(HOST_NAME.fullmatch, str(known.get("host_names", "")).split()), node
    )
