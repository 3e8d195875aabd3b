"""A router's tables, counters and log, with names in place of hashes."""

import re
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any

from disco_mn.protocols.base import Settings
from disco_mn.router.calls import Router
from disco_mn.router.router_set import RouterSet, tell_time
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
    tables, log = router_set.ask(node, Router.tables), router_set.ask(node, Router.log)
    view = view_of(
        node, tables, log, router_set.ask(node, Router.counts), names, router_set.tell_time
    )
    if router_set.ours or "routes" in view:
        routes = view.get("routes", {}).items()
        view["routes"] = dict(sorted(routes, key=lambda route: route[1]["cost"] or 0))
    return view


def view_of(
    node: str,
    tables: Mapping[str, Any],
    log: Iterable[tuple[float | None, str]],
    counts: Mapping[str, int],
    names: Directory,
    tell: Callable[[float], str] = tell_time,
) -> dict[str, Any]:
    """Put a router's answers into words. ``tell`` does so for a reading of its clock."""
    view: dict[str, Any] = {}
    for key, table in tables.items():
        only_names = isinstance(table, list) and all(isinstance(n, FlatName) for n in table)
        view[key] = sorted(map(names, table)) if only_names else _in_words(table, names)
    lines = [
        ("" if when is None else f"{tell(when)} ") + in_text(text, names) for when, text in log
    ]
    counters = {key: n for key, n in sorted(counts.items()) if n}
    return view | {"name": node, "counters": counters, "log": lines}


def in_text(text: str, names: Directory) -> str:
    """Replace each hash in a line of a log by its name."""
    return re.sub(r"\b[0-9a-f]{16}\b", lambda hit: names(int(hit[0], 16)), text)


def _in_words(value: Any, names: Directory) -> Any:
    if isinstance(value, dict):
        return {_in_words(key, names): _in_words(item, names) for key, item in value.items()}
    if type(value) in (list, tuple):
        return type(value)(_in_words(item, names) for item in value)
    return names(value) if isinstance(value, FlatName) else value
