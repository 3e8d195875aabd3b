"""Past Disco's paper: what each of its design's choices costs in state, and gains in stretch."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from disco_mn.experiments.plan import Experiment
from disco_mn.papers.disco import AS_MAP, ROUTER_MAP
from disco_mn.topology.graph import largest_component
from disco_mn.topology.load import TopologyLike, load_topology

NAME = "Frontier"
PAPERS = "the paper's"
_DEGREE = {"landmarks": "degree"}
CURVES: dict[str, dict[str, Mapping[str, object]]] = {
    "first_stretch": {
        "3": {"first_stretch": 3},
        "4": {"first_stretch": 4},
        "5": {"first_stretch": 5},
        "7": {},
    },
    "first_stretch, landmarks by degree": {"3": {"first_stretch": 3, **_DEGREE}, "7": _DEGREE},
    "vicinity": {"0.5": {"vicinity": 0.5}, "1": {}, "2": {"vicinity": 2}},
    "landmark_factor": {"0.5": {"landmark_factor": 0.5}, "1": {}, "2": {"landmark_factor": 2}},
    "s4": {"": {"protocol": "s4"}},
    "path-vector": {"": {"protocol": "path-vector"}},
}
"""The options of each point of each curve, under the words that are written beside it."""


def label_for(options: Mapping[str, object]) -> str:
    words = [f"{key}={value}" for key, value in options.items() if key != "protocol"]
    return " ".join(words) or str(options.get("protocol", PAPERS))


def experiments(
    full: bool,
    router_map: Path | None = None,
    as_map: Path | None = None,
    rocketfuel: Sequence[Path] = (),
) -> list[Experiment]:
    points = {
        label_for(options): options for curve in CURVES.values() for options in curve.values()
    }
    protocols = [
        {"protocol": "disco", **options, "label": label} for label, options in points.items()
    ]
    size = 16384 if full else 1024
    graphs: list[TopologyLike] = [f"{kind}:{size}" for kind in ("gnm", "barabasi", "geometric")]
    graphs += ["zoo:TataNld", *rocketfuel]
    graphs += [
        replace(largest_component(load_topology(file)), name=name)
        for name, file in ((AS_MAP, as_map), (ROUTER_MAP, router_map))
        if file
    ]
    asked = {"backend": "static", "detail": "brief", "pairs": 5000 if full else 2000}
    # One sweep a topology, so that its searches are shared between runs.
    return [Experiment(NAME, [graph], protocols, asked, range(1, 4)) for graph in graphs]
