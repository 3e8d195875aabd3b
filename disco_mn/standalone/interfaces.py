"""Leaving a machine's interfaces as they were found, even if an earlier router was killed.

What each had is written to a file before it is changed. A lock beside that file keeps a
second router out of the namespace.
"""

import os
import socket
from contextlib import closing, suppress
from pathlib import Path

import msgspec

from disco_mn.errors import InputError
from disco_mn.files import write_text
from disco_mn.router.ingress import PRIORITY
from disco_mn.router.linux import exists, namespace_of, set_up
from disco_mn.router.netlink import OUR_GROUP, Interface, Monitor, Netlink, make_plain_pair
from disco_mn.standalone.places import locked, routers_folder
from disco_mn.wire.names import router_name

TAP_PORT = "disco-tap"
"""The router's end of the veth pair whose other end is the machine's own interface."""

_NO_ARP = 0x80
_OWN_ADDRESSES_ONLY = "1"


class _Found(msgspec.Struct):
    ifindex: int
    mac: bytes
    mtu: int
    had_ingress: bool
    arp_ignore: str | None


class _Journal(msgspec.Struct):
    raised_mtu: int
    found: list[_Found]
    format: int = 1


class Interfaces:
    """The interfaces of this network namespace, held by one router until it closes this."""

    def __init__(self, link_mtu: int) -> None:
        namespace = namespace_of(os.getpid())
        self._path = routers_folder() / f"namespace-{namespace}.json"
        self._lock = locked(
            self._path.with_suffix(".lock"),
            "another router runs in this network namespace; give that one all the interfaces, "
            "or start this one in a namespace of its own",
        )
        self._monitor = Monitor()
        self._journal = _Journal(link_mtu, [])
        self._has_tap = False
        with suppress(FileNotFoundError, msgspec.DecodeError):
            self._restore(msgspec.json.decode(self._path.read_bytes(), type=_Journal))
        self._save()

    def make_tap(self, name: str, router: str, mtu: int) -> None:
        """Give the machine an interface to its router. Its MAC address follows from the name."""
        with socket.socket() as sock, Netlink() as netlink:
            if taken := [each for each in (name, TAP_PORT) if exists(sock, each)]:
                raise InputError(f"the router makes {taken[0]} itself, but it exists; remove it")
            make_plain_pair((TAP_PORT, name), mtu, up=False)
            mac = b"\x06" + router_name(router).to_bytes(8, "big")[:5]
            netlink.link("set", index=socket.if_nametoindex(name), address=mac.hex(":"))
            index = socket.if_nametoindex(TAP_PORT)
            netlink.link("set", index=index, flags=_NO_ARP, change=_NO_ARP)
            with suppress(OSError):  # With IPv6 on, that end only chatters to the other.
                Path("/proc/sys/net/ipv6/conf", TAP_PORT, "disable_ipv6").write_text("1")
            for end in (TAP_PORT, name):
                set_up(sock, end, True)
        self._has_tap = True

    def note(self, name: str, found: Interface) -> None:
        """Remember an interface as it is, unless it is known already."""
        if any(known.ifindex == found.ifindex for known in self._journal.found):
            return
        arp_ignore = None
        with suppress(FileNotFoundError):
            arp_ignore = _arp_ignore(name).read_text().strip()
        # Linux would answer here for the tap's addresses too, with the wrong MAC address.
        arp_ignore = arp_ignore if self._has_tap and arp_ignore == "0" else None
        had_ingress = bool(self._monitor.ingress_qdisc(found.ifindex))
        self._journal.found.append(
            _Found(found.ifindex, found.mac, found.mtu, had_ingress, arp_ignore)
        )
        self._save()
        if arp_ignore:
            with suppress(OSError):  # In a container, these settings may be read-only.
                _arp_ignore(name).write_text(_OWN_ADDRESSES_ONLY)

    def close(self) -> None:
        with closing(self._lock), closing(self._monitor):
            self._restore(self._journal)
            self._path.unlink()

    def _save(self) -> None:
        write_text(self._path, msgspec.json.encode(self._journal).decode())

    def _restore(self, journal: _Journal) -> None:
        """Undo what a router did. What somebody else has changed since is left as it is."""
        monitor = self._monitor
        known = {(was.ifindex, was.mac): was for was in journal.found}
        for name, now in monitor.interfaces().items():
            if now.group == OUR_GROUP:
                monitor.remove_interface(now.ifindex)
            elif was := known.get((now.ifindex, now.mac)):
                monitor.remove_ingress_filter(now.ifindex, PRIORITY)
                if not was.had_ingress and _is_unused(monitor, now.ifindex):
                    monitor.remove_ingress_qdisc(now.ifindex)
                if was.mtu < now.mtu == journal.raised_mtu:
                    monitor.set_mtu(now.ifindex, was.mtu)
                if was.arp_ignore and os.access(_arp_ignore(name), os.W_OK):
                    _arp_ignore(name).write_text(was.arp_ignore)


def _is_unused(monitor: Monitor, ifindex: int) -> bool:
    return monitor.ingress_qdisc(ifindex) == "ingress" and not monitor.ingress_priorities(ifindex)


def _arp_ignore(interface: str) -> Path:
    return Path("/proc/sys/net/ipv4/conf", interface, "arp_ignore")
