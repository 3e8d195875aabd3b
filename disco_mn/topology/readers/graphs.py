"""Graphs with named attributes: GraphML, TopoHub and NetworkX's own."""

import io
from collections.abc import Mapping
from importlib.resources import files
from typing import Any
from xml.etree.ElementTree import ParseError

import networkx as nx
import topohub

from disco_mn.errors import InputError, unknown
from disco_mn.topology.model import Builder, Link, Node, Topology
from disco_mn.topology.source import Source
from disco_mn.topology.units import link_value, number

TOPOHUB_GROUPS = {"zoo": "topozoo", "sndlib": "sndlib"}

# What other tools call our link attributes, in lower case, and the unit of a bare number.
_LINK_ATTRIBUTES = {
    "cost": ("cost", None),
    "weight": ("cost", None),
    "dist": ("length", "km"),
    "linkspeedraw": ("rate", "bit/s"),
    "rate": ("rate", None),
    "delay": ("delay", None),
    "loss": ("loss", None),
    "queue": ("queue", None),
}


def read_graphml(source: Source) -> Topology:
    try:
        graph = nx.read_graphml(io.StringIO(source.text), force_multigraph=True)
        return from_networkx(graph, source.path.stem)
    except ParseError as error:
        raise source.error(f"not valid XML: {error}") from None
    except (nx.NetworkXError, KeyError, ValueError) as error:
        raise source.error(error) from None


def read_topohub(group: str, name: str) -> Topology:
    folder = TOPOHUB_GROUPS[group]
    entries = files("topohub.data").joinpath(folder).iterdir()
    names = sorted(e.name.removesuffix(".json") for e in entries if e.name.endswith(".json"))
    exact = {known.lower(): known for known in names}.get(name.lower())
    if exact is None:
        raise InputError(unknown(f"{group} network", name, names))
    graph = nx.node_link_graph(topohub.get(f"{folder}/{exact}"), edges="edges")
    return from_networkx(graph, f"{group}:{exact}", geographic=True)


def from_networkx(graph: Any, name: str, geographic: bool = False) -> Topology:
    builder = Builder(name, both_ways=graph.is_directed())
    builder.geographic = geographic
    for node, attributes in graph.nodes(data=True):
        builder.add_node(_node(str(node), attributes, builder))
    for a, b, attributes in graph.edges(data=True):
        builder.add_link(_link(str(a), str(b), attributes))
    return builder.build()


def _node(node: str, attributes: Mapping[str, Any], builder: Builder) -> Node:
    known = {str(key).lower(): value for key, value in attributes.items()}
    position = known.get("pos")
    if "longitude" in known and "latitude" in known:
        position, builder.geographic = (known["longitude"], known["latitude"]), True
    label = known.get("label", known.get("name"))
    return Node(
        node,
        None if label is None else str(label),
        None if position is None else (number(str(position[0])), number(str(position[1]))),
    )


def _link(a: str, b: str, attributes: Mapping[str, Any]) -> Link:
    values: dict[str, Any] = {}
    for key, value in attributes.items():
        if known := _LINK_ATTRIBUTES.get(str(key).lower()):
            try:
                values[known[0]] = link_value(known[0], str(value), known[1])
            except ValueError as error:
                raise ValueError(f"the link {a} - {b}: {error}") from None
    return Link(a, b, **values)
