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


UNSEEN = HostEnd(0, "")
"""The far end of an interface that belongs to no link, such as a real one."""


class Offloads(NamedTuple):
    """What a router must know of large and unfinished frames, as offloads make them."""

    hosts: bool = False
    """Whether its own hosts may send them."""
    anywhere: bool = False
    """Whether any host in the network may."""
    plain: frozenset[int] = frozenset()
    """The ports whose far end cannot take them."""


class PortConfig(NamedTuple):
    """What a router is told of one port: its interface, its cost and how it is shaped."""

    interface: str
    cost: int = 1
    host: HostEnd | None = None
    inbound: Impairment = Impairment()
    outbound: Impairment = Impairment()
    rate: float = 0.0
    queue: int = 0
    filtered: bool = False
    """Whether a script has its own tc filters on the ingress. The router finds that out."""
    outside: bool = False
    """Whether the interface is not ours, so that it may come and go, and lead anywhere."""
    mtu: int = 0
    """What an outside link must carry."""
    macs: tuple[bytes, bytes] | None = None
    """On a link with several routers, the address of this port's neighbour, and our own."""

    @property
    def read_by_router(self) -> bool:
        """Whether the router must get what arrives before any faster forwarder does."""
        return self.filtered or bool(self.macs) or self.inbound != Impairment()


class RouterConfig(NamedTuple):
    """What a router is told when it starts: its name, its protocol and its datapath."""

    name: str
    protocol: type[Protocol]
    settings: Settings
    datapath: str
    hook: Hook | None = None
    program: bytes = b""
    """For the ebpf and p4 datapaths, the compiled code."""
    whole_frames: bool = False
    flood: bool = True
