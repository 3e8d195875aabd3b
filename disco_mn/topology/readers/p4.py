"""The topology.json of the P4 tutorials, and the p4app.json of p4-utils."""

import re
from collections import Counter
from typing import Any

from disco_mn.topology.model import HOST_NAME, Link
from disco_mn.topology.readers.draft import Draft
from disco_mn.topology.readers.markup import Number, json_if_any, json_of, members
from disco_mn.topology.readers.mininet import add_host, tc_link
from disco_mn.topology.source import Source

_KINDS = ("switches", "routers", "hosts")


def fits(source: Source) -> bool:
    data = json_if_any(source)
    inner = data["topology"] if isinstance(data.get("topology"), dict) else data
    links = inner.get("links")
    listed = isinstance(links, list) and any(isinstance(link, list) for link in links[:1])
    return bool(inner.keys() & _KINDS) and (listed or isinstance(inner.get("switches"), dict))


def read(source: Source, draft: Draft) -> None:
    data = json_of(source)
    if "topology" in data:
        draft.keep("keys", data, ("topology",))
        data = members(data, "topology")
    draft.keep("keys", data, (*_KINDS, "links", "default"))
    named = {kind: _names(draft, data.get(kind) or {}) for kind in _KINDS}
    known = {name for names in named.values() for name in names}
    if not isinstance(entries := data.get("links", []), list):
        raise ValueError("'links' must be a list")
    links = [_link(draft, entry, known, members(data, "default")) for entry in entries]
    for name in (*named["switches"], *named["routers"]):
        draft.declare(name)
    degrees = Counter(end for link in links for end in (link.a, link.b))
    attached = {
        e for k in links for e in (k.a, k.b) if (k.a in draft.nodes) != (k.b in draft.nodes)
    }
    for host in named["hosts"]:
        if host in draft.nodes or not (
            host in attached and degrees[host] == 1 and HOST_NAME.fullmatch(host)
        ):
            draft.declare(host)
            draft.note(
                "a host became a router unless it has a short name and one link, to a switch"
            )
    for link in links:
        if link.a in draft.nodes and link.b in draft.nodes:
            draft.add_link(link)
        else:
            host, switch = (link.b, link.a) if link.a in draft.nodes else (link.a, link.b)
            add_host(draft, host, switch, link)


def _names(draft: Draft, nodes: Any) -> list[str]:
    if not isinstance(nodes, dict | list):
        raise ValueError("hosts and switches must be objects or lists")
    for options in nodes.values() if isinstance(nodes, dict) else ():
        draft.ignore("node options", options if isinstance(options, dict) else ())
    return list(map(str, nodes))


def _link(draft: Draft, entry: Any, known: set[str], defaults: dict[str, Any]) -> Link:
    match entry:
        case [str(a), str(b), dict(own)]:
            options = own
        case [str(a), str(b), *values] if len(values) <= 2:
            options = dict(zip(("delay", "bw"), values, strict=False))
            if isinstance(options.get("delay"), Number):
                options["delay"] += "ms"
        case _:
            raise ValueError(
                f"write the link {entry} as [a, b], [a, b, delay, rate] or [a, b, {{}}]"
            )
    # The tutorials add a port to a switch's name.
    a, b = (end if end in known else re.sub(r"-p\d+$", "", end) for end in (a, b))
    for end in {a, b} - known:
        raise ValueError(f"the link {entry} ends at {end!r}, which is no host or switch")
    return tc_link(draft, a, b, defaults | options)
