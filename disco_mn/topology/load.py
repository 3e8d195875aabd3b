"""From whatever names a topology to the topology itself."""

import os
from dataclasses import replace
from importlib.resources import files
from pathlib import Path

from disco_mn.errors import InputError, unknown
from disco_mn.topology.generators import GENERATORS, generate
from disco_mn.topology.model import Topology
from disco_mn.topology.readers.graphs import TOPOHUB_GROUPS, read_graphml, read_topohub
from disco_mn.topology.readers.native import read_yaml
from disco_mn.topology.source import Source

TopologyLike = Topology | str | os.PathLike[str]

_READERS = {".yaml": read_yaml, ".yml": read_yaml, ".graphml": read_graphml}


def bundled() -> dict[str, Path]:
    folder = Path(str(files("disco_mn.topologies")))
    return {path.stem: path for path in sorted(folder.glob("*.yaml"))}


def load_topology(topology: TopologyLike, seed: int = 0) -> Topology:
    """Load a file, a bundled name, a TopoHub name or a generator. ``seed`` is for generators."""
    if isinstance(topology, Topology):
        return topology
    spec = os.fspath(topology)
    kind, colon, rest = spec.partition(":")
    if spec in bundled() and not Path(spec).is_file():
        return _read(bundled()[spec])
    if os.path.lexists(spec) or "/" in kind or (not colon and "." in spec):
        return _read(Path(spec))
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


def _read(path: Path) -> Topology:
    source = Source.read(path)
    reader = _READERS.get(path.suffix.lower())
    if reader is None:
        raise source.error(unknown("file type", path.suffix, _READERS))
    topology = reader(source)
    return replace(topology, notices=(*source.notices, *topology.notices))
