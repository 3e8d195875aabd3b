"""Where a node lives. What must happen there goes through its machine, which may be remote."""

import socket
from collections.abc import Callable
from contextlib import nullcontext, suppress
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

from disco_mn.router.ethtool import has_carrier
from disco_mn.router.linux import exists, inside_namespace, is_up, set_up
from disco_mn.router.netlink import Netlink, set_fifo

_P = ParamSpec("_P")
_T = TypeVar("_T")


class Machine:
    """The machine that a node lives on; by default this one.

    Functions must be importable, and their arguments picklable, to suit the others.
    """

    address: str | None = None
    """Where other machines reach it; None for this one."""

    def run(self, function: Callable[_P, _T], *args: _P.args, **kwargs: _P.kwargs) -> _T:
        return function(*args, **kwargs)

    def make(self, factory: Callable[_P, _T], *args: _P.args, **kwargs: _P.kwargs) -> _T:
        """As :meth:`run`, but the result stays on the machine, and is used from afar."""
        return factory(*args, **kwargs)


HERE = Machine()


def machine_of(node: Any) -> Machine:
    machine: Machine = getattr(node, "machine", HERE)
    return machine


def socket_in(
    pid: int, kind: int = socket.SOCK_DGRAM, family: int = socket.AF_INET
) -> socket.socket:
    """A socket in the namespace of a process. Its interfaces can be configured through it."""
    with inside_namespace(pid):
        return socket.socket(family, kind)


def set_interface(pid: int, interface: str, up: bool) -> None:
    with socket_in(pid) as sock:
        set_up(sock, interface, up)


def set_interface_fifo(pid: int, interface: str, frames: int | None) -> None:
    with socket_in(pid, socket.SOCK_RAW, socket.AF_NETLINK) as sock:
        set_fifo(sock, interface, frames)


def move_interface(pid: int | None, interface: str, to_pid: int | None, name: str) -> None:
    """None stands for this process. The interface arrives down, and without its qdiscs."""
    with (
        Path(f"/proc/{to_pid or 'thread-self'}/ns/net").open("rb") as target,
        inside_namespace(pid) if pid else nullcontext(),
        Netlink() as netlink,
    ):
        index = socket.if_nametoindex(interface)
        netlink.link("set", index=index, net_ns_fd=target.fileno(), ifname=name)


class RouterNamespace:
    """A switch's interfaces. It keeps a socket open there, as surveys ask about them often."""

    def __init__(self, pid: int) -> None:
        # IPv6 autoconfiguration on router ports would only fill captures.
        with inside_namespace(pid), suppress(FileNotFoundError):
            Path("/proc/sys/net/ipv6/conf/default/disable_ipv6").write_text("1")
        self._socket = socket_in(pid, socket.SOCK_RAW, socket.AF_NETLINK)

    def has(self, interface: str) -> bool:
        return exists(self._socket, interface)

    def is_up(self, interface: str) -> bool:
        return is_up(self._socket, interface)

    def has_carrier(self, interface: str) -> bool:
        return has_carrier(self._socket, interface)

    def set_up(self, interface: str, up: bool) -> bool:
        """Returns whether it was up."""
        return set_up(self._socket, interface, up)

    def set_fifo(self, interface: str, frames: int | None) -> None:
        set_fifo(self._socket, interface, frames)

    def close(self) -> None:
        self._socket.close()
