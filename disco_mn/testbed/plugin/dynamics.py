"""Changing a running network in ways that Mininet has no call for."""

from typing import Any

from disco_mn.errors import InputError
from disco_mn.testbed.links.link import interface_name, on_interface, other_end, requested
from disco_mn.testbed.links.qdiscs import block, change_delay, unblock
from disco_mn.testbed.plugin.chassis import Chassis
from disco_mn.testbed.processes.machine import machine_of, move_interface, set_interface

LINK_STATES = ("up", "down", "silent")


def set_link(a: Any, b: Any, state: str) -> None:
    """Make every link between two nodes ``up``, ``down`` or ``silent``: up, but dropping all."""
    if state not in LINK_STATES:
        raise InputError(f"a link is up, down or silent; not {state!r}")
    if not (connections := a.connectionsTo(b)):
        raise InputError(f"no link joins {a} and {b}; 'net' at the prompt lists the links")
    for intf in (end for ends in connections for end in ends):
        if state == "silent" and not intf.params.get("silent"):
            on_interface(intf, block)
        elif state != "silent" and intf.params.get("silent"):
            on_interface(intf, unblock, requested(intf))
        intf.params["silent"] = state == "silent"
        if isinstance(intf.node, Chassis):
            intf.node.set_port(intf.name, state != "down")
        else:
            on_interface(intf, set_interface, state != "down")


def set_delay(a: Chassis, b: Chassis, seconds: float) -> None:
    """Of the DiscoLinks between two switches, which have one already. No frame is lost."""
    for intf in (end for ends in a.connectionsTo(b) for end in ends):
        intf.params["shaping"] = requested(intf)._replace(delay=seconds)
        if not intf.params.get("silent"):
            on_interface(intf, change_delay, requested(intf))
    a.sync_ports()
    b.sync_ports()


def set_switch(switch: Chassis, state: str) -> None:
    if state == "running":
        switch.start()
    elif state == "stopped":
        switch.stop(deleteIntfs=False)
    else:
        switch.kill()


def switch_end(host: Any) -> Any:
    """The interface of the DiscoSwitch that a host is plugged into."""
    for intf in host.intfList():
        if (far := other_end(intf)) and isinstance(far.node, Chassis):
            return far
    raise InputError(f"{host} has no link to a DiscoSwitch")


def move_host(host: Any, switch: Chassis) -> None:
    """Replug a host's cable into another switch. The host keeps its addresses and connections."""
    if isinstance(host, Chassis) or not isinstance(switch, Chassis):
        raise InputError("name a host, and then the DiscoSwitch to move it to")
    intf = switch_end(host)
    old, port = intf.node, switch.newPort()
    if old is switch:
        return
    if machine_of(old) is not machine_of(switch):
        raise InputError(f"{switch} is on another machine; a host moves only within its own")
    name = interface_name(switch, port)
    on_interface(intf, move_interface, switch.pid, name)
    old.delIntf(intf)
    intf.name = name
    switch.addIntf(intf, port=port)
