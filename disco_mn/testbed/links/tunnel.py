"""A link between machines: a VXLAN device in each node's namespace, which goes when that does."""

import errno
import secrets
import socket
from functools import cache
from typing import Any, NamedTuple

from mininet.log import output

from disco_mn.errors import InputError
from disco_mn.router.netlink import Netlink
from disco_mn.testbed.processes.machine import Machine

PORT = 4789
OVERHEAD = 50
"""Bytes of inner Ethernet, VXLAN, UDP and IPv4 header."""

_IP_MTU = 14


class End(NamedTuple):
    """One end of a tunnel: its machine, and its device there."""

    machine: Machine
    device: dict[str, Any]
    """Its name, namespace, MTU and perhaps address, as netlink takes them."""


def make_tunnel(one: End, other: End) -> None:
    """The ends keep a link's whole MTU. Where the way between is narrower, IP fragments."""
    identifier = secrets.randbits(24)
    for near, far in ((one, other), (other, one)):
        remote = far.machine.address or _way_to(near.machine.address)[0]
        if remote.startswith("127."):
            raise InputError(
                f"ssh reaches a server at {remote}, where no other server can; give it the "
                "HostName at which they reach each other",
                "servers",
            )
        _, mtu = near.machine.run(_way_to, remote)
        if mtu < (needed := near.device["mtu"] + OVERHEAD):
            _warn_of_fragments(mtu, needed)
        near.machine.run(_add_device, near.device, identifier, remote)


def _way_to(address: str | None) -> tuple[str, int]:
    """Our address toward another, and the MTU. Nothing is sent."""
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as sock:
        try:
            sock.connect((address, PORT))
        except OSError:
            raise InputError(
                f"there is no route to {address}; servers must reach each other"
            ) from None
        return sock.getsockname()[0], sock.getsockopt(socket.IPPROTO_IP, _IP_MTU)


def _add_device(device: dict[str, Any], identifier: int, remote: str) -> None:
    tunnel = {
        "vxlan_id": identifier,
        "vxlan_group": remote,
        "vxlan_port": PORT,
        "vxlan_learning": 0,
    }
    with Netlink() as netlink:
        try:
            netlink.link("add", kind="vxlan", **tunnel, **device)
        except OSError as error:
            if error.errno != errno.EOPNOTSUPP:
                raise
            raise InputError("links between machines need VXLAN; load the module vxlan") from None


@cache
def _warn_of_fragments(mtu: int, needed: int) -> None:
    output(
        f"*** The MTU between the servers is {mtu}, so full frames will cross in fragments; "
        f"raise it to {needed} for speed\n"
    )
