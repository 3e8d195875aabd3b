"""The line formats of Internet maps and generators: Rocketfuel, CAIDA, BRITE and Matrix Market."""

import io
import re
from urllib.parse import unquote_plus

import numpy as np
import scipy.io

from disco_mn.topology.model import MAX_LINKS, MAX_NODES, Builder, Link, Node, Topology
from disco_mn.topology.source import Source
from disco_mn.topology.units import link_value, number

_CCH_ROUTER = re.compile(r"(\d+)\s+@(\S*).*?->(.*)")
_AS_REL = {"-1": "provider", "0": "peer", "1": "sibling", "2": "sibling"}
_SNAP_REL = {"-1": "customer", "1": "provider", "0": "peer", "2": "sibling"}


def read_cch(source: Source) -> Topology:
    """Lines with negative ids, and neighbours in braces, are outside the ISP."""
    builder = Builder(source.name, both_ways=True)
    with source.lines() as lines:
        for line in lines:
            if line.startswith("-"):
                continue
            if not (match := _CCH_ROUTER.match(line)):
                raise ValueError("expected a router, like '7 @Oslo (1) -> <8> =name r0'")
            place = None if match[2] in ("T", "?", "") else unquote_plus(match[2])
            builder.add_node(Node(match[1], place))
            for neighbour in re.findall(r"<(\d+)>", match[3]):
                builder.add_link(Link(match[1], neighbour))
    return builder.build()


def read_intra(source: Source) -> Topology:
    """Only the file's name tells latencies from weights."""
    builder = Builder(source.name, both_ways=True)
    key = "delay" if "latenc" in source.name.lower() else "cost"
    if key == "cost" and "weight" not in source.name.lower():
        builder.notices.append(
            "read the values as costs; for delays, name the file latencies.intra"
        )
    with source.lines() as lines:
        for line in lines:
            a, b, text = _fields(line.split(), 3, "from to value")
            value = link_value(key, text, "ms")
            builder.add_link(Link(a, b, delay=value) if key == "delay" else Link(a, b, value))
    return builder.build()


def read_relationships(source: Source) -> Topology:
    """CAIDA's as-rel, and SNAP's version of it, in which -1 means the opposite."""
    snap = "|" not in source.first_line()
    builder, meanings = Builder(source.name, both_ways=snap), _SNAP_REL if snap else _AS_REL
    with source.lines() as lines:
        for line in lines:
            words = line.split() if snap else line.split("|")
            a, b, code = _fields([word.strip() for word in words[:3]], 3, "AS|AS|relationship")
            if code not in meanings:
                raise ValueError(f"{code!r} is no relationship; expected -1, 0, 1 or 2")
            builder.add_link(Link(a, b, relation=meanings[code]))
    return builder.build()


def read_brite(source: Source) -> Topology:
    builder, section = Builder(source.name), ""
    with source.lines() as lines:
        for line in lines:
            if line.startswith(("Nodes:", "Edges:")):
                section = line[:5]
            elif section == "Nodes":
                node, x, y = _fields(line.split()[:3], 3, "id x y ...")
                builder.add_node(Node(node, position=(number(x), number(y))))
            elif section == "Edges":
                _, a, b, km, ms, mbit = _fields(
                    line.split()[:6], 6, "id from to length delay rate ..."
                )
                # BRITE writes -1 for the delay of links between ASes.
                delay = None if number(ms) == -1 else link_value("delay", ms, "ms")
                length, rate = link_value("length", km, "km"), link_value("rate", mbit, "Mbit/s")
                builder.add_link(Link(a, b, length=length, rate=rate, delay=delay))
    return builder.build()


def read_matrix_market(source: Source) -> Topology:
    """Nodes are numbered from 1, as in the file. Any values are costs."""
    data = source.text.lstrip().encode()
    rows, columns, entries, layout, field, _ = scipy.io.mminfo(io.BytesIO(data))
    if rows != columns or layout != "coordinate" or field == "complex":
        raise ValueError("a graph is a square matrix of real numbers, in coordinate form")
    if rows > MAX_NODES or entries > min(2 * MAX_LINKS, len(data)):
        raise ValueError(
            f"it declares {rows:,} nodes and {entries:,} entries: too many, or cut short"
        )
    matrix = scipy.io.mmread(io.BytesIO(data))
    builder, ids = Builder(source.name, both_ways=True), [str(n) for n in range(1, rows + 1)]
    for node in ids:
        builder.add_node(Node(node))
    # SciPy appends the mirror image of a symmetric matrix to the entries that were written.
    costs = (
        [None] * entries
        if field == "pattern"
        else matrix.data[:entries].astype(np.float64).tolist()
    )
    for a, b, cost in zip(
        matrix.row[:entries].tolist(), matrix.col[:entries].tolist(), costs, strict=True
    ):
        builder.add_link(Link(ids[a], ids[b], None if a == b else cost))
    return builder.build()


def _fields(words: list[str], count: int, shape: str) -> list[str]:
    if len(words) != count or not all(words):
        raise ValueError(f"expected '{shape}'")
    return words
