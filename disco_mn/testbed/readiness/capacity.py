"""Whether a network will fit this machine, asked before any of it is built."""

import resource
from pathlib import Path

from disco_mn.errors import InputError
from disco_mn.memory import available_megabytes
from disco_mn.privileges import is_rootless
from disco_mn.testbed.readiness.rootless import neighbour_limit

SHELL_MB = 1.5
ROUTER_MB = 7.0
OFFER_MB = 0.0006
FILES_PER_SWITCH, FILES_PER_HOST, SPARE_FILES = 5, 2, 64
NEIGHBOURS_A_LINK = 16
"""Entries at both ends, those of multicast groups included."""


def make_room_for_neighbours(links: int) -> None:
    """All namespaces share one table of IPv6 neighbours. Mininet enlarges only that of IPv4."""
    limit = Path("/proc/sys/net/ipv6/neigh/default/gc_thresh3")
    needed = NEIGHBOURS_A_LINK * links
    if not is_rootless() and limit.exists() and int(limit.read_text()) < needed:
        limit.write_text(str(needed))


def doubt_about_neighbours(entries: int) -> str | None:
    """Say what may go wrong if a user without root needs this many ARP or IPv6 neighbours."""
    if (limit := neighbour_limit()) is None or entries <= limit:
        return None
    return (
        f"this network may need {entries:,} entries in the kernel's tables of neighbours, which "
        f"hold {limit:,}, so packets may be lost; an administrator can raise "
        "net.ipv4.neigh.default.gc_thresh3, and the same for ipv6"
    )


def require_room(routers: int, links: int, hosts: int, routes: int) -> None:
    """``routes`` is about the size of one router's table."""
    memory = routers * ROUTER_MB + (routers + hosts) * SHELL_MB + 2 * links * routes * OFFER_MB
    most_ptys, ptys = (int(Path(f"/proc/sys/kernel/pty/{n}").read_text()) for n in ("max", "nr"))
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    files = FILES_PER_SWITCH * routers + FILES_PER_HOST * hosts + SPARE_FILES
    for need, have, what, remedy in (
        (memory, available_megabytes(), "MB of memory", "add memory"),
        (routers + hosts, most_ptys - ptys, "ptys", "raise kernel.pty.max"),
        (files, hard, "file descriptors", "raise 'ulimit -Hn'"),
    ):
        if need > have:
            other = "simulate" if routers <= 4096 else "static"
            raise InputError(
                f"emulating {routers:,} routers needs about {need:,.0f} {what}, and there are "
                f"{have:,.0f}; {remedy}, or use --backend {other}"
            )
    resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, files), hard))
