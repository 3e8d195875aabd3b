"""Mininet's ``Topo`` objects, and its links' options wherever they appear."""

import re
from collections.abc import Mapping
from typing import Any

from disco_mn.topology.model import HOST_NAME, Link, Topology
from disco_mn.topology.readers.draft import Draft

_TC_UNITS = {"delay": "delay (us)", "loss": "loss (%)"}
_BOOKKEEPING = ("node1", "node2", "port1", "port2", "key")


def from_topo(topo: Any) -> Topology:
    draft = Draft(type(topo).__name__)
    for switch in topo.switches():
        draft.declare(switch)
    for a, b, options in topo.links(sort=True, withInfo=True):
        link = tc_link(draft, a, b, {k: v for k, v in options.items() if k not in _BOOKKEEPING})
        if topo.isSwitch(a) and topo.isSwitch(b):
            draft.add_link(link)
            continue
        host, switch = (b, a) if topo.isSwitch(a) else (a, b)
        if host in draft.hosts or not topo.isSwitch(switch) or not HOST_NAME.fullmatch(host):
            raise ValueError(
                f"the host {host} needs a short name and one link, to a switch; "
                "or give this Topo to Mininet itself, with DiscoSwitch"
            )
        add_host(draft, host, switch, link)
    draft.keep("hosts with no link", topo.hosts(), draft.hosts)
    for node in topo.nodes():
        draft.keep("node options", topo.nodeInfo(node), ("isSwitch",))
    return draft.build()


def add_host(draft: Draft, host: str, switch: str, link: Link) -> None:
    draft.hosts[host] = switch
    if link != Link(link.a, link.b):
        draft.ignore("shaping of the links of the hosts", [host])


def tc_link(draft: Draft, a: str, b: str, options: Mapping[str, Any]) -> Link:
    """Bare numbers have the units that Mininet's ``TCLink`` gives them."""
    bare = re.fullmatch(r"[\d.]+", delay := str(options.get("delay"))) and delay.strip("0.")
    if bare and "delay" not in draft.options.units:
        draft.note("a delay without a unit is in microseconds, as Mininet would apply it")
    try:
        return Link(a, b, **draft.values({_TC_UNITS.get(k, k): v for k, v in options.items()}))
    except ValueError as error:
        raise ValueError(f"the link {a} - {b}: {error}") from None
