"""Kernel queueing for one direction of a link.

netem 2: (delay and loss; where the kernel has it)
└─ htb 1: (the rate)
   ├─ 1:10 control frames, served first
   └─ 1:20 data, in a byte-limited FIFO
"""

import socket

from disco_mn.router.config import CONTROL_CLASS
from disco_mn.router.linux import inside_namespace
from disco_mn.router.netlink import Netlink
from disco_mn.testbed.readiness.checks import has_qdisc, rate_limiter, require
from disco_mn.topology.shaping import BURST_SECONDS, FULL_FRAME, Shaping

CONTROL_QUEUE = 1 << 20
_HTB, _NETEM, _LINK_CLASS, _DATA_CLASS = 0x1_0000, 0x2_0000, 0x1_0001, 0x1_0020
_ROOT = 0xFFFF_FFFF
_NETEM_LIMIT = 1 << 20
_SLOWEST = 64
_FASTEST = 8 * 0xFFFF_FFFF
"""What HTB's 32-bit fields can express, in bits a second. No useful link is outside it."""


def shape(pid: int, interface: str, shaping: Shaping) -> None:
    netem = bool(shaping.delay or shaping.loss) and has_qdisc("netem")
    if shaping.rate:
        require(rate_limiter())
    elif not netem:
        return
    with inside_namespace(pid), Netlink() as netlink:
        index = socket.if_nametoindex(interface)
        if netem:
            _impair(netlink, "add", index, shaping)
        if shaping.rate:
            _limit_rate(netlink, index, _NETEM | 1 if netem else _ROOT, shaping)


def change_delay(pid: int, interface: str, shaping: Shaping) -> None:
    """Without netem it is the routers' to change."""
    if has_qdisc("netem"):
        with inside_namespace(pid), Netlink() as netlink:
            _impair(netlink, "change", socket.if_nametoindex(interface), shaping)


def _impair(netlink: Netlink, command: str, index: int, shaping: Shaping) -> None:
    delay, loss = round(shaping.delay * 1e6), shaping.loss * 100
    netlink.tc(command, "netem", index, _NETEM, delay=delay, loss=loss, limit=_NETEM_LIMIT)


def _limit_rate(netlink: Netlink, index: int, parent: int, shaping: Shaping) -> None:
    rate = int(min(max(shaping.rate, _SLOWEST), _FASTEST) / 8)
    burst = max(FULL_FRAME, int(rate * BURST_SECONDS))
    common = {"ceil": rate, "burst": burst, "cburst": burst, "quantum": FULL_FRAME}
    netlink.tc("add", "htb", index, _HTB, parent=parent, default=_DATA_CLASS & 0xFFFF)
    netlink.tc("add-class", "htb", index, _LINK_CLASS, parent=_HTB, rate=rate, **common)
    # Neither class has much rate of its own. Both borrow the link's, in order of priority.
    queues = ((CONTROL_CLASS, CONTROL_QUEUE), (_DATA_CLASS, max(shaping.queue, FULL_FRAME)))
    for priority, (leaf, limit) in enumerate(queues):
        own = common | {"rate": max(1, rate // 100), "burst": 1, "prio": priority}
        netlink.tc("add-class", "htb", index, leaf, parent=_LINK_CLASS, **own)
        netlink.tc("add", "bfifo", index, (leaf & 0xFFFF) << 16, parent=leaf, limit=limit)
