"""A containerlab topology. Every node becomes a router, bridges too."""

from disco_mn.topology.document import Item, read_document
from disco_mn.topology.readers.draft import Draft
from disco_mn.topology.source import Source

_OUTSIDE = ("host", "mgmt-net", "macvlan")


def fits(source: Source) -> bool:
    return source.has(r"^topology:")


def read(source: Source, draft: Draft) -> None:
    if source.has(r"\{\{-?\s*(range|if|define|template|with)\b"):
        raise ValueError("it is a template, and nothing in a file is run; give the rendered file")
    top = source.parsed(read_document).mapping()
    if "topology" not in top:
        raise ValueError("a containerlab file needs the key 'topology'")
    topology, blank = top["topology"].mapping(), Item(source, 1, None)
    draft.name = top["name"].text() if "name" in top else draft.name
    draft.keep("keys", [*top, *topology], ("name", "topology", "nodes", "links"))
    for name, node in topology.get("nodes", blank).mapping().items():
        draft.declare(name)
        draft.ignore("node attributes", node.mapping())
    for link in topology.get("links", blank).items():
        fields = link.mapping()
        draft.keep("link attributes", fields, ("endpoints", "endpoint", "type"))
        ends = [
            _node(end) for end in fields.get("endpoints", fields.get("endpoint", blank)).items()
        ]
        inside = [end for end in ends if end in draft.nodes or end not in _OUTSIDE]
        if len(ends) != (2 if "endpoints" in fields else 1):
            raise link.error("a link needs two 'endpoints', as in [r1:eth1, r2:eth1]")
        with link.blamed():
            if len(inside) == 2:
                draft.link(inside[0], inside[1])
            else:
                draft.ignore("links out of the lab from", map(draft.declared, inside))


def _node(end: Item) -> str:
    if isinstance(end.value, dict) and "node" in end.value:
        return end.value["node"].text()
    return end.text().partition(":")[0]
