"""Looking inside a running network, with names in place of hashes."""

import os
import re
from datetime import datetime
from functools import partial
from ipaddress import ip_address
from typing import Any

from disco_mn.errors import InputError
from disco_mn.protocols.rofl.keys import id_of_name
from disco_mn.protocols.rofl.protocol import RoflSettings
from disco_mn.router.fleet import Trace
from disco_mn.testbed.dynamics import switch_end
from disco_mn.testbed.switch import DiscoSwitch
from disco_mn.wire.describe import Directory
from disco_mn.wire.names import host_name, router_name

_NAME_LISTS = (
    "residents",
    "landmarks",
    "vicinity",
    "database",
    "group",
    "overlay",
    "intermediates",
)


def inspect_router(switch: DiscoSwitch) -> dict[str, Any]:
    """A router's tables, counters and log. docs/api.md lists the keys."""
    fleet = switch.fleet()
    addresses = [a for own in fleet.ask_all("host_addresses").values() for a in own]
    names = Directory(fleet.switches, addresses)
    if isinstance(settings := switch.settings, RoflSettings):
        names.add_aliases(partial(id_of_name, settings.domain_secret))
    view: dict[str, Any] = fleet.ask(switch.node, "tables")
    view |= {key: sorted(map(names, view[key])) for key in _NAME_LISTS if key in view}
    view["routes"] = {
        names(origin): route | {"via": names(route["via"])}
        for origin, route in sorted(view.get("routes", {}).items(), key=lambda r: r[1]["cost"])
    }
    if "ring" in view:
        view["ring"] = {names(m): list(map(names, near)) for m, near in view["ring"].items()}
    for key in view.keys() & {"pointers", "cache"}:
        view[key] = [(names(member), names(router)) for member, router in view[key]]
    if "address" in view:
        view["address"]["landmark"] = names(view["address"]["landmark"])
    log = [
        f"{datetime.fromtimestamp(when):%H:%M:%S.%f} "
        + re.sub(r"\b[0-9a-f]{16}\b", lambda hit: names(int(hit[0], 16)), text)
        for when, text in fleet.ask(switch.node, "log")
    ]
    counters = {key: n for key, n in sorted(fleet.ask(switch.node, "counts").items()) if n}
    return view | {"name": switch.node, "counters": counters, "log": log}


def trace(source: Any, target: Any, first: bool = False) -> Trace:
    """Send a probe from a host or switch to a host, a switch or an IP address.

    It goes as the source's next packet would; with ``first``, as the first of a new flow.
    """
    switch = source if isinstance(source, DiscoSwitch) else switch_end(source).node
    if isinstance(target, DiscoSwitch):
        name = router_name(target.node)
    else:
        try:
            name = host_name(ip_address(target if isinstance(target, str) else target.IP()).packed)
        except ValueError:
            raise InputError(f"{target} is no node with an address, nor an IP address") from None
    [found] = switch.fleet().trace([(switch.node, name)], first)
    return found


def capture(net: Any, folder: str | os.PathLike[str] | None) -> None:
    """Start capturing every link into a folder, or with None, stop."""
    DiscoSwitch.set_capture([s for s in net.switches if isinstance(s, DiscoSwitch)], folder)
