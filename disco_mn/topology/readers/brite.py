"""The BRITE generator's output."""

import re
from collections import Counter

from disco_mn.topology.model import Link
from disco_mn.topology.readers.draft import Draft, words
from disco_mn.topology.source import Source
from disco_mn.topology.units import number

_HEADING = re.compile(r"(Nodes|Edges):\s*(?:\(\s*(\d{1,18})\s*\))?")


def fits(source: Source) -> bool:
    return source.has(r"\A\s*Topology:\s*\(")


def read(source: Source, draft: Draft) -> None:
    section, declared, found = "", {}, Counter[str]()
    with source.lines() as lines:
        for line in lines:
            if heading := _HEADING.match(line):
                section = heading[1]
                declared[section] = heading[2]
                continue
            found[section] += 1
            cells = line.split()
            if section == "Nodes":
                node, x, y = words(" ".join(cells[:3]), "id x y")
                draft.declare(node, None, x, y)
                draft.ignore("node attributes", ["degrees", "AS", "type"] * (len(cells) > 3))
            elif section == "Edges":
                _, a, b, km, ms, mbit = words(" ".join(cells[:6]), "id from to length delay rate")
                # BRITE writes -1 for the delay of links between ASes.
                given = {"length (km)": km, "delay (ms)": "" if number(ms) == -1 else ms}
                given |= {"rate (Mbit/s)": mbit, "ASes and type": " ".join(cells[6:])}
                draft.add_link(Link(draft.tolerated(a), draft.tolerated(b), **draft.values(given)))
            elif not line.startswith(("Topology:", "Model")):
                draft.ignore("lines", [line])
    for section, count in declared.items():
        if count:
            draft.check_count(section[:4].lower(), int(count), found[section], firm=False)
