"""Node-link JSON, from NetworkX, D3 or meshnet-lab. A link's end is an id, a name or a place."""

from collections.abc import Mapping
from typing import Any

from disco_mn.topology.readers.draft import Draft
from disco_mn.topology.readers.graphs import Edge, assemble
from disco_mn.topology.readers.markup import Number, json_if_any, json_of, objects
from disco_mn.topology.source import Source

_ENDS = ("source", "target")


def fits(source: Source) -> bool:
    return bool(json_if_any(source))


def read(source: Source, draft: Draft) -> None:
    add(draft, json_of(source))


def add(draft: Draft, data: Mapping[str, Any]) -> None:
    if not data.keys() & {"links", "edges"}:
        raise ValueError("expected node-link JSON, with a list of 'links' or 'edges'")
    key = "links" if "links" in data else "edges"
    about = data["graph"] if isinstance(data.get("graph"), dict) else {}
    draft.keep("keys", data, (key, "nodes", "directed", "multigraph", "graph"))
    draft.both_ways = bool(data.get("directed"))
    nodes, edges = objects(data, "nodes"), edges_of(objects(data, key))
    ids, by_place = _ids(draft, nodes, [end for a, b, _ in edges for end in (a, b)])
    if by_place:
        edges = [(ids[int(a)], ids[int(b)], own) for a, b, own in edges]
    rest = ({key: value for key, value in node.items() if key != "id"} for node in nodes)
    assemble(draft, about, zip(ids, rest, strict=True), edges)


def edges_of(links: list[dict[str, Any]]) -> list[Edge]:
    edges: list[Edge] = []
    for at, link in enumerate(links, 1):
        a, b = (_end(link.get(end)) for end in _ENDS)
        if a is None or b is None:
            raise ValueError(f"link number {at} needs a 'source' and a 'target'")
        edges.append((a, b, {k: v for k, v in link.items() if k not in (*_ENDS, "key")}))
    return edges


def _end(end: Any) -> Any:
    """D3 puts the node itself in place of each end."""
    if isinstance(end, dict):
        return next((end[key] for key in ("id", "index", "name") if key in end), None)
    return end


def _ids(draft: Draft, nodes: list[dict[str, Any]], ends: list[Any]) -> tuple[list[str], bool]:
    """Each node's id, and whether the ends are places in the list of nodes instead."""
    ids, wanted = [str(node.get("id", at)) for at, node in enumerate(nodes)], set(map(str, ends))
    numbers = all(isinstance(end, Number | int) for end in ends)
    if not numbers and not any("id" in node for node in nodes):
        for key in ("name", "label"):
            if all(key in node for node in nodes) and wanted <= {str(n[key]) for n in nodes}:
                draft.how.append(f"nodes go by their {key}")
                return [str(node[key]) for node in nodes], False
    if not nodes or wanted <= set(ids):
        return ids, False
    if numbers and wanted <= set(map(str, range(len(nodes)))):
        draft.note("took the links' ends for places in the list of nodes, as they are not all ids")
        return ids, True
    if wanted.isdisjoint(ids):
        raise ValueError("no link ends at a listed node; give each node an 'id' that links use")
    return ids, False
