"""The bytes of a store, format 1: a header, the node ids, then arrays that are read in place."""

import json
import struct
import sys
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple
from zlib import crc32

MAGIC = b"discoMT\n"
FORMAT = 1
MAX_NODES = 0x7FFF
_START = struct.Struct("<8sII")
_SIZES = struct.Struct("<11Q")
_CODES = "ihhhihih"
_ALIGN = 8

Edge = tuple[str, str]


class Arrays(NamedTuple):
    """The arrays that make up a store: the graph, the trees and the paths that they miss."""

    starts: Any
    neighbours: Any
    """The graph: those of node v are ``neighbours[starts[v]:starts[v + 1]]``, in rising order."""
    parents: Any
    depths: Any
    rows: Any
    targets: Any
    """The pairs of the negative cache, laid out like the graph. Each is under its smaller node."""
    places: Any
    inner: Any
    """The nodes between the ends of each of those pairs."""


def adjacency(nodes: Sequence[str], links: Iterable[Edge]) -> list[list[int]]:
    number = {node: at for at, node in enumerate(nodes)}
    rows: list[set[int]] = [set() for _ in nodes]
    for a, b in links:
        if a != b:
            rows[number[a]].add(number[b])
            rows[number[b]].add(number[a])
    return list(map(sorted, rows))


def pack(nodes: list[str], trees: int, table_words: int, arrays: Arrays) -> bytes:
    parts = [json.dumps(nodes).encode(), *(array.tobytes() for array in arrays)]
    padded = [part.ljust(_padded(len(part)), b"\0") for part in parts]
    body = b"".join([_SIZES.pack(trees, table_words, *map(len, parts)), *padded])
    return _START.pack(MAGIC, FORMAT, crc32(body)) + body


def table_size(size: int, arrays: Arrays, nodes: int, table_words: int) -> int:
    """Given the ``size`` and arrays of one store, the bytes of the same graph's with no trees."""
    pairs = nodes * (nodes - 1) // 2
    lengths = {"parents": 0, "depths": 0, "targets": pairs, "places": pairs + 1}
    for name, length in (lengths | {"inner": table_words - 2 * pairs}).items():
        part = getattr(arrays, name)
        size += _padded(length * part.itemsize) - _padded(part.nbytes)
    return size


def _padded(size: int) -> int:
    return size + -size % _ALIGN


def unpack(data: memoryview) -> tuple[list[str], int, int, Arrays]:
    """Invert :func:`pack` without copying the arrays, or raise ValueError."""
    if sys.byteorder != "little":
        raise ValueError("it needs a little-endian machine")
    if data[: len(MAGIC)] != MAGIC or len(data) < _START.size + _SIZES.size:
        raise ValueError("it is no MTree store")
    _, version, checksum = _START.unpack_from(data)
    if version != FORMAT:
        raise ValueError(f"it has format {version}, which needs a later disco-mn")
    if crc32(data[_START.size :]) != checksum:
        raise ValueError("it is damaged or cut short")
    trees, table_words, *sizes = _SIZES.unpack_from(data, _START.size)
    parts, at = [], _START.size + _SIZES.size
    for size in sizes:
        parts.append(data[at : at + size])
        at += _padded(size)
    try:
        nodes = json.loads(bytes(parts[0]))
        codes: Any = _CODES
        arrays = Arrays(*(part.cast(code) for part, code in zip(parts[1:], codes, strict=True)))
        n = len(nodes)
        found = (at, *map(len, (arrays.starts, arrays.rows, arrays.parents, arrays.depths)))
        found += (arrays.starts[-1], arrays.rows[-1], len(arrays.places), arrays.places[-1])
    except (TypeError, IndexError, ValueError):
        raise ValueError("its parts do not fit together") from None
    pairs = len(arrays.targets)
    graph, negative = (len(arrays.neighbours),), (pairs, pairs + 1, len(arrays.inner))
    if found != (len(data), n + 1, n + 1, n * trees, n * trees, *graph, *negative):
        raise ValueError("its parts do not fit together")
    return nodes, trees, table_words, arrays
