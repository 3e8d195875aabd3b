"""Looking inside a running network, with names in place of hashes."""

import os
import re
from contextlib import suppress
from datetime import datetime
from functools import partial
from ipaddress import ip_address
from typing import Any

from disco_mn.errors import DiscoError, InputError
from disco_mn.router.calls import Router, call
from disco_mn.router.fleet import Trace
from disco_mn.router.live import LiveRouter
from disco_mn.testbed.plugin.dynamics import switch_end
from disco_mn.testbed.plugin.switch import DiscoSwitch
from disco_mn.wire.describe import Directory
from disco_mn.wire.names import FlatName, host_name, mac_name, router_name


def inspect_router(switch: DiscoSwitch) -> dict[str, Any]:
    """A router's tables, counters and log. docs/api.md lists the keys."""
    fleet = switch.fleet()
    hosts = fleet.call(dict.fromkeys(fleet.expected_ports(), call(LiveRouter.addresses)))
    names = Directory(fleet.switches, [address for own in hosts.values() for address in own])
    names.add_aliases(partial(switch.protocol.alias, switch.settings))
    view: dict[str, Any] = {}
    for key, table in fleet.ask(switch.node, Router.tables).items():
        only_names = isinstance(table, list) and all(isinstance(n, FlatName) for n in table)
        view[key] = sorted(map(names, table)) if only_names else _in_words(table, names)
    view["routes"] = dict(sorted(view.get("routes", {}).items(), key=lambda r: r[1]["cost"]))
    log = [
        f"{datetime.fromtimestamp(when):%H:%M:%S.%f} "
        + re.sub(r"\b[0-9a-f]{16}\b", lambda hit: names(int(hit[0], 16)), text)
        for when, text in fleet.ask(switch.node, Router.log)
    ]
    counters = {key: n for key, n in sorted(fleet.ask(switch.node, Router.counts).items()) if n}
    return view | {"name": switch.node, "counters": counters, "log": log}


def _in_words(value: Any, names: Directory) -> Any:
    if isinstance(value, dict):
        return {_in_words(key, names): _in_words(item, names) for key, item in value.items()}
    if type(value) in (list, tuple):
        return type(value)(_in_words(item, names) for item in value)
    return names(value) if isinstance(value, FlatName) else value


def trace(source: Any, target: Any, first: bool = False) -> Trace:
    """Send a probe from a host or switch to a host, a switch or an IP address.

    It goes as the source's next packet would; with ``first``, as the first of a new flow.
    """
    switch = source if isinstance(source, DiscoSwitch) else switch_end(source).node
    if isinstance(target, DiscoSwitch):
        name = router_name(target.node)
    elif mac := not isinstance(target, str) and _mac_of(target):
        name = mac_name(mac)
    else:
        try:
            name = host_name(ip_address(target if isinstance(target, str) else target.IP()).packed)
        except ValueError:
            raise InputError(f"{target} is no node with an address, nor an IP address") from None
    [found] = switch.fleet().trace([(switch.node, name)], first)
    return found


def _mac_of(host: Any) -> bytes | None:
    """As its router has it, since a script may change it without telling Mininet."""
    with suppress(DiscoError):  # Its switch may be off.
        end = switch_end(host)
        switch = end.node
        for port, station in switch.fleet().call({switch.node: call(LiveRouter.stations)})[
            switch.node
        ]:
            if station.declared and station.address == station.mac and port == switch.ports[end]:
                return bytes(station.mac)
    return None


def capture(net: Any, folder: str | os.PathLike[str] | None) -> None:
    """Start capturing every link into a folder, or with None, stop."""
    DiscoSwitch.set_capture([s for s in net.switches if isinstance(s, DiscoSwitch)], folder)
