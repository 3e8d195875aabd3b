"""Sharing a port's ingress with a script's own tc filters, as a bridge does.

A bridge gets a frame only after those filters have had it. But eBPF and BMv2 take frames by a
filter of their own, which a frame that returns from an ifb skips; and a packet socket for every
EtherType is served before any filter. So once a script touches a port's ingress, we leave that to
it, and the router reads the port itself, from behind the filters.
"""

import socket
import sys

from disco_mn.router.linux import exists
from disco_mn.router.netlink import OUR_GROUP, Monitor, Netlink

PRIORITY = 0xFFFF
"""Of our one filter on a port. It is the last, which leaves a script all the others."""

_PROMISCUOUS_AND_UP = 0x101


class Ingress:
    """The state of the ingress of one router's ports, each by its interface's index."""

    def __init__(self, monitor: Monitor) -> None:
        self._monitor = monitor
        self._with_our_filter: set[int] = set()
        self._with_our_qdisc: set[int] = set()

    def prepare(self, ifindex: int, for_filter: bool) -> None:
        """Remove any filter that an earlier router left, and if asked, make room for a new one."""
        self._with_our_filter.discard(ifindex)
        if PRIORITY in self._monitor.ingress_priorities(ifindex):
            self._monitor.remove_ingress_filter(ifindex, PRIORITY)
        # Scripts name "parent ffff:", which works on this qdisc and not on clsact.
        if for_filter and self._monitor.add_ingress_qdisc(ifindex):
            self._with_our_qdisc.add(ifindex)

    def note_filter(self, ifindex: int) -> None:
        """Remember whether the datapath has put its filter on a port."""
        if PRIORITY in self._monitor.ingress_priorities(ifindex):
            self._with_our_filter.add(ifindex)

    def is_touched(self, ifindex: int) -> bool:
        """Whether a script has added a filter of its own, or has removed ours."""
        expected = {PRIORITY} if ifindex in self._with_our_filter else set()
        return self._monitor.ingress_priorities(ifindex) != expected

    def check_egress_filter(self, ifindex: int, interface: str) -> None:
        """Warn if a filter that was meant for the egress has landed in our qdisc."""
        if ifindex in self._with_our_qdisc and self._monitor.ingress_qdisc(ifindex) != "clsact":
            print(
                f"*** An egress filter on {interface} acts on its ingress instead; first run "
                f"'tc qdisc del dev {interface} ingress' and 'tc qdisc add dev {interface} clsact'",
                file=sys.stderr,
            )


def set_outlet(port: int, ifindex: int, wanted: bool) -> str | None:
    """Make or remove the interface on which a port's frames appear once its filters are done.

    That is a bridge with this one port. Returns its name, if it is wanted.
    """
    name = f"filtered{port}"
    with socket.socket() as sock:
        stale = exists(sock, name)
    if stale or wanted:
        with Netlink() as netlink:
            if stale:
                netlink.link("del", index=socket.if_nametoindex(name))
            if wanted:
                netlink.link(
                    "add", kind="bridge", ifname=name, group=OUR_GROUP, br_mcast_snooping=0
                )
                bridge, flags = socket.if_nametoindex(name), _PROMISCUOUS_AND_UP
                netlink.link("set", index=bridge, flags=flags, change=flags)
                netlink.link("set", index=ifindex, master=bridge)
    return name if wanted else None
