"""Every file format, and which one a file has: as given, by its name, or by its content."""

import re
from collections.abc import Collection, Mapping
from dataclasses import replace

from disco_mn.errors import InputError, unknown
from disco_mn.topology.mobility.formats import formats_that_fit
from disco_mn.topology.mobility.readers.table import table_of
from disco_mn.topology.model import Topology
from disco_mn.topology.options import ENDS, Options
from disco_mn.topology.readers import (
    adjacency,
    brite,
    caida,
    containerlab,
    dot,
    gexf,
    gml,
    graphml,
    inet,
    kathara,
    konect,
    matrix,
    matrix_market,
    meshviewer,
    miniedit,
    minindn,
    native,
    ndnsim,
    netjson,
    netlab,
    node_link,
    p4,
    pajek,
    repetita,
    rocketfuel,
    sndlib,
    table,
)
from disco_mn.topology.readers.draft import Draft
from disco_mn.topology.reading import Format
from disco_mn.topology.source import Source

_YAML, _JSON, _CSV = (".yaml", ".yml"), (".json", ".mn"), (".csv", ".tsv")
_PLAIN = ("", ".txt", ".edges", ".edgelist", ".el", ".dat")

# The first that fits is taken. If none does, then the last with the file's ending.
FORMATS: dict[str, Format[Draft]] = {
    "matrix-market": Format(matrix_market.read, matrix_market.fits, (".mtx",)),
    "graphml": Format(graphml.read, graphml.fits, (".graphml",)),
    "gexf": Format(gexf.read, gexf.fits, (".gexf",)),
    "sndlib-xml": Format(sndlib.read_xml, sndlib.fits_xml),
    "sndlib": Format(sndlib.read, sndlib.fits),
    "p4": Format(p4.read, p4.fits, _JSON),
    "miniedit": Format(miniedit.read, miniedit.fits, _JSON),
    "netjson": Format(netjson.read, netjson.fits, _JSON),
    "meshviewer": Format(meshviewer.read, meshviewer.fits, _JSON),
    "node-link": Format(node_link.read, node_link.fits, _JSON),
    "brite": Format(brite.read, brite.fits, (".brite",)),
    "dot": Format(dot.read, dot.fits, (".dot", ".gv")),
    "gml": Format(gml.read, gml.fits, (".gml",)),
    "containerlab": Format(containerlab.read, containerlab.fits, _YAML),
    "netlab": Format(netlab.read, netlab.fits, _YAML),
    "yaml": Format(native.read, native.fits, _YAML),
    "mini-ndn": Format(minindn.read, minindn.fits),
    "kathara": Format(kathara.read, kathara.fits),
    "rocketfuel": Format(rocketfuel.read_map, rocketfuel.fits_map, (".cch",)),
    "rocketfuel-weights": Format(rocketfuel.read_weights, rocketfuel.fits_weights, (".intra",)),
    "as-rel": Format(caida.read, caida.fits),
    "repetita": Format(repetita.read, repetita.fits),
    "ndnsim": Format(ndnsim.read, ndnsim.fits),
    "pajek": Format(pajek.read, pajek.fits, (".paj",)),
    "konect": Format(konect.read, konect.fits),
    "adjacency-list": Format(adjacency.read, endings=(".adjlist",)),
    "adjacency-matrix": Format(matrix.read, matrix.fits, _CSV),
    "inet": Format(inet.read, inet.fits, (".inet",)),
    "csv": Format(table.read, endings=_CSV),
    "edge-list": Format(table.read),
}
TABLE_FORMATS = ("csv", "edge-list")


def read_topology(source: Source) -> Topology:
    return read_source(source, Draft(source.name, source.options))


def read_source(
    source: Source,
    draft: Draft,
    formats: Mapping[str, Format[Draft]] = FORMATS,
    allowed: Collection[str] = FORMATS,
) -> Topology:
    with source.blamed():
        if (name := format_of(source, formats)) not in allowed:
            raise ValueError(f"its format is {name}; give one of {', '.join(allowed)}")
        _check_options(name, source.options)
        if name in TABLE_FORMATS:
            _refuse_trace(source)
        formats[name].read(source, draft)
        source.check_comments(draft.nodes)
        topology = draft.build()
    notices = (*source.notices, *topology.notices)
    return replace(topology, notices=notices, read_as=draft.read_as(name, source))


def format_of(source: Source, formats: Mapping[str, Format[Draft]] = FORMATS) -> str:
    options, suffix = source.options, source.suffix
    if options.format:
        if options.format not in formats:
            raise InputError(unknown("format", options.format, formats), "format", options.format)
        return options.format
    if suffix == ".py":
        raise source.error(f"it is a script; to run it, name its Topo, as in {source.path}:NAME")
    by_ending = [name for name, found in formats.items() if suffix in found.endings]
    for name in by_ending or formats:
        if formats[name].fits(source):
            return name
    if by_ending:
        return by_ending[-1]
    if suffix in _PLAIN or re.match(r"out\.", source.inner_name):  # The latter are KONECT's.
        return "edge-list"
    _refuse_trace(source)
    raise source.error(f"its format is unknown; give --format, one of {', '.join(formats)}")


def _refuse_trace(source: Source) -> None:
    """Rows of a trace can pass for links. Under a header, they may be meant to."""
    options = source.options
    if options.format or options.columns or options.header is not None:
        return
    if (found := formats_that_fit(source)) and not table_of(source).header:
        raise source.error(
            f"it is a trace of movement ({found[0]}); give it to 'mobility --movement', or if its "
            "rows are links, give --format csv"
        )


def _check_options(name: str, options: Options) -> None:
    with_header = (*TABLE_FORMATS, "adjacency-matrix", "adjacency-list")
    if options.header is not None and name not in with_header:
        raise ValueError(f"a file in the format {name} has no header; leave that option out")
    if options.columns.keys() & ENDS and name not in TABLE_FORMATS:
        raise ValueError(
            f"the format {name} fixes the ends; name only attributes, as in --columns cost=NAME"
        )
