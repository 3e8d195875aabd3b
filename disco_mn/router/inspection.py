"""A router's tables, counters and log, with names in place of hashes."""

import re
from collections.abc import Iterable
from functools import partial
from typing import Any

from disco_mn.protocols.base import Settings
from disco_mn.router.calls import Router
from disco_mn.router.router_set import RouterSet
from disco_mn.wire.describe import Directory
from disco_mn.wire.names import FlatName


def directory(
    router_set: RouterSet, routers: Iterable[str], protocol: Any, settings: Settings
) -> Directory:
    names = Directory(routers, router_set.addresses())
    if router_set.ours:
        names.add_aliases(partial(protocol.alias, settings))
    return names


def inspect(router_set: RouterSet, node: str, names: Directory) -> dict[str, Any]:
    view: dict[str, Any] = {}
    for key, table in router_set.ask(node, Router.tables).items():
        only_names = isinstance(table, list) and all(isinstance(n, FlatName) for n in table)
        view[key] = sorted(map(names, table)) if only_names else _in_words(table, names)
    if router_set.ours:
        view["routes"] = dict(sorted(view.get("routes", {}).items(), key=lambda r: r[1]["cost"]))
    log = [
        ("" if when is None else f"{router_set.tell_time(when)} ")
        + re.sub(r"\b[0-9a-f]{16}\b", lambda hit: names(int(hit[0], 16)), text)
        for when, text in router_set.ask(node, Router.log)
    ]
    counters = {key: n for key, n in sorted(router_set.ask(node, Router.counts).items()) if n}
    return view | {"name": node, "counters": counters, "log": log}


def _in_words(value: Any, names: Directory) -> Any:
    if isinstance(value, dict):
        return {_in_words(key, names): _in_words(item, names) for key, item in value.items()}
    if type(value) in (list, tuple):
        return type(value)(_in_words(item, names) for item in value)
    return names(value) if isinstance(value, FlatName) else value
