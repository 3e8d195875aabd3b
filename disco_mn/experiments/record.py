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

from disco_mn.experiments.daemons import describe_daemon
from disco_mn.experiments.digest import protocol_digest, texts_of
from disco_mn.experiments.setup import SHAPING_OPTIONS, Setup, default_timeout, impairment_method
from disco_mn.files import slug, unused_path, write_text
from disco_mn.protocols.registry import find_daemon
from disco_mn.protocols.shared.links import detection_time
from disco_mn.version import __version__

FORMAT = 1
Result = dict[str, Any]
BACKEND_WORDS = {"emulate": "emulated", "simulate": "simulated", "static": "computed"}


def header(kind: str, setup: Setup, parameters: Mapping[str, Any]) -> Result:
    """``parameters`` are those of the measure, in base units, with their defaults filled in."""
    topology = setup.topology
    usual = default_timeout(topology, setup.protocol)
    digest = protocol_digest(setup.protocol, texts_of(setup.settings))
    return {
        "format": FORMAT,
        "kind": kind,
        "backend": setup.backend,
        "protocol": setup.protocol,
        **({"protocol_digest": digest} if digest else {}),
        "datapath": setup.datapath,
        "datapath_reason": setup.datapath_choice[1],
        "servers": list(setup.servers),
        "seed": setup.settings.seed,
        "metric": setup.costs.metric,
        "settings": msgspec.structs.asdict(setup.settings),
        **_routing(setup),
        "parameters": {
            **parameters,
            **{key: setup.overrides.get(key) for key in SHAPING_OPTIONS},
            "datapath": setup.wanted_datapath,
            "offload": setup.offload,
            "timeout": None if setup.timeout == usual else setup.timeout,
            "capture": setup.capture is not None,
        },
        "topology": {
            "name": topology.name,
            "digest": setup.source.digest,
            "drawn_by_seed": setup.source.drawn_by == setup.settings.seed,
            "nodes": len(topology.nodes),
            "links": len(topology.links),
            "notices": list(dict.fromkeys([*setup.notices, *topology.notices])),
        },
        "links": {
            "lossy": any(link.loss for link in topology.links),
            "delay_and_loss_by": impairment_method(setup),
            "overrides": setup.overrides,
        },
        **({"capture_gaps": setup.capture_gaps} if setup.capture else {}),
        "environment": {
            "started": datetime.now(timezone.utc).isoformat(timespec="milliseconds"),
            "kernel": platform.release(),
            "python": platform.python_version(),
            "disco-mn": __version__,
            **{package: version(package) for package in ("mininet", "scapy", "networkx")},
        },
    }


def _routing(setup: Setup) -> Result:
    """Say how soon the routers notice a silent link; and for a daemon, which one it is."""
    if daemon := find_daemon(setup.protocol):
        return describe_daemon(daemon, setup.settings)
    running = setup.backend != "static"
    return {
        "detection_seconds": round(detection_time(setup.settings.hello), 6) if running else None
    }


def as_built(setup: Setup, network: Any) -> Result:
    """The fields that only a running emulation can tell."""
    return dict(network.as_built()) if setup.backend == "emulate" else {}


def spread(values: Sequence[float]) -> dict[str, float | None]:
    return {"mean": fmean(values) if values else None, "max": max(values, default=None)}


def total(counts: Mapping[str, Mapping[str, int]]) -> dict[str, int]:
    """Add up the counters of all routers."""
    added: Counter[str] = Counter()
    for counters in counts.values():
        added.update(counters)
    return dict(sorted((+added).items()))


def growth(before: Mapping[str, int], after: Mapping[str, int]) -> dict[str, int]:
    return dict(Counter(after) - Counter(before))


def spent(before: Mapping[str, Any], after: Mapping[str, Any]) -> dict[str, int]:
    """The growth of all routers' counters; one by one, since a router that stops loses its own."""
    return total({name: growth(before.get(name, {}), counts) for name, counts in after.items()})


def label_of(result: Result) -> str:
    return str(result.get("experiment", {}).get("label", result["protocol"]))


def to_json(result: Result) -> str:
    return json.dumps(result, allow_nan=False)


def save(result: Result, folder: Path) -> Path:
    """Write a result into a folder, under a name that overwrites nothing."""
    path = unused_path(folder / f"{result['kind']}-{slug(result['protocol'])}.json")
    write_text(path, to_json(result) + "\n")
    return path
