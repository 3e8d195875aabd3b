"""From whatever names a topology to the topology itself."""

import os
from importlib.resources import files
from pathlib import Path
from typing import Any

import networkx as nx

from disco_mn.collector import collector_paused
from disco_mn.errors import InputError, unknown
from disco_mn.topology.formats import read_file
from disco_mn.topology.generators import GENERATORS, generate
from disco_mn.topology.model import Topology
from disco_mn.topology.readers.graphs import TOPOHUB_GROUPS, from_networkx, read_topohub
from disco_mn.topology.readers.mininet import from_topo

TopologyLike = Topology | str | os.PathLike[str] | Any
"""The last stands for a NetworkX graph or a Mininet ``Topo``."""


def bundled() -> dict[str, Path]:
    folder = Path(str(files("disco_mn.topologies")))
    return {path.stem: path for path in sorted(folder.glob("*.yaml"))}


@collector_paused()
def load_topology(topology: TopologyLike, seed: int = 0) -> Topology:
    """Load a file, a name, a generator or another library's graph. ``seed`` is for generators."""
    if isinstance(topology, Topology):
        return topology
    if not isinstance(topology, str | os.PathLike):
        return _convert(topology)
    spec = os.fspath(topology)
    kind, colon, rest = spec.partition(":")
    if spec in bundled() and not Path(spec).is_file():
        return read_file(bundled()[spec])
    if os.path.lexists(spec) or "/" in kind or (not colon and "." in spec):
        return read_file(Path(spec))
    if kind in GENERATORS:
        return generate(kind, rest, seed)
    if kind in TOPOHUB_GROUPS:
        return read_topohub(kind, rest)
    if colon:
        raise InputError(unknown("generator or collection", kind, [*GENERATORS, *TOPOHUB_GROUPS]))
    raise InputError(
        f"{unknown('topology', spec, bundled())} (or give a file, or a name like zoo:Geant2012 or "
        "ring:64)"
    )


def _convert(graph: Any) -> Topology:
    try:
        if isinstance(graph, nx.Graph):
            return from_networkx(graph, graph.name or "graph")
        if hasattr(graph, "isSwitch"):
            return from_topo(graph)
    except ValueError as error:
        raise InputError(error) from None
    raise InputError(f"{graph!r} is no topology; give a name, a file, a NetworkX graph or a Topo")
