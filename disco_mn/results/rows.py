"""Results as the rows of tidy CSV tables, which share the column ``run``."""

import csv
import json
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from disco_mn.files import replacing, require_ours
from disco_mn.presentation.export import inert
from disco_mn.results.conditions import audit_failures, fidelity_warnings, kernel, parameters
from disco_mn.results.record import Record, Unfinished, experiment_of, label_of

Row = dict[str, object]
_OUR_HEADER = rb'(\xef\xbb\xbf)?"?run"?[,;\t]'
"""Our first column, also as a spreadsheet would save it."""

OUR_COLUMNS = (
    *("run", "experiment", "label", "topology", "nodes", "links", "kind", "backend", "protocol"),
    *("datapath", "metric", "seed", "failure", "traceback", "given", "warnings", "audit"),
    *("version", "protocol_digest", "measure_digest", "daemon", "daemon_notices"),
    *(
        "detection_seconds",
        "graph",
        "kernel",
        "rootless",
        "processes",
        "offloads",
        "delay_and_loss_by",
    ),
)
"""The columns of runs.csv that no figure may displace, beside those that begin with ``param_``."""


def run_row(name: str, result: Record) -> Row:
    """Make a row of runs.csv. A figure displaces an option of its name, but never a ``param_``."""
    topology = result["topology"]
    identity: Row = {
        "run": name,
        "experiment": experiment_of(result),
        "label": label_of(result),
        "topology": topology["name"],
        "nodes": topology["nodes"],
        "links": topology["links"],
    }
    setup = {key: result[key] for key in ("kind", "backend", "protocol", "datapath", "metric")}
    plain = {
        **dict(flatten(result["experiment"]["parameters"] if "experiment" in result else {})),
        **setup,
        **result["settings"],
        **dict(flatten(result["summary"])),
    }
    return {
        **identity,
        **plain,
        **identity,
        **setup,
        "failure": None,
        "warnings": "; ".join(fidelity_warnings(result)),
        "audit": "; ".join(audit_failures(result)) or "passed" * ("audit" in result),
        "version": result["environment"]["disco-mn"],
        "protocol_digest": result.get("protocol_digest"),
        "measure_digest": result.get("measure_digest"),
        "daemon": result.get("daemon"),
        "daemon_notices": "; ".join(result.get("daemon_notices", ())),
        "detection_seconds": result.get("detection_seconds"),
        "graph": topology.get("digest"),
        "kernel": kernel(result),
        "rootless": "rootless" in result,
        "processes": result.get("processes"),
        "offloads": _text(result.get("offloads")),
        "delay_and_loss_by": result["links"]["delay_and_loss_by"],
        **{f"param_{key}": _text(value) for key, value in parameters(result).items()},
    }


def unfinished_row(name: str, run: Unfinished) -> Row:
    """Make the row of runs.csv for a run that has no result."""
    point = run["experiment"]
    identity = {"run": name, "experiment": point["name"], "label": point["label"]}
    setup = {key: run[key] for key in ("topology", "kind", "backend", "protocol", "seed")}
    failure = {"failure": run["cause"], "traceback": run.get("traceback")}
    return {**identity, **setup, **failure, "given": _text(point["parameters"])}


def flatten(row: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in row.items():
        if isinstance(value, Mapping):
            yield from flatten(value, f"{prefix}{key}_")
        else:
            yield prefix + key, _text(value)


def _text(value: Any) -> Any:
    nested = isinstance(value, list | tuple | Mapping)
    return json.dumps(value, ensure_ascii=False) if nested else value


def write_table(path: Path, rows: list[Row]) -> None:
    """Write a table, if it has any rows. It replaces one of ours, but no other file."""
    if rows:
        require_ours(path, _OUR_HEADER, "a table")
        with replacing(path) as scratch, scratch.open("w", newline="", encoding="utf-8") as file:
            keys = dict.fromkeys(key for row in rows for key in row)
            writer = csv.DictWriter(file, list(map(inert, keys)))
            writer.writeheader()
            writer.writerows({inert(k): inert(value) for k, value in row.items()} for row in rows)
