"""Disco beside real daemons, in the scenarios of Moritz Warning's meshnet-lab, and in orbit.

The scenarios follow the descriptions of its tests convergence1, scalability1 and mobility2.
docs/mobility.md says how ours differ.
"""

from collections.abc import Mapping, Sequence
from typing import Any

from disco_mn.experiments.plan import Experiment
from disco_mn.protocols.base import Settings
from disco_mn.protocols.registry import BUILT_IN

HELLO = int(Settings().hello)
OURS = ["disco", "path-vector"]
TUNED = [
    {"protocol": name, "hello": HELLO, "label": f"{name}, tuned"} for name in ("babeld", "ospf")
]
DEFAULTS = ["babeld", "ospf"]
STEP_SECONDS, SETTLED_SECONDS = 17, 2
"""meshnet-lab waits 15 s after each step, and pings for 2 s."""

Protocols = Sequence[str | Mapping[str, Any]]


def experiments(full: bool) -> list[Experiment]:
    def sweep(
        name: str, graphs: list[str], protocols: Protocols, kind: str = "mobility", /, **given: Any
    ) -> Experiment:
        return Experiment(f"Mesh, {name}", graphs, protocols, given, [1], kind)

    def shapes(side: int) -> list[str]:
        return [f"line:{side**2}", f"grid:{side}x{side}", f"tree:{side**2}"]

    everyone: Protocols = [*OURS, *TUNED, *DEFAULTS, "yggdrasil"]
    some: Protocols = everyone if full else [*OURS, *TUNED, "yggdrasil"]
    others = [name for name in BUILT_IN if name not in OURS]
    pings = {"fresh": True, "pairs": 10, "interval": "100 ms"}  # 200 in 2 s, between random pairs.
    rest = {"movement": "still", "fresh": True, "pairs": 1, "interval": "1 s"}
    sizes = (
        [g for side in (7, 10, 14) for g in shapes(side)] if full else ["grid:7x7", "grid:14x14"]
    )
    steps = [f"{metres} m" for metres in (range(50, 401, 50) if full else (50, 200, 400))]
    steps = [step for step in steps for _ in range(6 if full else 1)]
    jumps = {"movement": "steps", "steps": steps, "changes": "silent", **pings}
    jumps |= {"seconds": STEP_SECONDS * len(steps), "warm_up": 30 if full else 20}
    orbits = {"ground": 8, "speedup": 30, "delays": False, "seconds": 200 if full else 24}
    side_by_side = {"metric": "hops", "pairs": 500}
    graph = ["geometric:100"]
    # An emulation of this size would otherwise space out its hellos.
    disco, vector = ({"protocol": name, "hello": HELLO, "label": name} for name in OURS)
    # babeld would hesitate for many minutes on its way to the same tables.
    unhesitating: Protocols = [
        {"protocol": "babeld", "smoothing": 0, "label": "babeld"},
        {**TUNED[0], "smoothing": 0},
    ]
    resting: Protocols = [vector, *unhesitating, "ospf", TUNED[1], "yggdrasil"]
    return [
        sweep(
            "convergence",
            shapes(10 if full else 7),
            some,
            movement="still",
            warm_up=0,
            seconds=60 if full else 15,
            **pings,
        ),
        sweep(
            "scalability",
            sizes,
            some,
            warm_up=60 if full else 20,
            seconds=300 if full else 16,
            **rest,
        ),
        sweep("mobility", ["line:50"], everyone, **jumps),
        sweep("constellation", ["walker:8x10,1200,80"], some, warm_up=15, **orbits),
        # Each is left idle for whole rounds of its own periodic messages.
        sweep("at rest", graph, [disco], "stretch", idle=120, **side_by_side),
        sweep("at rest", graph, resting, "stretch", idle=32, **side_by_side),
        sweep("at rest", graph, others, "stretch", idle=120, backend="simulate", **side_by_side),
        sweep(
            "mobility",
            ["line:50"],
            [p for p in others if p != "mtree"],
            backend="simulate",
            **jumps,
        ),
    ]
