"""REPETITA's graphs and demands. Both refer to a node by its number, so that is its id.

A graph does not give the unit of its delays. Those made from the Topology Zoo have microseconds,
and label their links edge_0 and so on. Those from Rocketfuel and DEFO have milliseconds and Link_0.
"""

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
            unit = ""
            for label, a, b, weight, kbit, delay in _section(draft, lines, "EDGES", shape):
                unit = unit or _unit_of_delays(draft, label)
                draft.link(a, b, {"weight": weight, "bw (kbit/s)": kbit, f"delay ({unit})": delay})
            draft.guess_geography()
        if next(lines, None):
            raise ValueError("more lines follow than it declares; mend the count")


def _unit_of_delays(draft: Draft, label: str) -> str:
    unit, sets = (
        ("ms", "Rocketfuel and DEFO sets")
        if label.lower().startswith("link_")
        else ("us", "Zoo set")
    )
    if "delay" not in draft.options.units:
        draft.how.append(f"delays in {unit}")
        if not label.lower().startswith("edge_"):
            draft.note(
                f"took its delays to be in {unit}, as in REPETITA's {sets}; "
                "--units delay=us or delay=ms settles it"
            )
    return unit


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
