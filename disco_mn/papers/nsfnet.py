"""The evaluation in §6 and §7 of Bak and Cobb, *Randomized Distance-Vector Routing Protocol*.

The paper does not say which nodes its connections join, so we try two patterns.
"""

from collections.abc import Mapping, Sequence
from typing import Any

from disco_mn.backends.base import Ability
from disco_mn.backends.registry import find_backend
from disco_mn.experiments.plan import Experiment

PATTERNS: dict[str, dict[str, list[str]]] = {
    "uniform": {},
    "hot spot": {"sources": ["2", "4", "5"], "sinks": ["9", "12", "13"]},
}
ADAPTIVE = {"protocol": "rdvrp", "adaptive": True, "label": "adaptive"}
PER_FLOW = {"protocol": "rdvrp", "per_flow": True, "label": "per flow"}
SLOWDOWNS = {"1 ms": 2, "10 ms": 1}
"""By the interval between messages. In real time, the heavier loads would fill two cores."""


def experiments(full: bool, backend: str = "emulate") -> list[Experiment]:
    seeds, can = range(1, 6) if full else range(1, 5), find_backend(backend).has

    def sweep(name: str, protocols: Sequence[str | Mapping[str, Any]], **more: Any) -> Experiment:
        parameters = {"backend": backend, "seconds": 50 if full else 2} | more
        if can(Ability.KERNEL) and "interval" in more:
            parameters["slowdown"] = SLOWDOWNS[more["interval"]]
        return Experiment(f"NSFNET, {name}", ["nsfnet"], protocols, parameters, seeds, "throughput")

    trio: list[str | Mapping[str, Any]] = ["dv", "rdvrp", ADAPTIVE]
    loads = {"1 ms": [1, 4, 7, 14], "10 ms": [14]}
    if full:
        loads = dict.fromkeys(loads, [1, 2, 4, 7, 8, 10, 12, 14])  # noqa: RUF024
    found = [
        sweep(f"{name}, {interval}", trio, interval=interval, connections=counts, **ends)
        for interval, counts in loads.items()
        for name, ends in PATTERNS.items()
    ]
    by_k = [{"protocol": "rdvrp", "k": k, "label": f"k = {k}"} for k in range(4)]
    found.append(sweep("several k", by_k, interval="1 ms", connections=7, **PATTERNS["hot spot"]))
    if can(Ability.TCP):
        found.append(
            sweep("one TCP flow", [*trio, PER_FLOW], connections=1, seconds=50 if full else 4)
        )
    return found
