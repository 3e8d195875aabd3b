"""Links made by netlink, straight into their namespaces, and shaped as they say."""

from collections.abc import Callable
from functools import cache
from itertools import count
from typing import Any
from zlib import crc32

from mininet.link import Intf, Link, TCIntf
from mininet.log import output

from disco_mn.errors import InputError
from disco_mn.router.config import Impairment
from disco_mn.router.netlink import VethEnd, add_veth
from disco_mn.router.ports import HOST_MTU, LINK_MTU
from disco_mn.testbed.links.qdiscs import shape
from disco_mn.testbed.links.tunnel import End, make_tunnel
from disco_mn.testbed.processes.machine import Machine, machine_of, set_interface
from disco_mn.testbed.readiness.checks import has_qdisc
from disco_mn.topology.shaping import Shaping
from disco_mn.topology.units import DELAY, PACKET_BYTES

NAME_LIMIT = 15
_UNSHAPED, _UNIMPAIRED = Shaping(), Impairment()

# Linux reports a veth's loss of carrier at once only if its two ends differ in index.
_indices = count(1000)


class DiscoIntf(Intf):
    """A Mininet interface that is raised without a shell, and may have an IPv6 address."""

    def isUp(self, setUp: bool = False) -> bool:
        if not setUp:
            return bool(super().isUp())
        on_interface(self, set_interface, True)
        return True

    def updateIP(self) -> Any:
        """Under an overlay, a host's address is IPv6, and on another interface."""
        return self.ip if ":" in (self.ip or "") else super().updateIP()

    def config(self, mac: str | None = None, shaping: Shaping | None = None, **params: Any) -> Any:
        # The link was made with this address, and setting it again would take three commands.
        result = super().config(mac=None if mac == self.mac else mac, **params)
        if shaping and shaping != Shaping(queue=shaping.queue):
            on_interface(self, shape, shaping)
        return result


class DiscoLink(Link):
    """A Mininet link that is made by netlink: a veth pair, or between machines a tunnel.

    ``params1`` and ``params2`` may give each direction a ``shaping``.
    """

    def __init__(self, node1: Any, node2: Any, netlink: object = None, **params: Any) -> None:
        """``netlink`` is not used. Earlier releases took a socket to share among links."""
        super().__init__(node1, node2, **params | {"intf": DiscoIntf})

    def intfName(self, node: Any, n: int) -> str:
        return interface_name(node, n)

    def makeIntfPair(
        self, name1: str, name2: str, mac1: str, mac2: str, node1: Any, node2: Any, **_: Any
    ) -> None:
        for name, node in ((name1, node1), (name2, node2)):
            if len(name.encode()) > NAME_LIMIT:
                raise InputError(
                    f"{node}: an interface's name may have {NAME_LIMIT} bytes; shorten {name}"
                )
        between_routers = is_router(node1) and is_router(node2)
        mtu = LINK_MTU if between_routers else HOST_MTU
        near, far = (
            VethEnd(name, node.pid, next(_indices), mtu, mac)
            for name, mac, node in ((name1, mac1, node1), (name2, mac2, node2))
        )
        one, other = machine_of(node1), machine_of(node2)
        if one is other:
            one.run(add_veth, near, far)
        else:
            make_tunnel(End(one, _keywords(near)), End(other, _keywords(far)))


def _keywords(end: VethEnd) -> dict[str, Any]:
    """Describe an end as pyroute2 takes it."""
    given = {"ifname": end.name, "net_ns_pid": end.pid, "index": end.ifindex, "mtu": end.mtu}
    return given | ({"address": end.mac} if end.mac else {})


def interface_name(node: Any, port: int) -> str:
    """Mininet's own, if Linux allows it. Otherwise a hash stands for the end of the node's name."""
    name, suffix = node.name.encode(), f"-eth{port}"
    if len(name) + len(suffix) > NAME_LIMIT:
        suffix = f"{crc32(name) & 0xFFF:03x}{suffix}"
    return str(name[: NAME_LIMIT - len(suffix)].decode(errors="ignore")) + suffix


def is_router(node: Any) -> bool:
    return hasattr(node, "router")


def on_interface(intf: Any, function: Callable[..., None], *arguments: Any) -> None:
    """Call ``function(pid, name, ...)`` for an interface, on its machine."""
    machine_of(intf.node).run(function, intf.node.pid, intf.name, *arguments)


def other_end(intf: Any) -> Any:
    """None unless the interface belongs to a whole link: not half made, nor half deleted."""
    one, other = getattr(intf.link, "intf1", None), getattr(intf.link, "intf2", None)
    if one and other and one.link and other.link:
        return other if one is intf else one
    return None


def requested(intf: Any) -> Shaping:
    """What was asked for the frames that leave an interface."""
    params = intf.params
    if not isinstance(intf, TCIntf):
        shaping: Shaping = params.get("shaping") or _UNSHAPED
        return shaping
    params = getattr(intf, "configured", params)
    # As tc reads them: a bare delay is in microseconds, and loss in percent.
    return Shaping(
        1e6 * (params.get("bw") or 0),
        DELAY.parse(str(params.get("delay") or 0), "us"),
        (params.get("loss") or 0) / 100,
        PACKET_BYTES * (params.get("max_queue_size") or 100),
    )


def left_to_routers(intf: Any) -> Impairment:
    """The part of :func:`requested` that the kernel cannot provide."""
    shaping = requested(intf)
    if not (shaping.delay or shaping.loss) or _has_netem(machine_of(intf.node)):
        return _UNIMPAIRED
    if isinstance(intf, TCIntf):
        _explain_missing_netem()
    return Impairment(shaping.delay, shaping.loss)


@cache
def _has_netem(machine: Machine) -> bool:
    return machine.run(has_qdisc, "netem")


@cache
def _explain_missing_netem() -> None:
    output(
        "*** This kernel has no netem. The routers will apply TCLink's delay and loss; "
        "jitter and max_queue_size have no effect\n"
    )
