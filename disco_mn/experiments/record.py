"""The result record: plain JSON, with what it takes to repeat the run. See docs/results.md."""

import json
import platform
from collections import Counter
from collections.abc import Mapping, Sequence
from datetime import datetime, timezone
from importlib.metadata import version
from pathlib import Path
from statistics import fmean
from typing import Any

import msgspec

from disco_mn import __version__
from disco_mn.experiments.setup import Setup
from disco_mn.files import unused_path, write_text

FORMAT = 1
Result = dict[str, Any]


def header(kind: str, setup: Setup) -> Result:
    topology = setup.topology
    return {
        "format": FORMAT,
        "kind": kind,
        "backend": setup.backend,
        "protocol": setup.protocol,
        "datapath": setup.datapath,
        "seed": setup.settings.seed,
        "metric": setup.costs.metric,
        "settings": msgspec.structs.asdict(setup.settings),
        "topology": {
            "name": topology.name,
            "nodes": len(topology.nodes),
            "links": len(topology.links),
            "notices": list(topology.notices),
        },
        "links": {"lossy": any(link.loss for link in topology.links)},
        "environment": {
            "started": datetime.now(timezone.utc).isoformat(timespec="seconds"),
            "kernel": platform.release(),
            "python": platform.python_version(),
            "disco-mn": __version__,
            **{package: version(package) for package in ("mininet", "scapy", "networkx")},
        },
    }


def spread(values: Sequence[float]) -> dict[str, float | None]:
    return {"mean": fmean(values) if values else None, "max": max(values, default=None)}


def total(counts: Mapping[str, Mapping[str, int]]) -> dict[str, int]:
    """Add up the counters of all routers."""
    added: Counter[str] = Counter()
    for counters in counts.values():
        added.update(counters)
    return dict(sorted((+added).items()))


def to_json(result: Result) -> str:
    return json.dumps(result, allow_nan=False)


def save(result: Result, folder: Path) -> Path:
    """Write a result into a folder, under a name that overwrites nothing."""
    path = unused_path(folder / f"{result['kind']}-{slug(result['protocol'])}.json")
    write_text(path, to_json(result) + "\n")
    return path


def slug(text: str) -> str:
    """``text``, cut down to what is safe in a file name."""
    return "".join(c if c.isascii() and c.isalnum() else "-" for c in text).strip("-")[:40]
