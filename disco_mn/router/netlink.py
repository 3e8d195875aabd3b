"""All our netlink: following the interfaces of a namespace, and changing them.

pyroute2 runs an asyncio loop of its own, which Python refuses in a thread that runs one already,
as a notebook's does. So nothing else imports it.
"""

import errno
import os
import socket
import struct
import sys
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple, TypeVar

from pyroute2 import IPRoute, NetlinkError
from pyroute2.netlink import (
    NLM_F_ACK,
    NLM_F_CREATE,
    NLM_F_DUMP,
    NLM_F_EXCL,
    NLM_F_REPLACE,
    NLM_F_REQUEST,
    NLMSG_DONE,
    NLMSG_ERROR,
    rtnl,
)
from pyroute2.netlink.rtnl.ifinfmsg import IFF_LOWER_UP, IFF_UP
from pyroute2.netlink.rtnl.marshal import MarshalRtnl
from pyroute2.netlink.rtnl.tcmsg import plugins, sched_pfifo

from disco_mn.router.ethtool import disable_offloads
from disco_mn.router.linux import exists, index_of, set_up

OUR_GROUP = 0xD15C0
"""The interfaces that a router makes for itself are in this group, by which they are known."""

_BUFFER = 1 << 16
_T = TypeVar("_T")

# From rtnetlink(7): what we read of a message's start, up to its attributes; and their numbers.
_HEADER, _ERROR = struct.Struct("=IHH8x"), struct.Struct("=16xi")
_LINK, _ADDRESS, _TC = map(struct.Struct, ("=18xHiI4x", "=16xB3xI", "=20xiIII"))
_ATTRIBUTE = struct.Struct("=HH")
_IFLA_ADDRESS, _IFLA_IFNAME, _IFLA_MTU, _IFLA_QDISC, _IFLA_IFALIAS = 1, 3, 4, 6, 20
_IFLA_LINK, _IFLA_MASTER, _IFLA_GROUP, _IFLA_LINK_NETNSID = 5, 10, 27, 37
_IFLA_LINKINFO, _IFLA_NET_NS_PID, _IFLA_INFO_KIND, _IFLA_INFO_DATA = 18, 19, 1, 2
_ARPHRD_ETHER = _VETH_INFO_PEER = 1
_IFA_ADDRESS, _IFA_LOCAL, _TCA_KIND, _TCA_OPTIONS = 1, 2, 1, 2
_INGRESS_HANDLE, _INGRESS_QDISC, _FIFO_HANDLE = 0xFFFF_0000, 0xFFFF_FFF1, 0xF1F0_0000
INGRESS_FILTERS, _EGRESS_FILTERS = 0xFFFF_FFF2, 0xFFFF_FFF3
_FILTER_EVENTS = (rtnl.RTM_NEWTFILTER, rtnl.RTM_DELTFILTER, rtnl.RTM_DELQDISC)

# pyroute2 has no entry for bfifo, whose one option is laid out like pfifo's.
plugins.setdefault("bfifo", sched_pfifo)


class Interface(NamedTuple):
    """The state of one network interface, as the kernel reports it."""

    ifindex: int
    carrier: bool
    mac: bytes
    mtu: int
    alias: str
    queued: bool
    """Whether it has a qdisc."""
    enslaved: bool
    """Whether it is a port of a bridge, a bond or the like."""
    lower: int
    """The index of the interface that it is stacked on, as a VLAN's is; or 0."""
    up: bool
    ethernet: bool
    group: int


class Events(NamedTuple):
    """What the events that were read say of tc. All else is simply read again."""

    filters_changed: bool
    egress_filters: set[int]
    """The interfaces that were given one."""
    only_fifos: bool
    """Whether there were events, and all were the work of :func:`set_fifo`."""


class Queue(NamedTuple):
    """How many frames an interface's qdiscs have dropped, and how many wait in them."""

    dropped: int
    waiting: int


