"""REPETITA's graphs and demands. Both refer to a node by its number, so that is its id."""

import re
from collections.abc import Iterator
from itertools import islice

from disco_mn.topology.readers.draft import Draft, words
from disco_mn.topology.source import Source


def fits(source: Source) -> bool:
    start = "\n".join(source.first_lines(2))
    return bool(re.match(r"(?i)(NODES|DEMANDS)\s+\d+\nlabel\s+(x|src)\s", start))


def read(source: Source, draft: Draft) -> None:
    draft.both_ways = True
    with source.lines() as lines:
        if draft.wants_demands:
            for _, a, b, kbit in _section(draft, lines, "DEMANDS", "label src dest bw"):
                draft.add_demand(a, b, kbit, "kbit/s")
        else:
            for label, x, y in _section(draft, lines, "NODES", "label x y"):
                draft.declare(str(len(draft.nodes)), label, x, y)
            shape = "label src dest weight bw delay"
            for _, a, b, weight, kbit, us in _section(draft, lines, "EDGES", shape):
                draft.link(a, b, {"weight": weight, "bw (kbit/s)": kbit, "delay (us)": us})
            draft.guess_geography()
        if next(lines, None):
            raise ValueError("more lines follow than it declares; mend the count")


def _section(draft: Draft, lines: Iterator[str], name: str, shape: str) -> Iterator[list[str]]:
    if not (heading := re.fullmatch(rf"(?i){name}\s+(\d{{1,9}})", next(lines, ""))):
        raise ValueError(f"expected '{name}' and a count; any count above may be wrong")
    if next(lines, "").lower().split() != shape.split():
        raise ValueError(f"expected the header '{shape}'")
    found = 0
    for line in islice(lines, int(heading[1])):
        found += 1
        yield words(line, shape)
    draft.check_count(name.lower().removesuffix("s"), int(heading[1]), found)
