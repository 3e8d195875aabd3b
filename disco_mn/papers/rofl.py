"""ROFL's stretch, join cost and repair cost, the three measures that §2 of its paper names."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from disco_mn.experiments.plan import Experiment

PREFIX = "ROFL, "


def experiments(
    full: bool, rocketfuel: Sequence[Path] = (), as_map: Path | None = None
) -> list[Experiment]:
    seeds = range(1, 6) if full else range(1, 4)
    domains: list[Path | str] = [*rocketfuel] or ["barabasi:100"]
    size = {"hosts": 10_000 if full else 1000}
    caches = size | {"cache": [0, 4, 16, 64, 256, 1024, *[4096, 16384] * full], "samples": 1}
    groups = [{"protocol": "rofl", "successors": n, "label": f"groups of {n}"} for n in (1, 2, 4)]
    ephemeral = {"protocol": "rofl", "ephemeral": True, "label": "ephemeral hosts"}
    rivals: list[Any] = [*groups, ephemeral, "vrr", "disco"]
    found = [
        Experiment(PREFIX + "cache size", domains, ["rofl"], caches, seeds, "membership"),
        Experiment(
            PREFIX + "joins and repairs",
            domains,
            rivals,
            size | {"samples": 5},
            seeds,
            "membership",
        ),
    ]
    if as_map:
        variants: list[Any] = [
            *({"protocol": "rofl", "finger_bits": b, "label": f"{b}-bit digits"} for b in (1, 4)),
            {"protocol": "rofl", "scoped": False, "label": "4-bit digits, unscoped"},
        ]
        run = {"backend": "static", "detail": "brief", "pairs": 5000 if full else 1000}
        found.append(
            Experiment(PREFIX + "between domains", [as_map], variants, run, seeds if full else [1])
        )
    return found