class Monitor:
    """Follows a namespace's interfaces.

    ``events`` becomes readable on any change, and the caller then reads the state afresh.

    The sockets are plain, to suit the router's loop. Links and addresses are read at every change,
    and without pyroute2, whose messages are slow to parse and are cyclic garbage afterwards.
    """

    def __init__(self, addresses: bool = False) -> None:
        groups = rtnl.RTMGRP_LINK | rtnl.RTMGRP_TC
        if addresses:
            groups |= rtnl.RTMGRP_IPV4_IFADDR | rtnl.RTMGRP_IPV6_IFADDR
        self.events = _subscribe(groups)
        self._requests = socket.socket(socket.AF_NETLINK, socket.SOCK_RAW, socket.NETLINK_ROUTE)
        self._marshal = MarshalRtnl()

    def drain(self) -> Events:
        changed, egress, of_fifo = False, set[int](), set[bool]()
        while True:
            try:
                data = self.events.recv(_BUFFER)
            except BlockingIOError:
                return Events(changed, egress, of_fifo == {True})
            except OSError as error:
                if error.errno != errno.ENOBUFS:  # Lost events do no harm: we read it all again.
                    raise
                changed = True
                of_fifo.add(False)
                continue
            for kind, message in _messages(data):
                of_qdisc = kind in (rtnl.RTM_NEWQDISC, rtnl.RTM_DELQDISC)
                of_fifo.add(of_qdisc and _TC.unpack_from(message)[1] == _FIFO_HANDLE)
                if kind in _FILTER_EVENTS:
                    ifindex, _, parent, _ = _TC.unpack_from(message)
                    changed |= parent != rtnl.TC_H_ROOT  # That qdisc holds no ingress filters.
                    if (kind, parent) == (rtnl.RTM_NEWTFILTER, _EGRESS_FILTERS):
                        egress.add(ifindex)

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
        qdiscs = self._marshal.parse(b"".join(self._dump(rtnl.RTM_GETQDISC, _TC)))
        return total_queues(
            (qdisc["index"], qdisc["parent"], Queue(counts["drop"], counts["qlen"]))
            for qdisc in qdiscs
            if (counts := qdisc.get_attr("TCA_STATS"))
        )

    def ingress_priorities(self, ifindex: int) -> set[int]:
        """Those of the tc filters on an interface's ingress."""
        filters = self._dump(rtnl.RTM_GETTFILTER, _TC, ifindex, 0, INGRESS_FILTERS, 0)
        return {_TC.unpack_from(message)[3] >> 16 for message in filters}

    def ingress_qdisc(self, ifindex: int) -> str | None:
        """Return the kind of an interface's ingress qdisc: ingress, clsact, or None."""
        for qdisc in list(self._dump(rtnl.RTM_GETQDISC, _TC)):
            if _TC.unpack_from(qdisc)[:3] == (ifindex, _INGRESS_HANDLE, _INGRESS_QDISC):
                return _attributes(qdisc, _TC.size)[_TCA_KIND].rstrip(b"\0").decode()
        return None

    def add_ingress_qdisc(self, ifindex: int) -> bool:
        """Returns whether it was added, which it is not where there is one already."""
        kind = _attribute(_TCA_KIND, b"ingress\0")
        request = _TC.pack(ifindex, _INGRESS_HANDLE, _INGRESS_QDISC, 0) + kind
        return self._change(rtnl.RTM_NEWQDISC, NLM_F_CREATE | NLM_F_EXCL, request)

    def remove_ingress_filter(self, ifindex: int, priority: int) -> None:
        self._change(rtnl.RTM_DELTFILTER, 0, _TC.pack(ifindex, 0, INGRESS_FILTERS, priority << 16))

    def remove_ingress_qdisc(self, ifindex: int) -> None:
        self._change(rtnl.RTM_DELQDISC, 0, _TC.pack(ifindex, 0, _INGRESS_QDISC, 0))

    def remove_interface(self, ifindex: int) -> None:
        self._change(rtnl.RTM_DELLINK, 0, _LINK.pack(0, ifindex, 0))

    def set_mtu(self, ifindex: int, mtu: int, alias: str = "") -> bool:
        """Returns whether the interface took it. Without an alias, it keeps the one that it has."""
        request = _LINK.pack(0, ifindex, 0) + _attribute(_IFLA_MTU, struct.pack("=I", mtu))
        request += _attribute(_IFLA_IFALIAS, alias.encode()) if alias else b""
        return self._change(rtnl.RTM_SETLINK, 0, request)

    def close(self) -> None:
        self.events.close()
        self._requests.close()

    def _change(self, kind: int, flags: int, message: bytes) -> bool:
        return not _request(self._requests, kind, flags, message)

    def _dump(self, kind: int, start: struct.Struct, *fields: int) -> Iterator[bytes]:
        _send(
            self._requests, kind, NLM_F_DUMP, start.pack(*fields) if fields else bytes(start.size)
        )
        while True:
            for kind, message in _messages(self._requests.recv(_BUFFER)):
                if kind == NLMSG_DONE:
                    return
                if kind == NLMSG_ERROR:
                    error = -_ERROR.unpack_from(message)[0]
                    raise OSError(error, f"netlink refused a dump: {os.strerror(error)}")
                yield message


