"""The veth pairs between BMv2 and everything else.

BMv2 freezes when an interface that it reads goes down under libpcap 1.10. So it never
opens a real port, only that port's twin, which stays up; tc joins the two.
"""

import socket
from contextlib import closing

from disco_mn.errors import RunError
from disco_mn.router.ingress import PRIORITY
from disco_mn.router.netlink import INGRESS_FILTERS, Monitor, Netlink, make_plain_pair

_EVERY_PROTOCOL = 3
_EVERY_FRAME = "0x0/0x0+-4"
"""A key matches only bytes that exist, so this one lies inside the Ethernet header."""


def make_pair(number: int, mtu: int) -> tuple[str, str]:
    """Returns our end, and BMv2's."""
    ends = f"twin{number}", f"bmv2-{number}"
    make_plain_pair(ends, mtu)
    return ends


def join(port: str, twin: str, inward: bool) -> None:
    """What BMv2 sends to the twin leaves by the port; and if ``inward``, the other way too.

    Both ways send copies. BMv2's own frame is charged to its socket, so in our queue it would hold
    the switch back; and a copy does no harm if it outlives this router.
    """
    with Netlink() as netlink:
        try:
            _mirror(netlink, twin, port)
            if inward:
                _mirror(netlink, port, twin)
        except OSError as error:
            raise RunError(
                f"cannot join {port} to BMv2 ({error}); load cls_u32 and act_mirred"
            ) from None


def _mirror(netlink: Netlink, source: str, target: str) -> None:
    index = socket.if_nametoindex(source)
    with closing(Monitor()) as monitor:
        monitor.remove_ingress_filter(index, PRIORITY)
        monitor.add_ingress_qdisc(index)
    action = {"kind": "mirred", "direction": "egress", "action": "mirror"}
    netlink.tc(
        "add-filter",
        "u32",
        index,
        parent=INGRESS_FILTERS,
        prio=PRIORITY,
        protocol=_EVERY_PROTOCOL,
        target=0,
        keys=[_EVERY_FRAME],
        action=action | {"ifindex": socket.if_nametoindex(target)},
    )
