"""Whether a network will fit this machine, asked before any of it is built."""

import resource
from pathlib import Path

from disco_mn.errors import InputError
from disco_mn.memory import available_megabytes
from disco_mn.privileges import is_rootless
from disco_mn.testbed.readiness.rootless import neighbour_limit

SHELL_MB, LINK_MB = 0.8, 0.15
"""For a node's namespace with its shell; and for a veth pair with its sockets and filters."""
ROUTER_MB, PROCESS_MB = 0.7, 6.4
"""For a router with empty tables, its eBPF maps included; and on top, for a process of its own."""
OFFER_MB = 0.0005
FILES_PER_SWITCH, FILES_PER_PROCESS, FILES_PER_HOST, SPARE_FILES = 4, 2, 2, 128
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


def require_room(routers: int, links: int, hosts: int, routes: int, shared: bool = False) -> None:
    """``routes`` is about the size of one router's table. ``shared`` routers share processes."""
    memory = routers * (ROUTER_MB + PROCESS_MB * (not shared)) + (routers + hosts) * SHELL_MB
    memory += (links + hosts) * LINK_MB + 2 * links * routes * OFFER_MB
    most_ptys, ptys = (int(Path(f"/proc/sys/kernel/pty/{n}").read_text()) for n in ("max", "nr"))
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    files = (
        (FILES_PER_SWITCH + (not shared) * FILES_PER_PROCESS) * routers
        + FILES_PER_HOST * hosts
        + SPARE_FILES
    )
    for need, have, what, remedy in (
        (memory, available_megabytes(), "MB of memory", "add memory"),
        (routers + hosts, most_ptys - ptys, "ptys", "raise kernel.pty.max"),
        (files, hard, "file descriptors", "raise 'ulimit -Hn'"),
    ):
        if need > have:
            remedy += "" if shared or what == "ptys" else ", give our routers processes=shared"
            other = "simulate" if routers <= 4096 else "static"
            raise InputError(
                f"emulating {routers:,} routers needs about {need:,.0f} {what}, and there are "
                f"{have:,.0f}; {remedy}, or use --backend {other}"
            )
    resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, files), hard))
