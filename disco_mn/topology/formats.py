"""Which reader a file needs: by its name, or failing that by its content."""

import re
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from disco_mn.errors import InputError
from disco_mn.topology.model import Topology
from disco_mn.topology.readers import graphs, maps
from disco_mn.topology.readers.mininet import from_miniedit
from disco_mn.topology.readers.native import read_yaml
from disco_mn.topology.readers.table import read_table
from disco_mn.topology.source import Source

Reader = Callable[[Source], Topology]


def _read_json(source: Source) -> Topology:
    data = graphs.load_json(source)
    return (from_miniedit if "switches" in data else graphs.from_node_link)(data, source.name)


_BY_SUFFIX: dict[str, Reader] = {
    ".yaml": read_yaml,
    ".yml": read_yaml,
    ".graphml": graphs.read_graphml,
    ".gml": graphs.read_gml,
    ".json": _read_json,
    ".mn": _read_json,
    ".cch": maps.read_cch,
    ".intra": maps.read_intra,
    ".brite": maps.read_brite,
    ".mtx": maps.read_matrix_market,
    ".csv": read_table,
    ".tsv": read_table,
}
_BY_CONTENT: dict[str, Reader] = {
    r"\A\s*%%MatrixMarket": maps.read_matrix_market,
    r"<graphml\b": graphs.read_graphml,
    r"\A\s*\{": _read_json,
    r"\A\s*Topology:\s*\(": maps.read_brite,
    r"^[ \t]*graph\s*\[": graphs.read_gml,
    r"^(links|nodes):": read_yaml,
    r"^\d+\s+@.*->": maps.read_cch,
    r"^\d+\|\d+\|(-1|0)\b": maps.read_relationships,
    r"^#\s*FromNodeId\s+ToNodeId\s+Relationship": maps.read_relationships,
}
_PLAIN_SUFFIXES = ("", ".txt", ".edges", ".edgelist", ".el", ".dat")
_SNIFFED = 1 << 18


def read_file(path: Path) -> Topology:
    source = Source.read(path)
    try:
        topology = _reader_for(source)(source)
    except InputError:
        raise
    except (ValueError, OverflowError) as error:
        raise source.error(error) from None
    return replace(topology, notices=(*source.notices, *topology.notices))


def _reader_for(source: Source) -> Reader:
    if source.suffix in _BY_SUFFIX:
        return _BY_SUFFIX[source.suffix]
    start = source.text[:_SNIFFED]
    for pattern, reader in _BY_CONTENT.items():
        if re.search(pattern, start, re.MULTILINE):
            return reader
    if source.suffix in _PLAIN_SUFFIXES:
        return read_table
    raise source.error(
        f"its format is unknown; give it one of the endings {' '.join(_BY_SUFFIX)}, "
        "or .txt for an edge list"
    )
