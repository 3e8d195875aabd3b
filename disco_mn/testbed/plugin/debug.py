"""Looking inside a running network, with names in place of hashes."""

import os
from collections.abc import Iterable
from contextlib import suppress
from ipaddress import ip_address
from typing import Any

from disco_mn.errors import DiscoError, InputError
from disco_mn.router.calls import Router, call
from disco_mn.router.inspection import directory, inspect
from disco_mn.router.live import LiveRouter
from disco_mn.router.router_set import ExplainedTrace, RouterSet, Trace
from disco_mn.testbed.links.link import requested
from disco_mn.testbed.plugin.base_switch import BaseSwitch
from disco_mn.testbed.plugin.dynamics import switch_end
from disco_mn.testbed.plugin.ports import ends
from disco_mn.wire.drops import ON_THE_WAY_IN, ON_THE_WAY_OUT, explain_drop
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
    before = _counts(router_set, router_set.running())
    [found] = router_set.trace([flow], first)
    if not found.hops or found.hops[-1].cause.startswith(("delivered", "drop.")):
        return found
    return ExplainedTrace.of(found, _why_lost(router_set, found.path[-1], before))


def _counts(router_set: RouterSet, routers: Iterable[str]) -> dict[str, dict[str, int]]:
    return router_set.poll(dict.fromkeys(routers, call(Router.counts)))


def _why_lost(router_set: Any, last: str, before: dict[str, dict[str, int]]) -> str:
    """Explain a probe that a router passed on, by its links and by counters that rose there."""
    switch, clues, near = router_set.switches[last], [], [last]
    for _, ours, theirs in ends(switch):
        if not isinstance(other := theirs.node, BaseSwitch):
            continue
        near.append(other.node)
        if switch.port_state(ours) == "silent":
            clues.append(f"its link to {other.node} is silent")
        elif other.power() == "killed":
            clues.append(f"its neighbour {other.node} is dead")
        elif loss := requested(ours).loss:
            clues.append(f"its link to {other.node} loses {loss:.1%}")
    broken = bool(clues)
    for router, counts in _counts(router_set, {*near} & {*router_set.running()}).items():
        risen = (name for name, n in counts.items() if n > before.get(router, counts).get(name, 0))
        # A link that is known to be broken refuses hellos too, so its count adds nothing.
        kinds = ON_THE_WAY_IN if router != last else () if broken else ON_THE_WAY_OUT
        clues += (f"at {router}, {explain_drop(name)}" for name in risen if name in kinds)
    if not router_set.ours:
        clues.append("a daemon counts no drops")
    return f"Lost after router {last}: {'; '.join(clues) or 'no counter rose, and its links work'}."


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
