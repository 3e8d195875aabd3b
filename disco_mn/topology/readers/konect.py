"""KONECT's ``out.*`` files. The first line gives the kind of graph, and of its weights."""

import re

from disco_mn.topology.model import Link
from disco_mn.topology.readers.draft import Draft, words
from disco_mn.topology.source import Source

_HEADER = re.compile(
    r"(?i)\s*%\s*(sym|asym|bip)[ \t]+(\w+).*(\s+%[ \t]*\d[\d \t]*$)?", re.MULTILINE
)


def fits(source: Source) -> bool:
    return bool(_HEADER.match(source.text))


def read(source: Source, draft: Draft) -> None:
    header = _HEADER.match(source.text)
    kind, weights, counts = (
        [(part or "").lower() for part in header.groups()] if header else [""] * 3
    )
    if weights == "dynamic":
        raise ValueError("its lines add and remove links over time; keep those of one moment")
    draft.both_ways = kind == "asym"
    # The two sides of a bipartite graph are each numbered from 1.
    left, right = ("L", "R") if kind == "bip" else ("", "")
    draft.how += ["the two sides' ids begin with L and R"] * bool(left)
    names, found = ("weight" if weights == "posweighted" else "value", "time"), 0
    with source.lines(("%",)) as lines:
        for line in lines:
            a, b, *values = words(line, "from to weight time", 2)
            given = draft.values(dict(zip(names, values, strict=False)))
            draft.add_link(Link(left + a, right + b, **given))
            found += 1
    if numbers := list(map(int, re.findall(r"\d{1,18}", counts))):
        draft.check_count("link", numbers[0], found, firm=False)
    if len(numbers) == 3:
        draft.check_count("node", sum(numbers[1 : 2 + bool(left)]), len(draft.nodes), firm=False)
