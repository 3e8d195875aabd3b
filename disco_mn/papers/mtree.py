"""The evaluation in §3 and §4 of the MTree paper."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import msgspec

from disco_mn.backends.base import Ability
from disco_mn.backends.registry import find_backend
from disco_mn.experiments.plan import Experiment
from disco_mn.topology.load import TopologyLike, load_topology
from disco_mn.topology.model import Topology

PREFIX = "MTree, "
ACCESS_RATE, CORE_RATE = 10e6, 1e9


def experiments(
    full: bool, rocketfuel: Sequence[Path] = (), backend: str = "emulate"
) -> list[Experiment]:
    """List the sweeps. Only that of Fig. 11 uses ``backend``, and it is left out without TCP."""
    seeds = range(1, 32) if full else range(1, 4)

    def stores(name: str, topologies: Sequence[TopologyLike], trees: int) -> Experiment:
        both = [{"protocol": "mtree", "roots": how, "label": how} for how in ("degree", "random")]
        return Experiment(PREFIX + name, topologies, both, {"trees": trees}, seeds, "store")

    found = [
        stores("trees", [*rocketfuel, "barabasi:1000", "waxman:1000"], 300),
        stores("size", [f"barabasi:{n}" for n in range(100, 1001, 100)], 100),
        stores(
            "degree", [f"{k}:1000,{d}" for k in ("barabasi", "waxman") for d in (4, 8, 12, 16)], 200
        ),
    ]
    sizes = [f"barabasi:{n}" for n in (100, 1000, 5000)]
    found.append(
        Experiment(PREFIX + "look-ups", sizes, ["mtree"], {"lookups": 10_000}, seeds[:3], "store")
    )
    graphs = [*rocketfuel, *(f"barabasi:{n}" for n in (100, 200, 500, 1000, 2000, 5000))]
    found.append(Experiment(PREFIX + "Fig. 8", graphs, ["mtree"], {}, seeds[:3], "store"))
    uncached = {"trees": [1, 2, 5, 10, 20, 50, 100, 200], "cache": 0, "lookups": 10_000}
    found.append(
        Experiment(PREFIX + "Fig. 10", ["barabasi:200"], ["mtree"], uncached, seeds, "store")
    )
    if find_backend(backend).has(Ability.TCP):
        found += [_rows(flows, hops, full) for hops in (4, 12) for flows in (1, 4, 8, 16)]
    return found


def _rows(flows: int, hops: int, full: bool) -> Experiment:
    """Send a TCP flow along each row of a grid, through a slow link at either end."""
    variants: list[Any] = [
        {"protocol": "mtree", "label": "whole table", "trees": 0},
        {"protocol": "mtree", "label": "MTree"},
    ]
    ends = [[row * (hops + 1), row * (hops + 1) + hops] for row in range(flows)]
    load = {"flows": ends, "seconds": 30 if full else 2, "datapath": "python"}
    grid = _with_rates(load_topology(f"grid:{flows}x{hops + 1}"), hops + 1)
    return Experiment(PREFIX + "Fig. 11", [grid], variants, load, range(1, 4), "throughput")


def _with_rates(grid: Topology, columns: int) -> Topology:
    def rate(a: int, b: int) -> float:
        at_an_end = b == a + 1 and (a % columns == 0 or b % columns == columns - 1)
        return ACCESS_RATE if at_an_end else CORE_RATE

    links = [msgspec.structs.replace(k, rate=rate(int(k.a), int(k.b))) for k in grid.links]
    return replace(grid, links=links, drawn_by=None)
