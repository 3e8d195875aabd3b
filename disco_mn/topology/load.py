"""From whatever names a topology to the topology itself."""

import os
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from importlib.resources import files
from pathlib import Path
from typing import Any

import networkx as nx

from disco_mn.collector import collector_paused
from disco_mn.errors import InputError, unknown
from disco_mn.progress import Progress
from disco_mn.topology.formats import read_topology
from disco_mn.topology.generators import GENERATORS, generate
from disco_mn.topology.model import Topology
from disco_mn.topology.options import Options
from disco_mn.topology.readers.graphs import from_networkx
from disco_mn.topology.readers.mininet import from_topo
from disco_mn.topology.readers.topohub import TOPOHUB_GROUPS, read_topohub
from disco_mn.topology.script import SPELLING, topo_in
from disco_mn.topology.source import Source

SLOW_BYTES = 10_000_000

TopologyLike = Topology | str | os.PathLike[str] | Any
"""The last stands for a NetworkX graph, a Mininet ``Topo``, or a file with its options."""


def bundled() -> dict[str, Path]:
    folder = Path(str(files("disco_mn.topologies")))
    return {path.stem: path for path in sorted(folder.glob("*.yaml"))}


def is_generator(spec: str) -> bool:
    """A file of that name comes first."""
    return spec.partition(":")[0] in GENERATORS and not os.path.lexists(spec)


@collector_paused()
def load_topology(
    topology: TopologyLike, seed: int = 0, progress: Progress | None = None, **reading: Any
) -> Topology:
    """Load a file, a name, a generator or another library's graph. ``seed`` is for generators.

    ``reading`` are a file's :class:`Options`. They may also come in a mapping, beside ``file``.
    """
    if source := source_of(topology, progress, **reading):
        return read_topology(source)
    if isinstance(topology, Mapping):
        topology = {**topology, **reading}["file"]
    if isinstance(topology, Topology):
        return topology
    if isinstance(topology, str | os.PathLike):
        return _named(os.fspath(topology), seed, progress or Progress())
    return _convert(topology)


def source_of(topology: TopologyLike, progress: Progress | None, **reading: Any) -> Source | None:
    """Open the file that ``topology`` names, with its options. Returns None if it names none."""
    if isinstance(topology, Mapping):
        reading = {**topology, **reading}
        if not isinstance(topology := reading.pop("file", None), str | os.PathLike):
            raise InputError("options for reading need a file, as in {file: a.csv, header: true}")
    options = Options.parse(reading)
    if isinstance(topology, str | os.PathLike) and _is_file(spec := os.fspath(topology)):
        with suppress(OSError):  # The reader says what is wrong.
            if progress and Path(spec).stat().st_size > SLOW_BYTES:
                progress.stage(f"Reading {spec}")
        return Source.read(Path(spec), options)
    if options != Options():
        raise InputError(f"{topology} is no file, so leave out the options for reading one")
    return None


def _is_file(spec: str) -> bool:
    kind, colon, _ = spec.partition(":")
    if spec in bundled():
        return Path(spec).is_file()
    like_a_path = "/" in kind or (not colon and "." in spec)
    return os.path.lexists(spec) or (like_a_path and not SPELLING.fullmatch(spec))


def _named(spec: str, seed: int, progress: Progress) -> Topology:
    kind, colon, rest = spec.partition(":")
    if is_generator(spec):
        return generate(kind, rest, seed, progress)
    if spec in bundled():
        return read_topology(Source.read(bundled()[spec]))
    if script := SPELLING.fullmatch(spec):
        topo = topo_in(Path(script["file"]), script["name"], script["arguments"])
        return replace(_convert(topo), name=script["name"] + (script["arguments"] or ""))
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
