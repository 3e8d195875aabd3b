"""The lab.conf of Kathará and Netkit. Every device becomes a router."""

import re
from collections import defaultdict

from disco_mn.topology.readers.draft import Draft
from disco_mn.topology.source import Source

_DEVICE = re.compile(r"""([\w.-]+)\[(\w+)\]\s*=\s*("[^"]*"|'[^']*'|[^#"']*)\s*(#.*)?""")
_DOMAIN = re.compile(r"([^\s/]+)(/[0-9A-Fa-f:]+)?")


def fits(source: Source) -> bool:
    return source.has(r"^[ \t]*[\w.-]{1,99}\[\w+\][ \t]*=")


def read(source: Source, draft: Draft) -> None:
    domains: dict[str, list[str]] = defaultdict(list)
    plugged = set()
    with source.lines() as lines:
        for line in lines:
            if about := re.match(r"(\w+)\s*=", line):
                draft.ignore("keys", [about[1]])
                continue
            if not (match := _DEVICE.fullmatch(line)):
                raise ValueError("expected a line like r1[0]=A")
            device, key, value, _ = match.groups()
            if device not in draft.nodes:
                draft.declare(device)
            if not key.isdecimal():
                draft.ignore("device options", [key])
            elif (device, int(key)) in plugged:
                raise ValueError(f"{device}[{key}] is given twice; keep one")
            elif domain := _DOMAIN.fullmatch(value.strip("\"' \t")):
                plugged.add((device, int(key)))
                domains[domain[1]].append(device)
                draft.ignore("device options", ["MAC address"] * bool(domain[2]))
            else:
                raise ValueError(f"{value!r} cannot name a collision domain")
    for name, devices in domains.items():
        draft.segment(name, devices, {})
