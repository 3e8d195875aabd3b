"""All our netlink: following the interfaces of a namespace, and changing them.

pyroute2 runs an asyncio loop of its own, which Python refuses in a thread that runs one already,
as a notebook's does. So nothing else imports it.
"""

import errno
import os
import socket
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple, TypeVar

from pyroute2 import IPRoute, NetlinkError
from pyroute2.netlink import NLM_F_ACK, NLM_F_DUMP, NLM_F_REQUEST, NLMSG_DONE, NLMSG_ERROR, rtnl
from pyroute2.netlink.rtnl.ifaddrmsg import ifaddrmsg
from pyroute2.netlink.rtnl.ifinfmsg import IFF_LOWER_UP, ifinfmsg
from pyroute2.netlink.rtnl.marshal import MarshalRtnl
from pyroute2.netlink.rtnl.tcmsg import plugins, sched_pfifo, tcmsg

from disco_mn.router.ethtool import disable_offloads
from disco_mn.router.linux import exists, set_up

_BUFFER = 1 << 16
_T = TypeVar("_T")

# pyroute2 has no entry for bfifo, whose one option is laid out like pfifo's.
plugins.setdefault("bfifo", sched_pfifo)


class Interface(NamedTuple):
    ifindex: int
    carrier: bool
    mac: bytes
    mtu: int
    alias: str
    queued: bool
    """Whether it has a qdisc."""


class Queue(NamedTuple):
    dropped: int
    waiting: int


class Monitor:
    """``events`` becomes readable on any change; the caller then reads the state afresh.

    pyroute2 only builds and parses the messages. The sockets are plain, to suit the router's loop.
    """

    def __init__(self, addresses: bool = False) -> None:
        groups = rtnl.RTMGRP_LINK | rtnl.RTMGRP_TC
        if addresses:
            groups |= rtnl.RTMGRP_IPV4_IFADDR | rtnl.RTMGRP_IPV6_IFADDR
        self.events = socket.socket(socket.AF_NETLINK, socket.SOCK_RAW, socket.NETLINK_ROUTE)
        self.events.bind((0, groups))
        self.events.setblocking(False)
        self._requests = socket.socket(socket.AF_NETLINK, socket.SOCK_RAW, socket.NETLINK_ROUTE)
        self._marshal = MarshalRtnl()

    def drain(self) -> None:
        while True:
            try:
                self.events.recv(_BUFFER)
            except BlockingIOError:
                return
            except OSError as error:
                if error.errno != errno.ENOBUFS:  # Lost events do no harm: we read it all again.
                    raise

    def interfaces(self) -> dict[str, Interface]:
        return {
            message.get_attr("IFLA_IFNAME"): Interface(
                message["index"],
                bool(message["flags"] & IFF_LOWER_UP),
                bytes.fromhex((message.get_attr("IFLA_ADDRESS") or "").replace(":", "")),
                message.get_attr("IFLA_MTU"),
                message.get_attr("IFLA_IFALIAS") or "",
                message.get_attr("IFLA_QDISC") not in ("noqueue", "noop"),
            )
            for message in self._dump(ifinfmsg(), rtnl.RTM_GETLINK)
        }

    def addresses(self, ifindex: int) -> set[bytes]:
        return {
            socket.inet_pton(m["family"], m.get_attr("IFA_LOCAL") or m.get_attr("IFA_ADDRESS"))
            for m in self._dump(ifaddrmsg(), rtnl.RTM_GETADDR)
            if m["index"] == ifindex and m["family"] in (socket.AF_INET, socket.AF_INET6)
        }

    def queues(self) -> dict[int, Queue]:
        """By interface index: the frames of its root qdisc, and so of all those beneath that."""
        roots = [m for m in self._dump(tcmsg(), rtnl.RTM_GETQDISC) if m["parent"] == rtnl.TC_H_ROOT]
        stats = {root["index"]: root.get_attr("TCA_STATS") for root in roots}
        return {index: Queue(counts["drop"], counts["qlen"]) for index, counts in stats.items()}

    def set_mtu(self, ifindex: int, mtu: int, alias: str) -> bool:
        """Returns whether the interface took it."""
        request = ifinfmsg()
        request["index"], request["attrs"] = ifindex, [("IFLA_MTU", mtu), ("IFLA_IFALIAS", alias)]
        self._send(request, rtnl.RTM_SETLINK, NLM_F_ACK)
        [answer] = self._marshal.parse(self._requests.recv(_BUFFER))
        return not answer["header"]["error"]

    def close(self) -> None:
        self.events.close()
        self._requests.close()

    def _send(self, request: Any, kind: int, flags: int) -> None:
        request["header"]["type"] = kind
        request["header"]["flags"] = NLM_F_REQUEST | flags
        request.encode()
        self._requests.send(request.data)

    def _dump(self, request: Any, kind: int) -> Iterator[Any]:
        self._send(request, kind, NLM_F_DUMP)
        while True:
            for message in self._marshal.parse(self._requests.recv(_BUFFER)):
                if message["header"]["type"] == NLMSG_DONE:
                    return
                if message["header"]["type"] == NLMSG_ERROR:
                    raise OSError(f"netlink refused a dump: {message['header']['error']}")
                yield message


class Netlink:
    """Changes links and qdiscs in the namespace where it was made. A refusal is an OSError.

    Keywords are pyroute2's. Its work is done in a thread, which starts in its maker's namespace.
    """

    def __init__(self) -> None:
        self._thread = ThreadPoolExecutor(1)
        self._route = self._do(IPRoute)

    def __enter__(self) -> "Netlink":
        return self

    def __exit__(self, *_: object) -> None:
        with self._thread:
            self._do(self._route.close)

    def link(self, command: str, **options: Any) -> None:
        self._do(self._route.link, command, **options)

    def tc(self, command: str, kind: str | None, index: int, handle: int = 0, **more: Any) -> None:
        self._do(self._route.tc, command, kind, index, handle, **more)

    def _do(self, function: Callable[..., _T], *args: Any, **kwargs: Any) -> _T:
        try:
            return self._thread.submit(function, *args, **kwargs).result()
        except NetlinkError as error:
            raise OSError(error.code, f"{os.strerror(error.code)}, by netlink") from error


def make_plain_pair(ends: tuple[str, str], mtu: int) -> None:
    """A veth pair that carries only finished frames, in place of any earlier one."""
    with Netlink() as netlink, socket.socket() as sock:
        if exists(sock, ends[0]):
            netlink.link("del", index=socket.if_nametoindex(ends[0]))
        peer = {"ifname": ends[1], "mtu": mtu}
        netlink.link("add", kind="veth", ifname=ends[0], mtu=mtu, peer=peer)
        for end in ends:
            disable_offloads(sock, end, generic=True)
            set_up(sock, end, True)
