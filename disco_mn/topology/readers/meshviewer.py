"""The meshviewer.json of a Freifunk community. Link qualities are no costs, so are not used."""

from disco_mn.topology.readers.draft import Draft
from disco_mn.topology.readers.graphs import assemble
from disco_mn.topology.readers.markup import json_if_any, json_of, objects
from disco_mn.topology.readers.node_link import edges_of
from disco_mn.topology.source import Source


def fits(source: Source) -> bool:
    match json_if_any(source).get("nodes"):
        case [{"node_id": _, **rest}, *_]:
            return "id" not in rest
    return False


def read(source: Source, draft: Draft) -> None:
    data, nodes = json_of(source), []
    if "links" not in data:
        raise ValueError("it has no 'links'; use the community's meshviewer.json, which has them")
    draft.keep("keys", data, ("nodes", "links"))
    for at, node in enumerate(map(dict, objects(data, "nodes")), 1):
        if "node_id" not in node:
            raise ValueError(f"node number {at} needs a 'node_id'")
        node["label"] = node.pop("hostname", None)
        nodes.append((node.pop("node_id"), node))
    assemble(draft, {}, nodes, edges_of(objects(data, "links")))
