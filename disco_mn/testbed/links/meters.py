"""What the kernel counts at a node's interfaces. No router is asked, or needs to be alive."""

import os
import platform
import socket
from collections.abc import Iterable
from contextlib import closing
from pathlib import Path
from typing import Any, NamedTuple

from disco_mn.router.ethtool import offloads
from disco_mn.router.linux import inside_namespace
from disco_mn.router.loop import wall_time
from disco_mn.router.netlink import Monitor, Queue
from disco_mn.testbed.links.link import other_end, requested
from disco_mn.testbed.processes.machine import machine_of, socket_in


class Meter(NamedTuple):
    """The kernel's counts for one interface, at one moment."""

    time: float
    frames_in: int
    bytes_out: int
    frames_out: int
    refused: int
    """Frames that the interface itself could not send."""


def meters(node: Any) -> dict[Any, Meter]:
    """By interface, for each that is the end of a link."""
    by_name = machine_of(node).run(_read_meters, node.pid)
    return {intf: by_name[intf.name] for intf in node.intfList() if other_end(intf)}


def queues(node: Any) -> dict[Any, Queue]:
    """By interface, for each that is shaped or silenced."""
    queued = [i for i in node.intfList() if i.params.get("silent") or any(requested(i)[:3])]
    by_name = machine_of(node).run(_read_queues, node.pid) if queued else {}
    return {intf: by_name[intf.name] for intf in queued if intf.name in by_name}


def host_offloads(hosts: Iterable[Any]) -> list[str]:
    """Those that any of these hosts has on."""
    found = (machine_of(h).run(_read_offloads, h.pid, h.intf().name) for h in hosts)
    return sorted({name for names in found for name in names})


def tcp_segments(host: Any) -> tuple[int, int]:
    """How many a host has sent, and how many IP packets it has got. A large frame holds many."""
    counts = machine_of(host).run(_read_statistics, host.pid)
    received = sum(counts[f"IpExt:In{mark}Pkts"] for mark in ("NoECT", "ECT0", "ECT1", "CE"))
    return counts["Tcp:OutSegs"] + counts["Tcp:RetransSegs"], received


def kernels(nodes: Iterable[Any]) -> list[str]:
    return sorted({machine.run(platform.release) for machine in set(map(machine_of, nodes))})


def processor_seconds(pid: int) -> float:
    """In user and kernel mode together."""
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def megabytes(pid: int) -> float:
    """A process's memory. What it shares with others counts in proportion."""
    rows = (row.split() for row in Path(f"/proc/{pid}/smaps_rollup").read_text().splitlines())
    return next(int(row[1]) for row in rows if row[0] == "Pss:") / 1024


def _read_meters(pid: int) -> dict[str, Meter]:
    rows = Path(f"/proc/{pid}/net/dev").read_text().splitlines()[2:]
    now, found = wall_time(), {}
    for name, _, text in (row.rpartition(":") for row in rows):
        counts = text.split()
        found[name.strip()] = Meter(now, *(int(counts[at]) for at in (1, 8, 9, 11)))
    return found


def _read_statistics(pid: int) -> dict[str, int]:
    text = "".join(Path(f"/proc/{pid}/net/{name}").read_text() for name in ("snmp", "netstat"))
    rows = [row.split() for row in text.splitlines()]
    return {
        names[0] + name: int(value)
        for names, values in zip(rows[::2], rows[1::2], strict=True)
        for name, value in zip(names[1:], values[1:], strict=True)
    }


def _read_queues(pid: int) -> dict[str, Queue]:
    with inside_namespace(pid), closing(Monitor()) as monitor:
        by_index = monitor.queues()
        return {name: by_index[at] for at, name in socket.if_nameindex() if at in by_index}


def _read_offloads(pid: int, interface: str) -> list[str]:
    with socket_in(pid) as sock:
        return offloads(sock, interface)
