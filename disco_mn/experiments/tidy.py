"""The results in a folder, as tidy CSV tables that share the column ``run``."""

import csv
import json
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from disco_mn.experiments.conditions import audit_failures, fidelity_warnings, kernel, parameters
from disco_mn.experiments.record import Result, label_of
from disco_mn.files import replacing, require_ours

DETAILS = ("pairs", "routers", "flows", "link_load", "faults", "changes", "lookups", "timeline")
_OUR_HEADER = rb'(\xef\xbb\xbf)?"?run"?[,;\t]'
"""Our first column, also as a spreadsheet would save it."""

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def write_tables(folder: Path, results: Mapping[str, Result]) -> None:
    """Write runs.csv and a table for each kind of detail. Being derived, they are replaced."""
    _write(folder / "runs.csv", [_run_row(name, result) for name, result in results.items()])
    for detail in DETAILS:
        rows = [
            {"run": name, **dict(_flatten(row))}
            for name, result in results.items()
            for row in result.get(detail, ())
        ]
        _write(folder / f"{detail}.csv", rows)


def _run_row(name: str, result: Result) -> dict[str, Any]:
    """The plain columns share their names, and a figure wins. Those of ``param_`` never do."""
    experiment, topology = result.get("experiment", {}), result["topology"]
    identity = {
        "run": name,
        "experiment": experiment.get("name"),
        "label": label_of(result),
        "topology": topology["name"],
        "nodes": topology["nodes"],
        "links": topology["links"],
    }
    setup = {key: result[key] for key in ("kind", "backend", "protocol", "datapath", "metric")}
    plain = {
        **dict(_flatten(experiment.get("parameters", {}))),
        **setup,
        **result["settings"],
        **dict(_flatten(result["summary"])),
    }
    return {
        **identity,
        **plain,
        **identity,
        **setup,
        "warnings": "; ".join(fidelity_warnings(result)),
        "audit": result.get("audit") and ("; ".join(audit_failures(result)) or "passed"),
        "version": result["environment"]["disco-mn"],
        "protocol_digest": result.get("protocol_digest"),
        "daemon": result.get("daemon"),
        "daemon_notices": "; ".join(result.get("daemon_notices", ())),
        "detection_seconds": result.get("detection_seconds"),
        "graph": topology.get("digest"),
        "kernel": kernel(result),
        "offloads": _text(result.get("offloads")),
        "delay_and_loss_by": result["links"]["delay_and_loss_by"],
        **{f"param_{key}": _text(value) for key, value in parameters(result).items()},
    }


def _flatten(row: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in row.items():
        if isinstance(value, Mapping):
            yield from _flatten(value, f"{prefix}{key}_")
        else:
            yield prefix + key, _text(value)


def _text(value: Any) -> Any:
    nested = isinstance(value, list | tuple | Mapping)
    return json.dumps(value, ensure_ascii=False) if nested else value


def _cell(value: Any) -> Any:
    """A spreadsheet must not take a node's name for a formula."""
    return f"'{value}" if isinstance(value, str) and value.startswith(_FORMULA_STARTS) else value


def _write(path: Path, rows: list[dict[str, Any]]) -> None:
    if rows:
        require_ours(path, _OUR_HEADER, "a table")
        with replacing(path) as scratch, scratch.open("w", newline="", encoding="utf-8") as file:
            writer = csv.DictWriter(file, list(dict.fromkeys(key for row in rows for key in row)))
            writer.writeheader()
            writer.writerows({key: _cell(value) for key, value in row.items()} for row in rows)
