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
from disco_mn.errors import InputError
from disco_mn.experiments.setup import Setup, impairment_method
from disco_mn.files import slug, unused_path, write_text

FORMAT = 1
Result = dict[str, Any]
BACKEND_WORDS = {"emulate": "emulated", "simulate": "simulated", "static": "computed"}
_FIELDS = {"kind", "backend", "protocol", "settings", "topology", "environment", "summary"}


def header(kind: str, setup: Setup) -> Result:
    topology = setup.topology
    return {
        "format": FORMAT,
        "kind": kind,
        "backend": setup.backend,
        "protocol": setup.protocol,
        "datapath": setup.datapath,
        "datapath_reason": setup.datapath_choice[1],
        "servers": list(setup.servers),
        "seed": setup.settings.seed,
        "metric": setup.costs.metric,
        "settings": msgspec.structs.asdict(setup.settings),
        "topology": {
            "name": topology.name,
            "nodes": len(topology.nodes),
            "links": len(topology.links),
            "notices": list(topology.notices),
        },
        "links": {
            "lossy": any(link.loss for link in topology.links),
            "delay_and_loss_by": impairment_method(setup),
            "overrides": setup.overrides,
        },
        "environment": {
            "started": datetime.now(timezone.utc).isoformat(timespec="milliseconds"),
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


def growth(before: Mapping[str, int], after: Mapping[str, int]) -> dict[str, int]:
    return dict(Counter(after) - Counter(before))


def spent(before: Mapping[str, Any], after: Mapping[str, Any]) -> dict[str, int]:
    """The growth of all routers' counters; one by one, since a router that stops loses its own."""
    return total({name: growth(before.get(name, {}), counts) for name, counts in after.items()})


def label_of(result: Result) -> str:
    return str(result.get("experiment", {}).get("label", result["protocol"]))


def load_result(path: Path) -> Result:
    try:
        result = json.loads(path.read_bytes())
    except (OSError, ValueError, RecursionError) as error:
        raise InputError(f"cannot read the result {path}: {error}; move it away") from None
    if isinstance(result, dict) and result.get("format", FORMAT) != FORMAT:
        raise InputError(f"{path} has format {result['format']}; upgrade disco-mn to read it")
    if not isinstance(result, dict) or _FIELDS - result.keys():
        raise InputError(f"{path} is not a result of disco-mn; move it out of the folder")
    return result


def load_results(folder: Path, required: bool = True) -> dict[str, Result]:
    """The results in a folder and in its runs/, by name."""
    paths = [p for inner in (folder, folder / "runs") for p in sorted(inner.glob("[!.]*.json"))]
    if required and not paths:
        raise InputError(f"{folder} holds no results; make some with --out {folder}")
    return {path.stem: load_result(path) for path in paths}


def to_json(result: Result) -> str:
    return json.dumps(result, allow_nan=False)


def save(result: Result, folder: Path) -> Path:
    """Write a result into a folder, under a name that overwrites nothing."""
    path = unused_path(folder / f"{result['kind']}-{slug(result['protocol'])}.json")
    write_text(path, to_json(result) + "\n")
    return path
