"""MiniEdit's files and Mininet's ``Topo`` objects. Commands in them are never run."""

import re
from collections.abc import Mapping
from typing import Any

from disco_mn.topology.model import HOST_NAME, Builder, Link, Node, Topology
from disco_mn.topology.readers.attributes import link_values
from disco_mn.topology.readers.graphs import objects
from disco_mn.topology.units import number

_TC_UNITS = {"delay": "delay (us)", "loss": "loss (%)"}


def from_miniedit(data: Mapping[str, Any], name: str) -> Topology:
    """Every host and switch in the drawing becomes a router. Controllers are left out."""
    builder = Builder(name)
    try:
        for item in (*objects(data, "hosts"), *objects(data, "switches")):
            position = number(str(item["x"])), -number(str(item["y"]))
            builder.add_node(Node(str(item["opts"]["hostname"]), position=position))
        for link in objects(data, "links"):
            builder.add_link(
                _link(builder, str(link["src"]), str(link["dest"]), link.get("opts", {}))
            )
    except (KeyError, TypeError, AttributeError) as error:
        raise ValueError(f"not a MiniEdit file: a node or link has no usable {error}") from None
    return builder.build()


def from_topo(topo: Any) -> Topology:
    builder = Builder(type(topo).__name__)
    for switch in topo.switches():
        builder.add_node(Node(switch))
    for a, b, options in topo.links(sort=True, withInfo=True):
        link = _link(builder, a, b, options)
        if topo.isSwitch(a) and topo.isSwitch(b):
            builder.add_link(link)
            continue
        host, switch = (b, a) if topo.isSwitch(a) else (a, b)
        if host in builder.hosts or not topo.isSwitch(switch) or not HOST_NAME.fullmatch(host):
            raise ValueError(
                f"the host {host} needs a short name and one link, to a switch; "
                "or give this Topo to Mininet itself, with DiscoSwitch"
            )
        builder.hosts[host] = switch
        if link != Link(a, b):
            builder.notices.append(f"the link of the host {host} is left unshaped")
    return builder.build()


def _link(builder: Builder, a: str, b: str, options: Mapping[str, Any]) -> Link:
    notice = "a delay without a unit is in microseconds, as Mininet would apply it"
    if (
        re.fullmatch(r"[\d.]*[1-9][\d.]*", str(options.get("delay")))
        and notice not in builder.notices
    ):
        builder.notices.append(notice)
    with_units = {_TC_UNITS.get(key, key): value for key, value in options.items()}
    try:
        return Link(a, b, **link_values(with_units, builder.notices))
    except ValueError as error:
        raise ValueError(f"the link {a} - {b}: {error}") from None
