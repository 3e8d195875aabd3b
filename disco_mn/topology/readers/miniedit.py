"""MiniEdit's files. Every host and switch becomes a router. Commands in them are never run."""

from disco_mn.topology.readers.draft import Draft
from disco_mn.topology.readers.markup import json_if_any, json_of, members, objects
from disco_mn.topology.readers.mininet import tc_link
from disco_mn.topology.source import Source
from disco_mn.topology.units import number


def fits(source: Source) -> bool:
    return "switches" in json_if_any(source)


def read(source: Source, draft: Draft) -> None:
    data = json_of(source)
    draft.keep("keys", filter(data.get, data), ("hosts", "switches", "links", "version"))
    try:
        for item in (*objects(data, "hosts"), *objects(data, "switches")):
            options = members(item, "opts")
            draft.declare(str(options["hostname"]), None, item["x"], -number(str(item["y"])))
            draft.keep("node options", options, ("hostname",))
        for link in objects(data, "links"):
            a, b = (draft.tolerated(str(link[end])) for end in ("src", "dest"))
            draft.add_link(tc_link(draft, a, b, members(link, "opts")))
    except KeyError as error:
        raise ValueError(f"not a MiniEdit file: a node or link has no {error}") from None