def set_fifo(sock: socket.socket, interface: str, frames: int | None) -> None:
    """Replace an interface's qdiscs by a FIFO of this length, or by none. One of 0 drops all.

    ``sock`` is a netlink socket in its namespace. pyroute2 would take milliseconds, and a moving
    network makes hundreds of these changes at one moment.
    """
    ifindex = index_of(sock, interface)
    if frames is None:
        error = _request(sock, rtnl.RTM_DELQDISC, 0, _TC.pack(ifindex, 0, rtnl.TC_H_ROOT, 0))
    else:
        request = _TC.pack(ifindex, _FIFO_HANDLE, rtnl.TC_H_ROOT, 0)
        request += _attribute(_TCA_KIND, b"pfifo\0")
        request += _attribute(_TCA_OPTIONS, struct.pack("=I", frames))
        error = _request(sock, rtnl.RTM_NEWQDISC, NLM_F_CREATE | NLM_F_REPLACE, request)
    if error and (frames, error) != (None, errno.ENOENT):
        raise OSError(error, f"{os.strerror(error)}, by netlink")


class VethEnd(NamedTuple):
    """One end of a veth pair that is to be made. ``pid`` is a process in its namespace."""

    name: str
    pid: int
    ifindex: int
    mtu: int
    mac: str | None


def add_veth(near: VethEnd, far: VethEnd) -> None:
    """Make a veth pair straight in its namespaces. pyroute2 would take three times as long."""

    def described(end: VethEnd) -> bytes:
        message = _LINK.pack(0, end.ifindex, 0) + _attribute(_IFLA_IFNAME, f"{end.name}\0".encode())
        for kind, number in ((_IFLA_NET_NS_PID, end.pid), (_IFLA_MTU, end.mtu)):
            message += _attribute(kind, struct.pack("=I", number))
        mac = bytes(int(part, 16) for part in end.mac.split(":")) if end.mac else b""
        return message + (mac and _attribute(_IFLA_ADDRESS, mac))

    peer = _attribute(_VETH_INFO_PEER, described(far)[_HEADER.size :])
    info = _attribute(_IFLA_INFO_KIND, b"veth") + _attribute(_IFLA_INFO_DATA, peer)
    request = described(near) + _attribute(_IFLA_LINKINFO, info)
    with socket.socket(socket.AF_NETLINK, socket.SOCK_RAW, socket.NETLINK_ROUTE) as sock:
        if error := _request(sock, rtnl.RTM_NEWLINK, NLM_F_CREATE | NLM_F_EXCL, request):
            raise OSError(error, f"{os.strerror(error)}, by netlink")


def link_and_route_events() -> socket.socket:
    """Open a socket that gets a message whenever a link or an IPv4 route changes."""
    return _subscribe(rtnl.RTMGRP_LINK | rtnl.RTMGRP_IPV4_ROUTE)


