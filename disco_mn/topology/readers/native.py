"""Our own YAML format. docs/topologies.md describes it."""

from typing import Any

from disco_mn.errors import unknown
from disco_mn.topology.document import Item, read_document
from disco_mn.topology.model import HOST_NAME, Link, Node
from disco_mn.topology.options import LINK_KEYS
from disco_mn.topology.readers.draft import Draft
from disco_mn.topology.source import Source
from disco_mn.topology.units import SIZE, number

FORMAT = 1
_NODE_KEYS = ("id", "label", "position", "buffer", "landmark")
_TOP_KEYS = ("format", "name", "geographic", "defaults", "nodes", "hosts", "links")


def fits(source: Source) -> bool:
    return source.has(r"^(links|nodes):")


def read(source: Source, draft: Draft) -> None:
    root = source.parsed(read_document)
    root.check_format(FORMAT)
    top = root.fields(_TOP_KEYS)
    blank = Item(source, 1, None)
    draft.name = top["name"].text() if "name" in top else source.name
    draft.geographic = "geographic" in top and top["geographic"].truth()
    draft.costs_optional = True
    defaults = top.get("defaults", blank).fields((*LINK_KEYS, "buffer"))
    buffer = round(defaults.pop("buffer").parse(SIZE.parse)) if "buffer" in defaults else None

    for item in _node_items(top.get("nodes", blank)):
        node = _node(item, buffer)
        if node.id in draft.nodes:
            raise item.error(f"the node {node.id!r} appears twice; keep one")
        draft.add_node(node)
    declared = bool(draft.nodes)

    def known(item: Item) -> str:
        if item.text() not in draft.nodes:
            if declared:
                raise item.error(unknown("node", item.text(), draft.nodes))
            draft.add_node(Node(item.text(), buffer=buffer))
        return item.text()

    common = _link_values(draft, defaults)
    for item in top.get("links", blank).items():
        a, b, attributes = _link_parts(item)
        draft.add_link(Link(known(a), known(b), **common | _link_values(draft, attributes)))
    declared = True
    for host, item in top.get("hosts", blank).mapping().items():
        if not HOST_NAME.fullmatch(host):
            raise item.error(
                f"{host!r} cannot name a host; use a letter, then up to 9 letters, digits or _"
            )
        draft.hosts[host] = known(item)


def _node_items(nodes: Item) -> list[Item]:
    """Nodes are a list, or a mapping from id to attributes."""
    if not isinstance(nodes.value, dict):
        return nodes.items()
    return [
        Item(item.source, item.line, item.mapping() | {"id": Item(item.source, item.line, key)})
        for key, item in nodes.value.items()
    ]


def _node(item: Item, buffer: int | None) -> Node:
    if isinstance(item.value, str):
        return Node(item.value, buffer=buffer)
    fields = item.fields(_NODE_KEYS, required=["id"])
    position = None
    if "position" in fields:
        if len(parts := fields["position"].items()) != 2:
            raise fields["position"].error("a position is two numbers, as in [4.9, 52.4]")
        position = (parts[0].parse(number), parts[1].parse(number))
    return Node(
        fields["id"].text(),
        fields["label"].text() if "label" in fields else None,
        position,
        round(fields["buffer"].parse(SIZE.parse)) if "buffer" in fields else buffer,
        fields["landmark"].truth() if "landmark" in fields else None,
    )


def _link_parts(item: Item) -> tuple[Item, Item, dict[str, Item]]:
    match item.value:
        case dict():
            fields = item.fields(("from", "to", *LINK_KEYS), required=["from", "to"])
            return fields.pop("from"), fields.pop("to"), fields
        case [a, b]:
            return a, b, {}
        case [a, b, Item(value=dict()) as attributes]:
            return a, b, attributes.fields(LINK_KEYS)
    raise item.error("write a link as [a, b], [a, b, {cost: 2}] or {from: a, to: b, cost: 2}")


def _link_values(draft: Draft, fields: dict[str, Item]) -> dict[str, Any]:
    values: dict[str, Any] = {}
    for name, item in fields.items():
        with item.blamed():
            if role := draft.role(name):
                values |= draft.value(role[0], item.text(), role[1])
    return values
