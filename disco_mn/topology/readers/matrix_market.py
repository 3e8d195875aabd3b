"""Matrix Market's coordinate form. Nodes are numbered from 1, and any values are costs.

NumPy reads the entries, as SciPy's ``mmread`` can crash the process on a damaged file.
"""

import io
import re

import numpy as np
import scipy.io
from numpy.typing import NDArray

from disco_mn.topology.model import MAX_LINKS, MAX_NODES, Link, Node
from disco_mn.topology.readers.draft import Draft
from disco_mn.topology.source import Source


def fits(source: Source) -> bool:
    return source.has(r"\A\s*%%MatrixMarket")


def read(source: Source, draft: Draft) -> None:
    if not (sizes := re.search(r"(?m)^[ \t]*[^%\s].*", source.text)):
        raise ValueError("the line with its sizes is missing; the file may be cut short")
    header = f"{source.text[: sizes.end()].lstrip()}\n".encode()
    rows, columns, count, layout, field, _ = scipy.io.mminfo(io.BytesIO(header))
    if rows != columns or layout != "coordinate" or field == "complex":
        raise ValueError("a graph is a square matrix of real numbers, in coordinate form")
    if rows > MAX_NODES or count > min(2 * MAX_LINKS, len(source.text)):
        raise ValueError(
            f"it declares {rows:,} nodes and {count:,} entries: too many, or cut short"
        )
    entries = _entries(draft, source.text[sizes.end() :], 2 if field == "pattern" else 3)
    draft.check_count("link", count, len(entries))
    places = entries[:, :2]
    if len(wrong := np.flatnonzero(((places < 1) | (places > rows) | (places % 1 != 0)).any(1))):
        raise ValueError(f"entry {wrong[0] + 1:,} must have two nodes from 1 to {rows:,}")
    ids, draft.both_ways = [str(n) for n in range(1, rows + 1)], True
    draft.nodes.update(zip(ids, map(Node, ids), strict=True))
    starts, ends = np.array(ids, object)[places.astype(np.int64).T - 1]
    if field == "pattern":
        for link in map(Link, starts, ends):
            draft.add_link(link)
        return
    for a, b, value in zip(starts, ends, entries[:, 2].tolist(), strict=True):
        try:
            draft.add_link(Link(a, b, **draft.values({} if a == b else {"weight": value})))
        except ValueError as error:
            raise ValueError(f"the link {a} - {b}: {error}") from None


def _entries(draft: Draft, body: str, width: int) -> NDArray[np.float64]:
    if not re.search(r"(?m)^[ \t]*[^%\s]", body):
        return np.empty((0, width))
    try:
        entries = np.loadtxt(io.BytesIO(body.encode()), comments="%", ndmin=2)
    except ValueError as error:
        raise ValueError(f"among its entries: {str(error).partition(';')[0]}") from None
    if entries.shape[1] < width or not np.isfinite(entries[:, :2]).all():
        raise ValueError(f"each entry needs {width} numbers")
    draft.ignore("columns", range(width + 1, entries.shape[1] + 1))
    return entries
