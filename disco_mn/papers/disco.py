"""The evaluation in §5 of Singla et al., *Scalable Routing on Flat Names*."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from disco_mn.experiments.plan import Experiment
from disco_mn.protocols.disco.shortcuts import SHORTCUTS
from disco_mn.topology.graph import largest_component
from disco_mn.topology.load import TopologyLike, load_topology

PREFIX = "Disco, "
ROUTER_MAP, AS_MAP = "router map", "AS map"
COMPACT = ("disco", "nddisco", "s4")


def experiments(
    full: bool, router_map: Path | None = None, as_map: Path | None = None
) -> list[Experiment]:
    seeds = range(1, 6) if full else range(1, 4)

    def sweep(
        name: str,
        topologies: Sequence[TopologyLike],
        protocols: Sequence[str | Mapping[str, Any]],
        **more: Any,
    ) -> Experiment:
        parameters = {"backend": "static", "detail": "brief", "pairs": 5000 if full else 500} | more
        return Experiment(PREFIX + name, topologies, protocols, parameters, seeds)

    files = {ROUTER_MAP: router_map, AS_MAP: as_map}
    maps = {
        name: replace(largest_component(load_topology(file)), name=name)
        for name, file in files.items()
        if file
    }
    strategies = [{"protocol": "disco", "shortcut": name, "label": name} for name in SHORTCUTS]
    by_degree = {"protocol": "disco", "landmarks": "degree", "label": "degree landmarks"}
    fingers = [{"protocol": "disco", "fingers": n, "label": f"disco, fingers {n}"} for n in (1, 3)]
    errors = [{"protocol": "disco", "n_error": e / 100, "label": f"{e}%"} for e in (0, 40, 60)]
    small = ["gnm:1024", "geometric:1024"]
    # One sweep a topology, so that its vicinities are worked out once.
    found = [
        sweep("Figs. 2, 3, 6 and 7", [large], [*strategies, by_degree, "nddisco", "s4"])
        for large in ("geometric:16384", "gnm:16384", *maps.values())
    ]
    found += [
        sweep("Figs. 4 and 5", small, [*COMPACT, "vrr", "path-vector"], pairs="each"),
        sweep("Fig. 9", [f"geometric:{2**k}" for k in range(10, 15)], COMPACT),
        sweep("errors in n", small[:1], errors, pairs=50_000 if full else 5000),
    ]
    if AS_MAP in maps:
        found.append(sweep("Fig. 10", [maps[AS_MAP]], ["disco", "s4", "path-vector"], pairs="each"))
    sizes = [f"gnm:{n}" for n in (64, 128, 256, *[512, 1024] * full)]
    running = {"backend": "simulate", "pairs": 1}
    found.append(sweep("Fig. 8", sizes, [*fingers, "nddisco", "s4", "path-vector"], **running))
    found.append(sweep("fingers", small[:1], fingers, **running))
    # Each of these costs a minute or more, so by default they run with one seed.
    costly = (PREFIX + "fingers", PREFIX + "Fig. 10")
    return [e if full or e.name not in costly else replace(e, seeds=[1]) for e in found]
