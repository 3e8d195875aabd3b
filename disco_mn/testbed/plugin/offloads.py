"""Deciding, for a whole network, whether hosts keep their checksum and segmentation offloads."""

from collections.abc import Collection
from typing import Any

from disco_mn.router.config import Offloads
from disco_mn.testbed.links.link import is_router, requested
from disco_mn.testbed.plugin.ports import ends, loose
from disco_mn.testbed.processes.machine import machine_of


def plan_offloads(switches: Collection[Any]) -> dict[Any, Offloads]:
    """Unless a switch says, they stay on only where large frames would cross every link whole."""
    plain = {
        switch: frozenset(
            port
            for port, _, far in ends(switch)
            if is_router(far.node)
            and (far.node.datapath != "ebpf" or machine_of(far.node) is not machine_of(switch))
        )
        for switch in switches
    }
    safe = not any(plain.values()) and all(map(_is_unhindered, switches))
    keep = {switch: safe if switch.offload is None else switch.offload for switch in switches}
    anywhere = any(keep.values()) or any(map(loose, switches))
    return {switch: Offloads(keep[switch], anywhere, plain[switch]) for switch in switches}


def _is_unhindered(switch: Any) -> bool:
    shaped = any(any(requested(end)[:3]) for _, *link in ends(switch) for end in link)
    return switch.datapath == "ebpf" and not switch.capture and not shaped
