"""Looking inside a running network, with names in place of hashes."""

import os
from contextlib import suppress
from ipaddress import ip_address
from typing import Any

from disco_mn.errors import DiscoError, InputError
from disco_mn.router.calls import call
from disco_mn.router.inspection import directory, inspect
from disco_mn.router.live import LiveRouter
from disco_mn.router.losses import LossInquiry
from disco_mn.router.router_set import RouterSet, Trace
from disco_mn.testbed.plugin.base_switch import BaseSwitch
from disco_mn.testbed.plugin.dynamics import switch_end
from disco_mn.wire.names import host_name, mac_name, router_name


def inspect_router(switch: BaseSwitch) -> dict[str, Any]:
    """A router's tables, counters and log. docs/api.md lists the keys."""
    router_set = switch.router_set()
    names = directory(router_set, router_set.switches, switch.protocol, switch.settings)
    return inspect(router_set, switch.node, names)


def trace(source: Any, target: Any, first: bool = False) -> Trace:
    """Send a probe from a host or switch to a host, a switch or an IP address.

    It goes as the source's next packet would; with ``first``, as the first of a new flow.
    """
    switch = source if isinstance(source, BaseSwitch) else switch_end(source).node
    router_set: RouterSet = switch.router_set()
    flow = switch.node, name_of(target)
    inquiry = LossInquiry(router_set)
    return inquiry.explain(router_set.trace([flow], first)[0])


def name_of(target: Any) -> int:
    """The flat name of a switch, a host or an IP address."""
    if isinstance(target, BaseSwitch):
        return router_name(target.node)
    if mac := not isinstance(target, str) and _mac_of(target):
        return mac_name(mac)
    try:
        return host_name(ip_address(target if isinstance(target, str) else target.IP()).packed)
    except ValueError:
        raise InputError(f"{target} is no node with an address, nor an IP address") from None


def _mac_of(host: Any) -> bytes | None:
    """As its router has it, since a script may change it without telling Mininet."""
    with suppress(DiscoError):  # Its switch may be off.
        end = switch_end(host)
        switch = end.node
        answers = switch.router_set().poll({switch.node: call(LiveRouter.stations)})
        for port, station in answers.get(switch.node, ()):
            if station.declared and station.address == station.mac and port == switch.ports[end]:
                return bytes(station.mac)
    return None


def capture(net: Any, folder: str | os.PathLike[str] | None) -> None:
    """Start capturing every link into a folder, or with None, stop."""
    if switches := [s for s in net.switches if isinstance(s, BaseSwitch)]:
        switches[0].set_capture(switches, folder)