def _subscribe(groups: int) -> socket.socket:
    sock = socket.socket(socket.AF_NETLINK, socket.SOCK_RAW, socket.NETLINK_ROUTE)
    sock.bind((0, groups))
    sock.setblocking(False)
    return sock


def _send(sock: socket.socket, kind: int, flags: int, message: bytes) -> None:
    """Send a message that starts with room for its header."""
    sock.send(_HEADER.pack(len(message), kind, NLM_F_REQUEST | flags) + message[_HEADER.size :])


def _request(sock: socket.socket, kind: int, flags: int, message: bytes) -> int:
    """Ask the kernel for a change. Returns its error number, which is 0 if it agreed."""
    _send(sock, kind, NLM_F_ACK | flags, message)
    return -int(_ERROR.unpack_from(sock.recv(_BUFFER))[0])


def total_queues(qdiscs: Iterable[tuple[int, int, Queue]]) -> dict[int, Queue]:
    """Sum up each interface's qdiscs, given as its index, their parent and their own counts.

    A root counts the drops of those beneath it. It counts their waiting frames too, except that
    netem did not in older kernels, such as Linux 5.10.13. So the longest queue is taken, which
    there leaves out no more than the frames that netem is delaying.
    """
    drops, longest = {}, dict[int, int]()
    for ifindex, parent, queue in qdiscs:
        longest[ifindex] = max(longest.get(ifindex, 0), queue.waiting)
        if parent == rtnl.TC_H_ROOT:
            drops[ifindex] = queue.dropped
    return {ifindex: Queue(dropped, longest[ifindex]) for ifindex, dropped in drops.items()}


def _messages(data: bytes) -> Iterator[tuple[int, bytes]]:
    at = 0
    while at < len(data):
        length, kind, _ = _HEADER.unpack_from(data, at)
        yield kind, data[at : (at := at + _aligned(length))]


def _interface(message: bytes) -> tuple[str, Interface]:
    hardware, ifindex, flags = _LINK.unpack_from(message)
    found = _attributes(message, _LINK.size)
    name, alias, qdisc = (
        os.fsdecode(found.get(kind, b"").rstrip(b"\0"))
        for kind in (_IFLA_IFNAME, _IFLA_IFALIAS, _IFLA_QDISC)
    )
    lower = b"" if _IFLA_LINK_NETNSID in found else found.get(_IFLA_LINK, b"")
    return name, Interface(
        ifindex,
        bool(flags & IFF_LOWER_UP),
        found.get(_IFLA_ADDRESS, b""),
        int.from_bytes(found[_IFLA_MTU], sys.byteorder),
        alias,
        qdisc not in ("noqueue", "noop"),
        _IFLA_MASTER in found,
        int.from_bytes(lower, sys.byteorder),
        bool(flags & IFF_UP),
        hardware == _ARPHRD_ETHER,
        int.from_bytes(found[_IFLA_GROUP], sys.byteorder),
    )


def _attributes(message: bytes, at: int) -> dict[int, bytes]:
    found = {}
    while at < len(message):
        length, kind = _ATTRIBUTE.unpack_from(message, at)
        found[kind] = message[at + _ATTRIBUTE.size : at + length]
        at += _aligned(length)
    return found


def _attribute(kind: int, value: bytes) -> bytes:
    padded = value.ljust(_aligned(len(value)), b"\0")
    return _ATTRIBUTE.pack(_ATTRIBUTE.size + len(value), kind) + padded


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


def make_plain_pair(ends: tuple[str, str], mtu: int, up: bool = True) -> None:
    """A veth pair that carries only finished frames, in place of any earlier one."""
    with Netlink() as netlink, socket.socket() as sock:
        if exists(sock, ends[0]):
            netlink.link("del", index=socket.if_nametoindex(ends[0]))
        peer = {"ifname": ends[1], "mtu": mtu}
        netlink.link("add", kind="veth", ifname=ends[0], mtu=mtu, group=OUR_GROUP, peer=peer)
        for end in ends:
            disable_offloads(sock, end, generic=True)
            set_up(sock, end, up)
