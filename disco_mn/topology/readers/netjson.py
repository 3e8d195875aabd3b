"""A NetJSON NetworkGraph (netjson.org), alone or as the one graph of a NetworkCollection."""

from typing import Any

from disco_mn.topology.readers.draft import Draft
from disco_mn.topology.readers.graphs import assemble
from disco_mn.topology.readers.markup import json_if_any, json_of, members, objects
from disco_mn.topology.readers.node_link import edges_of
from disco_mn.topology.source import Source


def fits(source: Source) -> bool:
    return json_if_any(source).get("type") in ("NetworkGraph", "NetworkCollection")


def read(source: Source, draft: Draft) -> None:
    data = json_of(source)
    if data.get("type") == "NetworkCollection":
        parts = objects(data, "collection")
        graphs = [part for part in parts if part.get("type") == "NetworkGraph"]
        if len(graphs) != 1:
            raise ValueError(f"it holds {len(graphs)} NetworkGraphs; keep one to a file")
        draft.keep("objects", (part.get("type") for part in parts), ("NetworkGraph",))
        [data] = graphs
    if "links" not in data:
        raise ValueError("a NetworkGraph needs a list of 'links'")
    draft.keep("keys", data, ("type", "nodes", "links"))
    draft.both_ways = True
    nodes = list(map(_with_properties, objects(data, "nodes")))
    if not all("id" in node for node in nodes):
        raise ValueError("every node of a NetworkGraph needs an 'id'")
    edges = edges_of(list(map(_with_properties, objects(data, "links"))))
    assemble(draft, {}, ((node.pop("id"), node) for node in nodes), edges)


def _with_properties(item: dict[str, Any]) -> dict[str, Any]:
    return members(item, "properties") | {k: v for k, v in item.items() if k != "properties"}
