"""The networks of the TopoHub package."""

from importlib.resources import files

import topohub

from disco_mn.errors import InputError, unknown
from disco_mn.topology.model import Topology
from disco_mn.topology.readers import node_link
from disco_mn.topology.readers.draft import Draft

TOPOHUB_GROUPS = {"zoo": "topozoo", "sndlib": "sndlib"}


def topohub_names(group: str) -> list[str]:
    entries = files("topohub.data").joinpath(TOPOHUB_GROUPS[group]).iterdir()
    return sorted(e.name.removesuffix(".json") for e in entries if e.name.endswith(".json"))


def read_topohub(group: str, name: str) -> Topology:
    names = topohub_names(group)
    exact = {known.lower(): known for known in names}.get(name.lower())
    if exact is None:
        raise InputError(unknown(f"{group} network", name, names))
    data, draft = topohub.get(f"{TOPOHUB_GROUPS[group]}/{exact}"), Draft(f"{group}:{exact}")
    # The rest is TopoHub's own statistics.
    links = [
        {key: link[key] for key in ("source", "target", "dist")}
        for link in data.get("links", data.get("edges"))
    ]
    node_link.add(draft, {"nodes": data["nodes"], "links": links})
    draft.guess_geography()  # A few SNDlib networks are drawn on a plane.
    return draft.build()
