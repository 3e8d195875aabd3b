"""Flat names. On the wire a name is the first 64 bits of a SHA-256 hash."""

from collections.abc import Iterable
from functools import cache
from hashlib import sha256
from ipaddress import ip_address

NAME_BITS = 64
NAME_SPACE = 1 << NAME_BITS
NOBODY = 0
"""Stands in a name field that is not in use."""
ROUTERS = 1
"""The group of multicast routers, which also get the frames of every other group."""

GUESSED_NAMES = 2048


@cache
def usual_routers() -> frozenset[str]:
    """Return the names that most networks give their routers, which readers of captures know."""
    return frozenset(f"{s}{number}" for s in ("", "s") for number in range(GUESSED_NAMES))


class FlatName(int):
    """Marks a name among a router's tables, so that ``inspect_router`` shows it as text."""


def marked(names: Iterable[int]) -> list[FlatName]:
    return sorted(map(FlatName, names))


def router_name(text: str) -> int:
    """The flat name of the router that users call ``text``."""
    return _hash(b"router:" + text.encode(errors="surrogatepass"))


def host_name(address: bytes | str) -> int:
    """The flat name of an IPv4 or IPv6 address, packed or in text."""
    return _hash(b"host:" + (ip_address(address).packed if isinstance(address, str) else address))


def mac_name(address: bytes | str) -> int:
    """The flat name of a MAC address, packed or in text."""
    packed = bytes.fromhex(address.replace(":", "")) if isinstance(address, str) else address
    return _hash(b"mac:" + packed)


def _hash(data: bytes) -> int:
    return int.from_bytes(sha256(data).digest()[: NAME_BITS // 8], "big")


def tie_break(name: int) -> int:
    """A total order of names for choosing among equally distant routers: the halves, swapped.

    Plain numeric order would fill every vicinity with low names, and so leave the sloppy groups
    with high prefixes short of members there.
    """
    return (name & 0xFFFF_FFFF) << 32 | name >> 32
