"""Experiment files. docs/experiments.md describes the format."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from disco_mn.errors import InputError, listed
from disco_mn.experiments.plan import Experiment, Run, plan
from disco_mn.measures import MEASURES
from disco_mn.measures.registry import choose_measure
from disco_mn.progress import Progress
from disco_mn.protocols.registry import Options
from disco_mn.topology.document import Item, option_key, read_document
from disco_mn.topology.script import SPELLING
from disco_mn.topology.source import Source
from disco_mn.topology.units import whole_number

FORMAT = 1
_KEYS = ("format", "name", "measure", "topologies", "protocols", "parameters", "seeds")


def plan_file(path: Path, progress: Progress, **overrides: Any) -> list[Run]:
    """Check an experiment file and list its runs. ``overrides`` replace parameters."""
    source = Source.read(path)
    root = read_document(source)
    root.check_format(FORMAT)
    top = root.fields(_KEYS)
    measure = top["measure"].text() if "measure" in top else None
    if measure not in MEASURES or choose_measure(str(measure))[0].needs_topology:
        root.fields(_KEYS, required=["topologies"])
    for notice in source.notices:
        progress.notice(f"{path}: {notice}")
    items = top["topologies"].items() if "topologies" in top else []
    places = [(_topology(item, path.parent), item) for item in items]
    given: Options = {"name": path.stem, "topologies": [spec for spec, _ in places]}
    given |= {key: top[key].text() for key in ("name", "measure") if key in top}
    if "protocols" in top:
        given["protocols"] = [item.plain() for item in top["protocols"].items()]
    if "seeds" in top:
        given["seeds"] = [item.parse(whole_number) for item in top["seeds"].items()]
    parameters = top["parameters"].mapping() if "parameters" in top else {}
    given["parameters"] = {
        option_key(key): item.plain() for key, item in parameters.items()
    } | overrides
    try:
        declared = choose_measure(given.get("measure", Experiment.measure))[0].parameters()
        for key in (key for key, spec in declared.items() if spec.load):
            if files := listed(given["parameters"].get(key)):
                given["parameters"][key] = [_beside(str(file), path.parent) for file in files]
        return plan(Experiment(**given), progress)
    except InputError as error:
        named = (item for spec, item in places if (error.key, error.value) == ("topologies", spec))
        culprit = next(named, None) or _find(root, error)
        raise culprit.error(error) if culprit else source.error(error) from None


def _topology(item: Item, folder: Path) -> str | Options:
    """Read a topology's name or file; or a mapping of ``file`` and the options for reading it."""
    if not isinstance(item.value, dict):
        return _beside(item.text(), folder)
    given: Options = item.plain()
    return given | (
        {"file": _beside(given["file"], folder)} if type(given.get("file")) is str else {}
    )


def _beside(name: str, folder: Path) -> str:
    """Return the path of a file beside the experiment's, if there is one of this name."""
    script = SPELLING.fullmatch(name)
    return str(folder / name) if (folder / (script["file"] if script else name)).is_file() else name


def _find(root: Item, error: InputError) -> Item | None:
    """Find the value that an error blames, or else its key."""
    keys = (error.key, f"{error.key}s")
    under_key = [item for key, item in _walk(root, "") if key in keys]
    exact = [item for item in under_key if item.value == error.value]
    return next(iter(exact + under_key), None)


def _walk(item: Item, key: str) -> Iterator[tuple[str, Item]]:
    yield key, item
    if isinstance(item.value, dict):
        for inner, value in item.value.items():
            yield from _walk(value, option_key(inner))
    elif isinstance(item.value, list):
        for member in item.value:
            yield from _walk(member, key)
