"""A netlab topology (netlab.tools/links). Every node becomes a router."""

import re
from collections.abc import Iterator

from disco_mn.topology.document import Item, read_document
from disco_mn.topology.readers.draft import Draft
from disco_mn.topology.source import Source

_OWN_KEYS = {"provider", "module", "groups", "addressing", "plugin", "vlans", "vrfs", "message"}
_GENERATORS = ("components", "_include", "fabric")
"""With these, netlab works out nodes or links that the file does not list."""

Fields = dict[str, Item]


def fits(source: Source) -> bool:
    """It shares ``nodes``, ``links`` and ``defaults`` with our own format."""
    if not source.has(r"^(links|nodes|groups)[:.]"):
        return False
    if not isinstance(top := source.parsed(read_document).value, dict) or "format" in top:
        return False
    defaults = top["defaults"].value if "defaults" in top else None
    links = [link.value for link in top["links"].items()] if "links" in top else []
    return (
        any("." in key or key in _OWN_KEYS for key in top)
        or (isinstance(defaults, dict) and "device" in defaults)
        or any(isinstance(link, str) and "-" in link for link in links)
        or any(isinstance(link, dict) and _names_nodes(link) for link in links)
    )


def _names_nodes(link: Fields) -> bool:
    """Ours have a ``from`` and a ``to``, though either may be misspelt."""
    nested = any(item.blank or not isinstance(item.value, str) for item in link.values())
    return nested and not {"from", "to"} & {key.lower() for key in link}


def read(source: Source, draft: Draft) -> None:
    top, blank = source.parsed(read_document).mapping(), Item(source, 1, None)
    for key, item in _walk(Item(source, 1, top)):
        if key in ("_include", "include", "clone") or re.match(r"(nodes|links)\.", key):
            raise item.error(_rendered(key))
    for key in top:
        if key.partition(".")[0] in _GENERATORS:
            raise top[key].error(_rendered(key))
    draft.name = top["name"].text() if "name" in top else draft.name
    draft.keep("keys", top, ("name", "nodes", "links"))
    _add_nodes(draft, top.get("nodes", blank))
    _add_group_members(draft, top)
    links = [top.get("links", blank)]
    for key, item in top.items():
        if key.partition(".")[0] in ("vlans", "vrfs"):
            links += [part for name, part in _walk(item, key) if name.rpartition(".")[2] == "links"]
    for number, link in enumerate((k for part in links for k in _links(part, {})), 1):
        _add_link(draft, number, *link)


def _rendered(key: str) -> str:
    return f"{key!r} makes nodes or links that the file does not list; give netlab's own clab.yml"


def _walk(item: Item, key: str = "") -> Iterator[tuple[str, Item]]:
    yield key, item
    for inner, value in item.value.items() if isinstance(item.value, dict) else ():
        if inner.partition(".")[0] not in ("defaults", "validate"):
            yield from _walk(value, inner)


def _add_nodes(draft: Draft, nodes: Item) -> None:
    if isinstance(nodes.value, dict):
        for key, node in nodes.value.items():
            name, _, attribute = key.partition(".")
            draft.ignore("node attributes", [attribute] if attribute else node.mapping())
            if name not in draft.nodes:
                _declare(draft, name, node)
        return
    for node in nodes.items():
        fields = node.value if isinstance(node.value, dict) else {"name": node}
        if "name" not in fields:
            raise node.error("a node in a list needs a 'name'")
        draft.keep("node attributes", fields, ("name",))
        _declare(draft, fields["name"].text(), node)


def _declare(draft: Draft, name: str, where: Item) -> None:
    with where.blamed():
        if name[:1].isdigit() or "." in name:  # A dot would begin an attribute.
            raise ValueError(f"netlab allows no dot or leading digit in a name; rename {name!r}")
        draft.declare(name)


def _add_group_members(draft: Draft, top: Fields) -> None:
    """``_auto_create`` makes a node of each member of a group."""
    groups = top["groups"].mapping() if "groups" in top else {}
    everywhere = _is_set(groups, "_auto_create") or _is_set(top, "groups._auto_create")
    for name, group in groups.items():
        fields = group.value if isinstance(group.value, dict) else {"members": group}
        of_nodes = name[:1] != "_" and ("type" not in fields or fields["type"].text() == "node")
        if of_nodes and "members" in fields and (everywhere or _is_set(fields, "_auto_create")):
            for member in (item.text() for item in fields["members"].items()):
                if not (member in groups or member in draft.nodes or re.search(r"[*?[~]", member)):
                    draft.declare(member)


def _is_set(fields: Fields, key: str) -> bool:
    return key in fields and fields[key].truth()


def _links(links: Item, shared: Fields) -> Iterator[tuple[Item, Fields]]:
    """Each link, with the attributes of its groups. A mapping only sorts links under headings."""
    if isinstance(links.value, dict):
        for part in links.value.values():
            yield from _links(part, shared)
        return
    for link in links.items():
        if (
            isinstance(link.value, dict)
            and (inner := link.value.get("members"))
            and not inner.blank
        ):
            own = {key: item for key, item in link.value.items() if key != "members"}
            yield from _links(inner, shared | own)
        else:
            yield link, shared


def _add_link(draft: Draft, number: int, link: Item, shared: Fields) -> None:
    fields, ends = dict(shared), list[str]()
    if isinstance(link.value, dict):
        fields |= link.value
        ends = _take_ends(draft, fields)
    elif isinstance(link.value, list):
        ends = [end.text() for end in link.value]
    else:
        text = link.text()
        ends = [text] if text in draft.nodes else [end.strip() for end in text.split("-")]
    name = fields.pop("name").text() if "name" in fields else f"link {number}"
    if _is_set(fields, "disable"):
        draft.ignore("disabled links", [name])
    elif bundle := fields.get("lag.members") or _inner(fields.get("lag"), "members"):
        for member, _ in _links(bundle, {}):
            _add_link(draft, number, member, {})
    elif not ends:
        raise link.error("this link names none of the nodes")
    else:
        if cost := _inner(fields.get("ospf"), "cost"):
            fields["ospf.cost"] = cost
        # The bandwidth only sets metrics in netlab, and shapes nothing.
        given = {"netlab's " * (k == "bandwidth") + k: _text(item) for k, item in fields.items()}
        with link.blamed():
            draft.segment(name, ends, given)


def _take_ends(draft: Draft, fields: Fields) -> list[str]:
    ends = []
    for end in fields.pop("interfaces").items() if "interfaces" in fields else ():
        ends.append((_inner(end, "node") or end).text())
    for key in list(fields):
        node, _, attribute = key.partition(".")
        if node in draft.nodes:
            own = fields.pop(key)
            draft.ignore("interface attributes", [attribute] if attribute else own.mapping())
            ends += [node] * (node not in ends)
        elif fields[key].blank and key != "prefix":
            with fields[key].blamed():
                draft.declared(key)
    return ends


def _inner(item: Item | None, key: str) -> Item | None:
    return item.value.get(key) if item and isinstance(item.value, dict) else None


def _text(item: Item) -> str:
    return item.value if isinstance(item.value, str) else "..."
