"""ndnSIM's annotated topology: a section ``router``, then a section ``link``."""

from disco_mn.topology.readers.draft import Draft, words
from disco_mn.topology.source import Source

_LINK = ("bandwidth (bit/s)", "metric", "delay (s)", "queue (packets)", "error model")


def fits(source: Source) -> bool:
    return [line.lower() for line in source.first_lines(1)] == ["router"] and source.has(
        r"(?i)^[ \t]*link[ \t]*$"
    )


def read(source: Source, draft: Draft) -> None:
    draft.both_ways = True
    with source.lines() as lines:
        if next(lines, "").lower() != "router":
            raise ValueError("expected the line 'router'")
        for line in lines:
            if line.lower() == "link":
                break
            node, city, y, x, system = [*words(line, "node comment y x system", 1), *[None] * 4][:5]
            draft.declare(str(node), None, x, y)
            draft.ignore("node attributes", ["comment"] * bool(city) + ["system"] * bool(system))
        else:
            raise ValueError("the section 'link' is missing; the file may be cut short")
        for line in lines:
            a, b, *values = words(line, "from to bandwidth metric delay queue error", 2)
            given = dict(zip(_LINK, values, strict=False))
            if "::" in given.get(_LINK[3], ""):
                given["queue class"] = given.pop(_LINK[3])
            draft.link(a, b, given)
