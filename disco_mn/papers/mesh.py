"""Disco beside real daemons, in the scenarios of Moritz Warning's meshnet-lab, and in orbit.

The scenarios follow the descriptions of its tests convergence1, scalability1 and mobility2.
docs/mobility.md says how ours differ. A last sweep compares the protocols at equal cost.
"""

from collections.abc import Mapping, Sequence
from typing import Any

from disco_mn.experiments.plan import Experiment
from disco_mn.protocols.base import Settings
from disco_mn.protocols.registry import BUILT_IN

HELLO = int(Settings().hello)
OURS = ["disco", "path-vector"]
BABELD = {"protocol": "babeld", "hello": 0.8, "smoothing": 0}
OSPF = {"protocol": "ospf", "hello": 1, "dead": 3, "retransmit": 2}
"""These two notice a silent link in about 3 s, as ours do, and wait no longer than they must."""
RARE_UPDATES = {"update": 60}
"""babeld's manual advises this where little is lost. It saves most of babeld's traffic."""
TUNED = [own | {"label": f"{own['protocol']}, tuned"} for own in (BABELD, OSPF)]
SPARING = BABELD | RARE_UPDATES | {"label": "babeld, tuned, update 60 s"}
APART = {"processes": "each"}
"""Daemons cannot share a process, so beside them our routers do not."""
DEFAULTS = ["babeld", "ospf"]
STEP_SECONDS, SETTLED_SECONDS = 17, 2
"""meshnet-lab waits 15 s after each step, and pings for 2 s."""

Protocols = Sequence[str | Mapping[str, Any]]


def experiments(full: bool) -> list[Experiment]:
    def sweep(
        name: str, graphs: list[str], protocols: Protocols, kind: str = "mobility", /, **given: Any
    ) -> Experiment:
        given = given if "backend" in given else given | APART
        return Experiment(f"Mesh, {name}", graphs, protocols, given, [1], kind)

    def shapes(side: int) -> list[str]:
        return [f"line:{side**2}", f"grid:{side}x{side}", f"tree:{side**2}"]

    everyone: Protocols = [*OURS, *TUNED, SPARING, *DEFAULTS, "yggdrasil"]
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
    jumps |= {"seconds": STEP_SECONDS * len(steps), "warm_up": 30}
    orbits = {"ground": 8, "speedup": 30, "delays": False, "seconds": 200 if full else 24}
    # Without a warm-up, a run waits for convergence. babeld's defaults would take many minutes.
    settling = 60 if full else None
    side_by_side = {"metric": "hops", "pairs": 500}
    graph = ["geometric:100"]
    # An emulation of this size would otherwise space out its hellos.
    disco, vector = ({"protocol": name, "hello": HELLO, "label": name} for name in OURS)
    # babeld would hesitate for many minutes on its way to the same tables.
    unhesitating = {"protocol": "babeld", "smoothing": 0, "label": "babeld"}
    resting: Protocols = [vector, unhesitating, *TUNED, "yggdrasil"]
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
            warm_up=settling,
            seconds=300 if full else 16,
            **rest,
        ),
        sweep("mobility", ["line:50"], everyone, **jumps),
        sweep("constellation", ["walker:8x10,1200,80"], some, warm_up=settling, **orbits),
        # Each is left idle for whole rounds of its own periodic messages.
        sweep("at rest", graph, [disco], "stretch", idle=120, **side_by_side),
        sweep("at rest", graph, resting, "stretch", idle=32, **side_by_side),
        sweep("at rest", graph, [SPARING, "ospf"], "stretch", idle=60, **side_by_side),
        sweep("at rest", graph, others, "stretch", idle=120, backend="simulate", **side_by_side),
        sweep(
            "mobility",
            ["line:50"],
            [p for p in others if p != "mtree"],
            backend="simulate",
            **jumps,
        ),
        *_at_equal_cost(full),
    ]


def _at_equal_cost(full: bool) -> list[Experiment]:
    """Sweep each protocol's detection time under the same movement. A bare name is its defaults."""

    def point(base: Mapping[str, Any], **timers: float) -> dict[str, object]:
        words = ", ".join(f"{key} {value:g} s".replace("_", " ") for key, value in timers.items())
        return {**base, **timers, "label": f"{base['protocol']}, {words}"}

    with_bfd = OSPF | {"bfd": True, "bfd_multiplier": 3}
    converging: Protocols = [
        *OURS,
        *(point({"protocol": "disco"}, hello=hello) for hello in (4, 0.6, 0.15)),
        *(point({"protocol": "path-vector"}, hello=hello) for hello in (0.6, 0.15)),
        *(point(BABELD | RARE_UPDATES, hello=hello) for hello in (2, 0.8, 0.3, 0.1)),
        "ospf",
        *(point(OSPF, hello=hello, dead=dead) for hello, dead in ((2, 6), (1, 2))),
        *(point(with_bfd, bfd_interval=interval) for interval in (0.3, 0.1)),
        "yggdrasil",
    ]
    moving = {"changes": "silent", "seconds": 300 if full else 30} | APART
    name, graph, seeds = "Mesh, at equal cost", ["line:50"], range(1, 11 if full else 4)
    return [
        Experiment(name, graph, converging, moving, seeds, "mobility"),
        # With its defaults, babeld has every route long before it has settled on the shortest.
        Experiment(name, graph, ["babeld"], moving | {"warm_up": 20}, seeds, "mobility"),
    ]
