"""All our netlink: following the interfaces of a namespace, and changing them.

pyroute2 runs an asyncio loop of its own, which Python refuses in a thread that runs one already,
as a notebook's does. So nothing else imports it.
"""

import errno
import os
import socket
import struct
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple, TypeVar

from pyroute2 import IPRoute, NetlinkError
from pyroute2.netlink import NLM_F_ACK, NLM_F_DUMP, NLM_F_REQUEST, NLMSG_DONE, NLMSG_ERROR, rtnl
from pyroute2.netlink.rtnl.ifinfmsg import IFF_LOWER_UP, ifinfmsg
from pyroute2.netlink.rtnl.marshal import MarshalRtnl
from pyroute2.netlink.rtnl.tcmsg import plugins, sched_pfifo

from disco_mn.router.ethtool import disable_offloads
from disco_mn.router.linux import exists, set_up

_BUFFER = 1 << 16
_T = TypeVar("_T")

# From rtnetlink(7): what we read of a message's start, up to its attributes; and their numbers.
_HEADER, _ERROR = struct.Struct("=IHH8x"), struct.Struct("=16xi")
_LINK, _ADDRESS, _QDISC = map(struct.Struct, ("=20xiI4x", "=16xB3xI", "=36x"))
_ATTRIBUTE = struct.Struct("=HH")
_IFLA_ADDRESS, _IFLA_IFNAME, _IFLA_MTU, _IFLA_QDISC, _IFLA_IFALIAS = 1, 3, 4, 6, 20
_IFA_ADDRESS, _IFA_LOCAL = 1, 2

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

    The sockets are plain, to suit the router's loop. Links and addresses are read at every change,
    and without pyroute2, whose messages are slow to parse and are cyclic garbage afterwards.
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
        return dict(map(_interface, self._dump(rtnl.RTM_GETLINK, _LINK)))

    def addresses(self, ifindex: int) -> set[bytes]:
        found = set()
        for message in self._dump(rtnl.RTM_GETADDR, _ADDRESS):
            family, index = _ADDRESS.unpack_from(message)
            if index == ifindex and family in (socket.AF_INET, socket.AF_INET6):
                attributes = _attributes(message, _ADDRESS.size)
                found.add(attributes.get(_IFA_LOCAL) or attributes[_IFA_ADDRESS])
        return found

    def queues(self) -> dict[int, Queue]:
        """By interface index: the frames of its root qdisc, and so of all those beneath that."""
        qdiscs = self._marshal.parse(b"".join(self._dump(rtnl.RTM_GETQDISC, _QDISC)))
        roots = [qdisc for qdisc in qdiscs if qdisc["parent"] == rtnl.TC_H_ROOT]
        stats = {root["index"]: root.get_attr("TCA_STATS") for root in roots}
        return {index: Queue(counts["drop"], counts["qlen"]) for index, counts in stats.items()}

    def set_mtu(self, ifindex: int, mtu: int, alias: str) -> bool:
        """Returns whether the interface took it."""
        request = ifinfmsg()
        request["index"], request["attrs"] = ifindex, [("IFLA_MTU", mtu), ("IFLA_IFALIAS", alias)]
        request["header"].update(type=rtnl.RTM_SETLINK, flags=NLM_F_REQUEST | NLM_F_ACK)
        request.encode()
        self._requests.send(request.data)
        [answer] = self._marshal.parse(self._requests.recv(_BUFFER))
        return not answer["header"]["error"]

    def close(self) -> None:
        self.events.close()
        self._requests.close()

    def _dump(self, kind: int, start: struct.Struct) -> Iterator[bytes]:
        header = _HEADER.pack(start.size, kind, NLM_F_REQUEST | NLM_F_DUMP)
        self._requests.send(header.ljust(start.size, b"\0"))
        while True:
            data, at = self._requests.recv(_BUFFER), 0
            while at < len(data):
                length, kind, _ = _HEADER.unpack_from(data, at)
                if kind == NLMSG_DONE:
                    return
                if kind == NLMSG_ERROR:
                    error = -_ERROR.unpack_from(data, at)[0]
                    raise OSError(error, f"netlink refused a dump: {os.strerror(error)}")
                yield data[at : (at := at + _aligned(length))]


def _interface(message: bytes) -> tuple[str, Interface]:
    (ifindex, flags), found = _LINK.unpack_from(message), _attributes(message, _LINK.size)
    name, alias, qdisc = (
        os.fsdecode(found.get(kind, b"").rstrip(b"\0"))
        for kind in (_IFLA_IFNAME, _IFLA_IFALIAS, _IFLA_QDISC)
    )
    return name, Interface(
        ifindex,
        bool(flags & IFF_LOWER_UP),
        found.get(_IFLA_ADDRESS, b""),
        int.from_bytes(found[_IFLA_MTU], sys.byteorder),
        alias,
        qdisc not in ("noqueue", "noop"),
    )


def _attributes(message: bytes, at: int) -> dict[int, bytes]:
    found = {}
    while at < len(message):
        length, kind = _ATTRIBUTE.unpack_from(message, at)
        found[kind] = message[at + _ATTRIBUTE.size : at + length]
        at += _aligned(length)
    return found


def _aligned(length: int) -> int:
    return length + 3 & ~3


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
