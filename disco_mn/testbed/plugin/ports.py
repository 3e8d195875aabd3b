"""From a switch's Mininet links to what its router is told of its ports."""

from collections.abc import Iterator
from typing import Any

from disco_mn.errors import InputError, flag
from disco_mn.router.config import UNSEEN, HostEnd, PortConfig
from disco_mn.router.ports import LINK_MTU
from disco_mn.testbed.links.link import is_router, left_to_routers, other_end, requested
from disco_mn.testbed.processes.machine import machine_of
from disco_mn.topology.costs import MAX_LINK_COST


def ends(switch: Any) -> Iterator[tuple[int, Any, Any]]:
    """Each port in use, with the near and far interfaces of its link."""
    for port, intf in sorted(switch.intfs.items()):
        if (far := other_end(intf)) and not intf.params.get("detached"):
            yield port, intf, far


def loose(switch: Any) -> dict[int, Any]:
    """The interfaces that belong to no link, such as real ones."""
    return {port: i for port, i in switch.intfs.items() if not i.link and i.name != "lo"}


def port_configs(switch: Any) -> dict[int, PortConfig]:
    configs = {
        port: _to_outside(intf)
        for port, intf in loose(switch).items()
        if not intf.params.get("detached")
    }
    return configs | {
        port: (_to_router if is_router(far.node) else _to_host)(near, far)
        for port, near, far in ends(switch)
    }


def link_cost(near: Any, far: Any) -> int:
    return max(_cost(end, near.node.metric) for end in (near, far))


def _to_outside(intf: Any) -> PortConfig:
    """An interface of no link leads to hosts, unless it was given the keyword ``router``."""
    config = PortConfig(intf.name, outbound=left_to_routers(intf))
    if flag("router", intf.params.get("router", False)):
        return config._replace(outside=True, mtu=LINK_MTU)
    return config._replace(host=UNSEEN)


def _to_router(near: Any, far: Any) -> PortConfig:
    switch = near.node
    if far.node.protocol is not switch.protocol:
        raise InputError(f"{switch} and {far.node} run different protocols; give both one")
    if far.node.flood != switch.flood:
        raise InputError(f"{switch} and {far.node} differ in 'flood'; give both the same")
    cost, shaping = link_cost(near, far), requested(near)
    if cost != 1 and switch.protocol.hops_only:
        raise InputError(f"{near} has a cost, but this protocol counts hops; use metric='hops'")
    return PortConfig(
        near.name, cost, None, left_to_routers(far), rate=shaping.rate, queue=shaping.queue
    )


def _to_host(near: Any, far: Any) -> PortConfig:
    """Another kind of switch counts as a host with many addresses."""
    if machine_of(far.node) is not machine_of(near.node):
        raise InputError(f"{far.node} must be on the same server as its switch, {near.node}")
    host = HostEnd(far.node.pid, far.name)
    return PortConfig(near.name, 1, host, left_to_routers(far), left_to_routers(near))


def _cost(intf: Any, metric: str) -> int:
    if metric == "delay":
        return max(1, round(requested(intf).delay * 1e6))
    cost = intf.params.get("cost", 1) if metric == "cost" else 1
    if not isinstance(cost, int | float) or not 1 <= cost <= MAX_LINK_COST or cost % 1:
        raise InputError(f"{intf}: the cost {cost!r} must be a whole number from 1 to 2**40")
    return int(cost)
