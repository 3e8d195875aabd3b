"""Every protocol on the same graphs and pairs, for one chart of state against stretch."""

from disco_mn.experiments.plan import Experiment
from disco_mn.protocols.registry import BUILT_IN


def experiments(full: bool, backend: str = "simulate") -> list[Experiment]:
    graphs = [f"{kind}:{1024 if full else 256}" for kind in ("gnm", "barabasi")]
    run = {"backend": backend, "metric": "hops", "pairs": 1000}
    return [Experiment("Rivals", graphs, list(BUILT_IN), run, range(1, 4) if full else [1])]
