"""GraphML, with yEd's groups and labels. The tree is made plain first, and NetworkX reads that."""

from collections.abc import Iterator
from xml.etree.ElementTree import Element

import networkx as nx
from networkx.readwrite.graphml import GraphMLReader

from disco_mn.topology.readers.draft import Draft
from disco_mn.topology.readers.graphs import assemble
from disco_mn.topology.readers.markup import load_xml, required
from disco_mn.topology.reading import listed
from disco_mn.topology.source import Source

_OWN = ("graphml", "key", "default", "graph", "node", "edge", "data")


def fits(source: Source) -> bool:
    return source.has(r"<graphml\b")


def read(source: Source, draft: Draft) -> None:
    root = load_xml(source)
    if root.tag != "graphml" or not (graphs := root.findall("graph")):
        raise ValueError("not valid GraphML: it has no <graph> inside a <graphml>")
    draft.ignore("further graphs", (graph.get("id", "?") for graph in graphs[1:]))
    _flatten(draft, top := graphs[0])
    _tidy_values(root)
    for element in root.iter():
        namespace = GraphMLReader.NS_GRAPHML if element.tag in _OWN else GraphMLReader.NS_Y
        element.tag = f"{{{namespace}}}{element.tag}"
    reader = GraphMLReader(force_multigraph=True)
    try:
        graph = reader.make_graph(top, *reader.find_graphml_keys(root))
    except (nx.NetworkXError, KeyError, TypeError) as error:
        raise ValueError(f"not valid GraphML: {error}") from None
    defaults = graph.graph.pop("edge_default")
    draft.ignore("defaults of the node attributes", graph.graph.pop("node_default"))
    draft.both_ways = graph.is_directed()
    edges = ((a, b, defaults | own) for a, b, own in graph.edges(data=True))
    assemble(draft, graph.graph, graph.nodes(data=True), edges)


def _flatten(draft: Draft, top: Element) -> None:
    """A node with a graph inside is a group. It is no router, unless a link ends at it."""
    ends = [required(edge, end) for edge in top.iter("edge") for end in ("source", "target")]
    linked, groups = set(ends), {n for n in top.iter("node") if n.find("graph") is not None}
    parts = [*top.findall("data"), *_parts(draft, top)]
    nodes = [required(part, "id") for part in parts if part.tag == "node"]
    if len(declared := set(nodes)) < len(nodes):
        draft.note("merged nodes that have the same id")
    draft.note_undeclared(end for end in ends if end not in declared)
    if kept := [p.attrib["id"] for p in parts if p in groups and p.attrib["id"] in linked]:
        draft.note(f"links end at the groups {listed(kept)}, so those became routers")
    boxes = {part: None for part in parts if part in groups and part.attrib["id"] not in linked}
    draft.ignore("boxes round the groups", (box.attrib["id"] for box in boxes))
    top[:] = [part for part in parts if part not in boxes]
    for number, part in enumerate(top):
        if part.tag != "data":
            draft.keep("elements", (child.tag for child in part), ("data", "graph"))
            part[:] = part.findall("data")
            part.attrib.pop("yfiles.foldertype", None)
        if part.tag == "edge":  # NetworkX merges links that share an id, and minds directions.
            part.attrib = {key: part.attrib[key] for key in ("source", "target")}
            part.set("id", f"link {number}")


def _parts(draft: Draft, graph: Element) -> Iterator[Element]:
    for part in graph:
        if part.tag in ("hyperedge", "locator"):
            raise ValueError(f"it has a <{part.tag}>; write that out as nodes and edges")
        if part.tag in ("node", "edge"):
            yield part
            for inner in part.findall("graph"):
                yield from _parts(draft, inner)
        elif part.tag != "data":
            draft.ignore("elements", [part.tag])


def _tidy_values(root: Element) -> None:
    typed = {k.get("id") for k in root.iter("key") if k.get("attr.type", "string") != "string"}
    for key in root.iter("key"):
        key[:] = [default for default in key.findall("default") if (default.text or "").strip()]
        for default in key if key.get("id") in typed else ():
            default.text = str(default.text).strip()
    for data in root.iter("data"):
        if data.text and data.get("key") in typed:
            data.text = data.text.strip() or None
