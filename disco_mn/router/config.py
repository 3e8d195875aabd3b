"""All that a live router is told: its own name, ports, link costs and attached hosts."""

from collections.abc import Callable
from typing import Any, NamedTuple

from disco_mn.protocols.base import Protocol, Settings

DATAPATHS = ("auto", "scapy", "python", "ebpf", "p4")

CONTROL_CLASS = 0x0001_0010
"""Control frames carry this priority, which names their class (1:10) on a shaped link."""

Hook = Callable[[str, Any], bool | None]


class Impairment(NamedTuple):
    """Delay and loss that the router applies itself, where the kernel has no netem."""

    delay: float = 0.0
    loss: float = 0.0


class HostEnd(NamedTuple):
    """The far end of a host port: a process in the host's namespace, and the interface there."""

    pid: int
    interface: str


class PortConfig(NamedTuple):
    interface: str
    cost: int = 1
    host: HostEnd | None = None
    inbound: Impairment = Impairment()
    outbound: Impairment = Impairment()
    rate: float = 0.0
    queue: int = 0


class RouterConfig(NamedTuple):
    name: str
    protocol: type[Protocol]
    settings: Settings
    datapath: str
    hook: Hook | None = None
    program: bytes = b""
    """For the ebpf and p4 datapaths, the compiled code."""
