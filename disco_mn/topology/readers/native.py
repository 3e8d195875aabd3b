"""Our own YAML format. docs/topologies.md describes it."""

from functools import partial
from typing import Any

from disco_mn.errors import unknown
from disco_mn.topology.document import Item, read_document
from disco_mn.topology.model import HOST_NAME, Builder, Link, Node, Topology
from disco_mn.topology.readers.attributes import parse
from disco_mn.topology.source import Source
from disco_mn.topology.units import LINK_QUANTITIES, SIZE, number

FORMAT = 1
_LINK_KEYS = ("cost", *LINK_QUANTITIES, "relation")
_NODE_KEYS = ("id", "label", "position", "buffer", "landmark")
_TOP_KEYS = ("format", "name", "geographic", "defaults", "nodes", "hosts", "links")


def read_yaml(source: Source) -> Topology:
    root = read_document(source)
    root.check_format(FORMAT)
    top = root.fields(_TOP_KEYS)
    blank = Item(source, 1, None)
    builder = Builder(top["name"].text() if "name" in top else source.name)
    builder.geographic = "geographic" in top and top["geographic"].truth()
    defaults = top.get("defaults", blank).fields((*_LINK_KEYS, "buffer"))
    buffer = round(defaults.pop("buffer").parse(SIZE.parse)) if "buffer" in defaults else None

    for item in _node_items(top.get("nodes", blank)):
        node = _node(item, buffer)
        if node.id in builder.nodes:
            raise item.error(f"the node {node.id!r} appears twice; keep one")
        builder.add_node(node)
    declared = bool(builder.nodes)

    def known(item: Item) -> str:
        if item.text() not in builder.nodes:
            if declared:
                raise item.error(unknown("node", item.text(), builder.nodes))
            builder.add_node(Node(item.text(), buffer=buffer))
        return item.text()

    common = _link_values(defaults)
    for item in top.get("links", blank).items():
        a, b, attributes = _link_parts(item)
        builder.add_link(Link(known(a), known(b), **common | _link_values(attributes)))
    declared = True
    for host, item in top.get("hosts", blank).mapping().items():
        if not HOST_NAME.fullmatch(host):
            raise item.error(
                f"{host!r} cannot name a host; use a letter, then up to 9 letters, digits or _"
            )
        builder.hosts[host] = known(item)
    return builder.build()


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
            fields = item.fields(("from", "to", *_LINK_KEYS), required=["from", "to"])
            return fields.pop("from"), fields.pop("to"), fields
        case [a, b]:
            return a, b, {}
        case [a, b, Item(value=dict()) as attributes]:
            return a, b, attributes.fields(_LINK_KEYS)
    raise item.error("write a link as [a, b], [a, b, {cost: 2}] or {from: a, to: b, cost: 2}")


def _link_values(fields: dict[str, Item]) -> dict[str, Any]:
    return {key: item.parse(partial(parse, key, unit=None)) for key, item in fields.items()}
