"""The evaluation in §3 and §4 of the MTree paper."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from disco_mn.experiments.sweep import Experiment
from disco_mn.topology.load import TopologyLike

PREFIX = "MTree, "
FLOWS, HOPS = 4, 11


def experiments(
    full: bool, rocketfuel: Sequence[Path] = (), backend: str = "emulate"
) -> list[Experiment]:
    """Only the end-to-end part has a backend, and it is left out unless that is emulate."""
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
    if backend == "emulate":
        stored: dict[str, dict[str, Any]] = {
            "whole table": {"trees": 0},
            "MTree": {},
            "MTree, no cache": {"cache": 0},
        }
        variants = [{"protocol": "mtree", "label": label, **how} for label, how in stored.items()]
        rows = [[row * (HOPS + 1), row * (HOPS + 1) + HOPS] for row in range(FLOWS)]
        load = {"flows": rows, "seconds": 30 if full else 3, "datapath": "python"}
        grid = [f"grid:{FLOWS}x{HOPS + 1}"]
        found.append(
            Experiment(PREFIX + "end to end", grid, variants, load, seeds[:3], "throughput")
        )
    return found
