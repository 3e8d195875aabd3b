"""GEXF 1.1 to 1.3, Gephi's format. NetworkX's reader would make a router of each group."""

from xml.etree.ElementTree import Element

from disco_mn.topology.readers.draft import Draft
from disco_mn.topology.readers.graphs import assemble
from disco_mn.topology.readers.markup import load_xml, required
from disco_mn.topology.source import Source

_STRUCTURE = {"node": ("id", "pid"), "edge": ("id", "source", "target", "type")}


def fits(source: Source) -> bool:
    return source.has(r"<gexf\b")


def read(source: Source, draft: Draft) -> None:
    if len(graphs := load_xml(source).findall("graph")) != 1:
        raise ValueError("not valid GEXF: it needs one <graph> inside a <gexf>")
    [graph] = graphs
    draft.keep("elements", (part.tag for part in graph), ("attributes", "nodes", "edges"))
    if graph.get("mode", "static") != "static":
        draft.note("the graph changes over time; took every node and link that it ever has")
    for tag, holders in (("node", graph.findall("nodes")), ("edge", graph.findall("edges"))):
        for holder in holders:
            if (count := holder.get("count", "")).isdecimal() and holder.find("*/nodes") is None:
                draft.check_count(tag, int(count), len(holder.findall(tag)), firm=False)
    columns = {tag: _columns(graph, tag) for tag in _STRUCTURE}
    edges = [
        (required(edge, "source"), required(edge, "target"), _attributes(edge, columns["edge"]))
        for edge in graph.iter("edge")
    ]
    groups = {node.get("id") for node in graph.iter("node") if node.find("nodes/node") is not None}
    groups |= {node.get("pid") for node in graph.iter("node")}
    groups |= {parent.get("for") for parent in graph.iter("parent")}
    groups -= {end for a, b, _ in edges for end in (a, b)}
    nodes = [(required(node, "id"), node) for node in graph.iter("node")]
    draft.ignore("boxes round the groups", (id_ for id_, _ in nodes if id_ in groups))
    draft.both_ways = graph.get("defaultedgetype") == "directed"
    routers = (
        (id_, _attributes(node, columns["node"])) for id_, node in nodes if id_ not in groups
    )
    assemble(draft, {}, routers, edges)


def _columns(graph: Element, tag: str) -> dict[str, tuple[str, str | None]]:
    """The title and default of each attribute, by its id."""
    return {
        required(column, "id"): (column.get("title", ""), column.findtext("default"))
        for column in graph.iterfind(f"attributes[@class='{tag}']/attribute")
    }


def _attributes(part: Element, columns: dict[str, tuple[str, str | None]]) -> dict[str, object]:
    found: dict[str, object] = {title: default for title, default in columns.values() if default}
    found |= {key: value for key, value in part.items() if key not in _STRUCTURE[part.tag]}
    for child in part:
        if child.tag == "attvalues":
            for value in child:
                key = value.get("for") or required(value, "id")
                found[columns.get(key, (key,))[0]] = value.get("value")
        elif child.tag == "position":
            found |= {axis: child.get(axis) for axis in "xy"}
        elif child.tag not in ("nodes", "edges", "parents"):
            found[f"<{child.tag}>"] = True
    return found
