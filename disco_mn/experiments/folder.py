"""A folder of results: reading each whole or not at all, and listing the runs that have none."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple, cast

import msgspec
from typing_extensions import TypedDict

from disco_mn.backends.registry import find_backend
from disco_mn.errors import InputError
from disco_mn.files import write_text
from disco_mn.measures.registry import find_measure
from disco_mn.progress import Progress
from disco_mn.results.record import FORMAT, Record, Unfinished, to_json
from disco_mn.results.rows import Row, flatten, run_row, unfinished_row, write_table

UNFINISHED = "unfinished.json"
_MARKS = {"kind", "backend", "protocol", "settings", "environment", "summary"}
"""JSON with fewer than half of these fields is something else, not a damaged result."""


class _ForeignFileError(InputError):
    pass


class _UnfinishedFile(TypedDict):
    format: int
    runs: dict[str, Unfinished]


class Contents(NamedTuple):
    """The runs of a folder, by name: those that have a result, and those that do not."""

    results: dict[str, Record]
    unfinished: dict[str, Unfinished]


def load_result(path: Path) -> Record:
    found = _read(path, "the result")
    if not isinstance(found, dict) or 2 * len(_MARKS & found.keys()) < len(_MARKS):
        raise _ForeignFileError(f"{path} is not a result of disco-mn")
    try:
        find_backend(found.get("backend"))
        find_measure(found.get("kind")).validate(found)
    except (msgspec.ValidationError, ValueError) as error:
        raise InputError(
            f"the result {path} is damaged: {error}. Move it away; a sweep will then run it again"
        ) from None
    return cast("Record", found)


def load_folder(folder: Path, progress: Progress, required: bool = True) -> Contents:
    """Read the results in a folder and in its runs/. Other JSON may lie beside them."""
    results: dict[str, Record] = {}
    skipped = []
    for inner in (folder / "runs", folder):
        for path in sorted(set(inner.glob("[!.]*.json")) - {folder / UNFINISHED}):
            name = f"../{path.stem}" if path.stem in results else path.stem
            try:
                results[name] = load_result(path)
            except _ForeignFileError as error:
                if inner != folder:
                    raise InputError(f"{error}; move it out of {inner}") from None
                skipped.append(str(error))
    unfinished = {k: run for k, run in _load_unfinished(folder).items() if k not in results}
    if required and not results and not unfinished:
        why = f" ({skipped[0]})" if skipped else ""
        raise InputError(f"{folder} holds no results{why}; make some with --out {folder}")
    for reason in skipped:
        progress.notice(f"{reason}, so it is left out")
    return Contents(results, unfinished)


def save_unfinished(folder: Path, runs: Mapping[str, Unfinished]) -> None:
    """Replace the list of the runs that have no result, or remove it if there are none."""
    if runs:
        write_text(folder / UNFINISHED, to_json({"format": FORMAT, "runs": runs}) + "\n")
    else:
        (folder / UNFINISHED).unlink(missing_ok=True)


def write_tables(folder: Path, contents: Contents) -> None:
    """Write runs.csv and a table for each kind of detail. Being derived, they are replaced."""
    runs = [run_row(*item) for item in contents.results.items()]
    tables: dict[str, list[Row]] = {
        "runs": runs + [unfinished_row(*item) for item in contents.unfinished.items()]
    }
    for name, result in contents.results.items():
        fields: Mapping[str, Any] = result
        for detail in find_measure(result["kind"]).details:
            rows = ({"run": name, **dict(flatten(row))} for row in fields.get(detail, ()))
            tables.setdefault(detail, []).extend(rows)
    for table, whole in tables.items():
        write_table(folder / f"{table}.csv", whole)


def _load_unfinished(folder: Path) -> dict[str, Unfinished]:
    if not (path := folder / UNFINISHED).exists():
        return {}
    try:
        return msgspec.convert(_read(path, "the list"), _UnfinishedFile)["runs"]
    except msgspec.ValidationError as error:
        raise InputError(f"{path} is no list of unfinished runs: {error}; move it away") from None


def _read(path: Path, what: str) -> object:
    try:
        found = json.loads(path.read_bytes(), parse_constant=_refuse)
    except (OSError, ValueError, RecursionError) as error:
        raise InputError(f"cannot read {what} {path}: {error}; move it away") from None
    match found:
        case {"format": int(version)} if version > FORMAT:
            raise InputError(f"{path} has format {version}; upgrade disco-mn to read it")
    return found


def _refuse(constant: str) -> None:
    raise ValueError(f"{constant} is no number")
