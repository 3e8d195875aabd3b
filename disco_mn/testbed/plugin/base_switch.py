"""A Mininet node that holds a router of any kind: its namespace, its power and its ports."""

import re
import termios
from contextlib import suppress
from typing import Any
from weakref import WeakKeyDictionary

from mininet.link import Link
from mininet.node import Switch
from mininet.util import moveIntf

from disco_mn.errors import InputError
from disco_mn.router.recorder import Gap
from disco_mn.router.router_set import LinkEnd, carries_frames
from disco_mn.testbed.links.link import DiscoIntf, on_interface, requested
from disco_mn.testbed.links.qdiscs import shape
from disco_mn.testbed.plugin.capture import Capture
from disco_mn.testbed.plugin.ports import ends, loose
from disco_mn.testbed.processes import ledger
from disco_mn.testbed.processes.machine import (
    HERE,
    Machine,
    RouterNamespace,
    machine_of,
    move_interface,
)

_FIRST_LINE = "unset HISTFILE; stty -echo; set +m"
_whereabouts: WeakKeyDictionary[Any, tuple[Machine, int | None]] = WeakKeyDictionary()
"""For each interface that a switch has had: a process in its namespace, or None for the script."""


class BaseSwitch(Switch):
    """A Mininet switch that holds a router of any kind, ours or a daemon."""

    router: Any
    """Its process, or None while it is off."""
    shares_process = False
    """Whether that also runs other routers."""

    def __init__(self, name: str, node: str, capture: Capture | None, **params: Any) -> None:
        self.node = node
        self.router = None
        self.capture = capture
        self.capture_gaps: list[Gap] = []
        """What the captures that it has finished lack."""
        self._powered = True
        self._ports_lowered: set[str] = set()
        super().__init__(name, **params | {"inNamespace": True})
        machine = machine_of(self)
        machine.run(ledger.note, self.pid, "switch")
        self._namespace = machine.make(RouterNamespace, self.pid)
        self.controlIntf = DiscoIntf("lo", self, port=0, moveIntfFn=Link._ignore)

    # What each kind supplies.

    def kill(self) -> None:
        """End the router as a crash would: its links stay up, and fall silent."""
        raise NotImplementedError

    def sync_ports(self, wait: bool = True) -> bool:
        """Tell the router of any change to its links, and say whether there was one."""
        raise NotImplementedError

    def rewired(self) -> None:
        """Called once the routers at both ends know of a change to a link."""

    # Mininet's interface.

    def startShell(self, mnopts: str | None = None) -> None:
        """Without mnexec's -c, which takes long: it closes every descriptor that there could be."""
        super().startShell(mnopts or "-d")

    def cmd(self, *args: Any, **kwargs: Any) -> Any:
        """Mininet's first line runs stty. We switch the echo off ourselves, which is quicker."""
        if args == (_FIRST_LINE,) and machine_of(self) is HERE:
            args = (_FIRST_LINE.replace("stty -echo; ", ""),)
            modes = termios.tcgetattr(self.slave)
            modes[3] &= ~termios.ECHO
            termios.tcsetattr(self.slave, termios.TCSANOW, modes)
        return super().cmd(*args, **kwargs)

    def _popen(self, cmd: Any, **params: Any) -> Any:
        return super()._popen(cmd, **params | {"close_fds": True})

    def defaultDpid(self, dpid: str | None = None) -> str:
        """Nothing here uses it, so a name without digits is no error."""
        return str(super().defaultDpid(dpid or (None if re.search(r"\d", self.name) else "0")))

    def addIntf(self, intf: Any, port: int | None = None, moveIntfFn: Any = moveIntf) -> None:
        """Also takes one that another switch had, though each of ours has its own namespace."""
        if intf not in _whereabouts:
            super().addIntf(intf, port, moveIntfFn)
            _whereabouts[intf] = machine_of(self), self.pid
            return
        machine, pid = _whereabouts[intf]
        if machine is not machine_of(self):
            raise InputError(f"{self} is on another machine; {intf} moves only within its own")
        if not self._namespace.has(intf.name):
            machine.run(move_interface, pid, intf.name, self.pid, intf.name)
        super().addIntf(intf, port, Link._ignore)
        intf.node, _whereabouts[intf] = self, (machine, self.pid)
        intf.params.pop("detached", None)
        self.set_port(intf.name, True)
        self.set_fifo(intf.name, None)
        on_interface(intf, shape, requested(intf))
        self._catch_up()

    def delIntf(self, intf: Any) -> None:
        """One that still exists goes to the script's namespace, where Mininet will look for it."""
        port = self.ports.get(intf)
        super().delIntf(intf)
        if port and self.shell and self._namespace.has(intf.name):
            machine_of(self).run(move_interface, self.pid, intf.name, None, intf.name)
            _whereabouts[intf] = machine_of(self), None

    def deleteIntfs(self, checkName: bool = True) -> None:
        """A link's end need not bear our name. Other interfaces are not ours to delete."""
        for intf in [intf for intf in self.intfList() if intf.link]:
            intf.delete()

    def stop(self, deleteIntfs: bool = True) -> None:
        """Switch the router off. Its neighbours lose carrier."""
        self.kill()
        if deleteIntfs:
            self.deleteIntfs()
        elif self.shell:
            self._powered = False
            names = filter(self._namespace.has, set(self.intfNames()) - {"lo"})
            self._ports_lowered |= {i for i in names if self._namespace.set_up(i, False)}

    def terminate(self) -> None:
        self.kill()
        for intf in loose(self).values():  # A virtual one would go with our namespace.
            with suppress(OSError):
                self.delIntf(intf)
        self._namespace.close()
        super().terminate()

    def attach(self, intf: Any) -> None:
        """Use a link again, after :meth:`detach`."""
        self._own(intf).params.pop("detached", None)
        self._catch_up()

    def detach(self, intf: Any) -> None:
        """Stop using a link, until :meth:`attach`."""
        self._own(intf).params["detached"] = True
        self.sync_ports()

    # For the rest of the testbed.

    def power_on(self) -> None:
        for interface in self._ports_lowered.intersection(self.intfNames()):
            self._namespace.set_up(interface, True)
        self._powered, self._ports_lowered = True, set()

    def neighbours(self) -> dict[int, Any]:
        return {port: far.node for port, _, far in ends(self) if isinstance(far.node, BaseSwitch)}

    def expected_ports(self, working: dict[Link, bool] | None = None) -> dict[int, str]:
        """The ports on which the router should find a neighbour.

        Switches that are asked together can share ``working``, so that each link is read once.
        """
        expected, working = {}, {} if working is None else working
        for port, near, far in ends(self):
            if isinstance(far.node, BaseSwitch) and far.node is not self:
                if (link := near.link) not in working:
                    ours, theirs = self._end(near), far.node._end(far)
                    working[link] = carries_frames(ours, theirs) and carries_frames(theirs, ours)
                if working[link]:
                    expected[port] = f"{far.node.name} on {near.name}"
        return expected

    def power(self) -> str:
        """``running``, ``stopped`` or ``killed``. A router that has died counts as killed."""
        if self.router and not self.router.running:
            self.kill()
        return "running" if self.router else "killed" if self._powered else "stopped"

    def port_state(self, intf: Any) -> str:
        """``up``, ``down`` or ``silent``, as it would be with the switch on."""
        end = self._end(intf)
        if not end.plugged and intf.name not in self._ports_lowered:
            return "down"
        return "silent" if end.mute else "up"

    def host_link_state(self, intf: Any) -> str:
        """Do as :meth:`port_state` for a link to a host, whose own end counts too."""
        state = self.port_state(intf)
        if self._powered and state != "down" and not self._namespace.has_carrier(intf.name):
            return "down"
        return state

    def set_port(self, interface: str, up: bool) -> None:
        """Plug or unplug a port. On a stopped switch, that shows once it starts."""
        if self._powered:
            self._namespace.set_up(interface, up)
        elif up:
            self._ports_lowered.add(interface)
        else:
            self._ports_lowered.discard(interface)

    def set_fifo(self, interface: str, frames: int | None) -> None:
        """Replace a port's qdiscs by a FIFO of this length, or by none. One of 0 drops all."""
        self._namespace.set_fifo(interface, frames)

    def _own(self, intf: Any) -> Any:
        if isinstance(intf, str) and intf not in self.nameToIntf:
            raise InputError(f"{self} has no interface {intf}; add it with addLink or Intf")
        return self.intf(intf)

    def _catch_up(self) -> None:
        if self.sync_ports():
            self.rewired()

    def _end(self, intf: Any) -> LinkEnd:
        plugged = not intf.params.get("detached") and self._namespace.is_up(intf.name)
        mute = intf.params.get("silent") or requested(intf).loss >= 1
        return LinkEnd(self.router is not None, plugged, mute)
