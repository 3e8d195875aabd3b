"""A Mini-NDN topology. Every node and switch becomes a router."""

import re
from itertools import takewhile

from disco_mn.topology.readers.draft import Draft
from disco_mn.topology.readers.mininet import tc_link
from disco_mn.topology.source import Source

_RADIO = ("stations", "accesspoints", "cars")


def fits(source: Source) -> bool:
    return source.has(r"(?i)^[ \t]*\[(nodes|stations|links)\][ \t]*$")


def read(source: Source, draft: Draft) -> None:
    section = None
    with source.lines(("#", ";")) as lines:
        for line in lines:  # Links may come before the nodes that they join.
            if heading := re.fullmatch(r"\[(.+)\]", line):
                if (section := heading[1].lower()) in _RADIO:
                    raise ValueError("radio links follow from positions; list wired nodes only")
                draft.keep("sections", [section], ("nodes", "switches", "links"))
            elif section in ("nodes", "switches"):
                name, *rest = line.replace(":", " ", ":" in line.split()[0]).split() or [""]
                draft.declare(name)
                draft.ignore("node options", _options(rest))
            elif section is None:
                raise ValueError("expected a section, like [nodes]")
    with source.lines(("#", ";")) as lines:
        for line in lines:
            if heading := re.fullmatch(r"\[(.+)\]", line):
                section = heading[1].lower()
            elif section == "links":
                ends, *rest = line.split()
                if ends.count(":") != 1:
                    raise ValueError("expected a link, like 'a:b delay=10ms'")
                a, b = map(draft.declared, ends.split(":"))
                draft.add_link(tc_link(draft, a, b, _options(rest)))


def _options(words: list[str]) -> dict[str, str]:
    before_comment = takewhile(lambda word: word[0] not in "#;", words)
    pairs = [word.partition("=") for word in before_comment if word != "_"]
    if not all(equals for _, equals, _ in pairs):
        raise ValueError("write each option as key=value, with no spaces")
    return {key: value for key, _, value in pairs}
