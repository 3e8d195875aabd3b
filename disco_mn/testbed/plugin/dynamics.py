"""Changing a running network in ways that Mininet has no call for."""

from typing import Any, get_args

from disco_mn.errors import InputError
from disco_mn.testbed.links.link import interface_name, on_interface, other_end, requested
from disco_mn.testbed.links.qdiscs import change_delay, shape
from disco_mn.testbed.plugin.base_switch import BaseSwitch
from disco_mn.testbed.processes.machine import (
    machine_of,
    move_interface,
    set_interface,
    set_interface_fifo,
)
from disco_mn.topology.changes import LinkState

_OPEN_FIFO = 1000


def set_link(a: Any, b: Any, state: str) -> None:
    """Make every link between two nodes ``up``, ``down`` or ``silent``: up, but dropping all."""
    change_link(a, b, state, keep_fifo=False)


def change_link(a: Any, b: Any, state: str, keep_fifo: bool) -> None:
    """Do as :func:`set_link`, which silences a link by a FIFO that has no room.

    With ``keep_fifo``, an unshaped link is restored by giving that FIFO room. To add or remove one,
    Linux waits for every process inside the network stack, which under load takes up to 0.1 s.
    """
    if state not in get_args(LinkState):
        raise InputError(f"a link is up, down or silent; not {state!r}")
    if not (connections := a.connectionsTo(b)):
        raise InputError(f"no link joins {a} and {b}; 'net' at the prompt lists the links")
    for intf in (end for ends in connections for end in ends):
        _set_silent(intf, state == "silent", keep_fifo)
        if isinstance(intf.node, BaseSwitch):
            intf.node.set_port(intf.name, state != "down")
        else:
            on_interface(intf, set_interface, state != "down")


def _set_silent(intf: Any, silent: bool, keep_fifo: bool) -> None:
    if silent == bool(intf.params.get("silent")):
        return
    shaping = requested(intf)
    shaped = shaping.rate or shaping.delay or shaping.loss
    frames = 0 if silent else _OPEN_FIFO if keep_fifo and not shaped else None
    if isinstance(intf.node, BaseSwitch):
        intf.node.set_fifo(intf.name, frames)
    else:
        on_interface(intf, set_interface_fifo, frames)
    if shaped and not silent:
        on_interface(intf, shape, shaping)
    intf.params["silent"] = silent


def set_delay(a: BaseSwitch, b: BaseSwitch, seconds: float) -> None:
    """Of the DiscoLinks between two switches, which have one already. No frame is lost."""
    for intf in (end for ends in a.connectionsTo(b) for end in ends):
        intf.params["shaping"] = requested(intf)._replace(delay=seconds)
        if not intf.params.get("silent"):
            on_interface(intf, change_delay, requested(intf))
    a.sync_ports()
    b.sync_ports()


def set_switch(switch: BaseSwitch, state: str) -> None:
    if state == "running":
        switch.start()
    elif state == "stopped":
        switch.stop(deleteIntfs=False)
    else:
        switch.kill()


def switch_end(host: Any) -> Any:
    """The interface of the DiscoSwitch that a host is plugged into."""
    for intf in host.intfList():
        if (far := other_end(intf)) and isinstance(far.node, BaseSwitch):
            return far
    raise InputError(f"{host} has no link to a DiscoSwitch")


def move_host(host: Any, switch: BaseSwitch) -> None:
    """Replug a host's cable into another switch. The host keeps its addresses and connections."""
    if isinstance(host, BaseSwitch) or not isinstance(switch, BaseSwitch):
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
