"""Which runs may be averaged together, and what to call each such series."""

import json
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any, TypeVar

from disco_mn.presentation.estimates import Estimate
from disco_mn.presentation.parts import grouped
from disco_mn.results.conditions import conditions, parameters
from disco_mn.results.record import Record, experiment_of, label_of
from disco_mn.topology.units import BYTES, DELAY, LOSS, RATE, SIZE

LONGEST_VALUE = 40
UNITS = {"rate": RATE, "udp": RATE, "delay": DELAY, "interval": DELAY, "loss": LOSS}
UNITS |= {"queue": SIZE, "size": BYTES}
_R = TypeVar("_R", bound=Record)


def series(runs: Sequence[_R], apart_from: Collection[str] = ()) -> dict[str, list[_R]]:
    """Name each group of runs that differ only in seed, and in the parameters ``apart_from``."""
    keys = [key for key in differences(runs) if key not in apart_from]
    named: dict[str, list[_R]] = {}
    for alike in grouped(runs, lambda run: (label_of(run), _signature(run, apart_from))).values():
        name = plain = ", ".join([label_of(alike[0]), *describe(alike[0], keys)])
        while name in named:  # Values that were cut short can look alike.
            name = f"{plain} ({len(named) + 1})" if name == plain else f"{name}'"
        named[name] = alike
    return named


def differences(runs: Sequence[Record]) -> list[str]:
    """List the conditions that differ among runs, less those that their labels account for."""
    known = [(run, conditions(run)) for run in runs]
    by_label = grouped(known, lambda pair: label_of(pair[0])).values()
    within = {key for same in by_label for key in _varying(given for _, given in same)}
    # A generator's graph has no digest, and so differs from any file's of the same name.
    drawn = {"nodes" in given for _, given in known}
    within |= {"graph"} if len(drawn) > 1 else set()
    across = _varying(
        {k: v for k, v in given.items() if not _in_label(run, k)} for run, given in known
    )
    order = dict.fromkeys(key for _, given in known for key in given)
    return [key for key in order if key in within or key in across]


def cohorts(runs: Sequence[Record], axes: Collection[str]) -> dict[str, list[Record]]:
    """Split a paper's runs until each label of a sweep, on one topology, varies only by ``axes``.

    Each part comes under the words that tell it from the others, if there are any.
    """
    sweeps = grouped(runs, lambda r: (r["experiment"]["name"], r["topology"]["name"])).values()
    keys = [k for k in dict.fromkeys(k for s in sweeps for k in differences(s)) if k not in axes]
    if "version" in keys:  # Versions record different things, so go by that alone first.
        by_version = grouped(runs, lambda run: str(run["environment"]["disco-mn"]))
        return {
            ", ".join(filter(None, (f"version {version}", words))): part
            for version, same in by_version.items()
            for words, part in cohorts(same, axes).items()
        }
    return grouped(runs, lambda run: ", ".join(describe(run, keys, whole=True)))


def describe(run: Record, keys: Iterable[str], whole: bool = False) -> list[str]:
    """Put some of a run's conditions into words. Long ones are cut short unless ``whole``."""
    given = conditions(run)
    texts = {key.replace("_", " "): _text(key, given[key]) for key in keys if key in given}
    return [
        f"{key} {text if whole or len(text) <= LONGEST_VALUE else text[:LONGEST_VALUE] + '…'}"
        for key, text in texts.items()
    ]


def along(runs: Sequence[_R], key: str) -> dict[float, list[_R]]:
    """Group runs by a numeric parameter, in its order. Those without it are left out."""
    having = [run for run in runs if key in parameters(run)]
    return dict(sorted(grouped(having, lambda run: float(parameters(run)[key])).items()))


def values_at(runs: Sequence[Record], path: str) -> list[float | None]:
    """Read one figure, such as ``first.mean``, from the summary of each run of one series."""
    values = [run["summary"] for run in one_series(runs)]
    for key in path.split("."):
        values = [value.get(key) if isinstance(value, dict) else None for value in values]
    return values


def mean_of(runs: Sequence[Record], path: str, unit: float = 1) -> Estimate:
    """Average one figure of the summary over the runs of one series."""
    return Estimate.of(None if value is None else value / unit for value in values_at(runs, path))


def seeds_note(runs: Sequence[Record]) -> str:
    """Say what the ± of these runs' figures is, and over how many seeds."""
    alike = grouped(runs, lambda run: (experiment_of(run), label_of(run), _signature(run))).values()
    sizes = sorted({len(same) for same in alike})
    if sizes in ([], [1]):
        return "Each figure is from one run with one seed, so it has no confidence interval."
    several = " or ".join(str(size) for size in sizes if size > 1)
    return (
        f"Figures are means over {several} runs that differ only in their seed, and ± is the 95% "
        "confidence interval of that mean (Student's t)."
        + " A row from one run has no interval."
        * (sizes[0] == 1)
    )


def detection(runs: Sequence[Record]) -> str:
    """Write the seconds that these runs' routers take to notice a silent link, or else a dash."""
    seconds = dict.fromkeys(run.get("detection_seconds") for run in runs)
    return " or ".join(
        "-" if value is None else f"{value:.2g}" if value < 10 else f"{value:,.0f}"
        for value in seconds
    )


def one_series(runs: Sequence[_R]) -> Sequence[_R]:
    """Return the runs, having made sure that they may be averaged."""
    if len(set(map(_signature, runs))) > 1:
        raise AssertionError(f"runs that differ in {differences(runs)} were about to be averaged")
    return runs


def _signature(run: Record, apart_from: Collection[str] = ()) -> str:
    given = {key: value for key, value in conditions(run).items() if key not in apart_from}
    return json.dumps([run["topology"]["name"], given], sort_keys=True)


def _varying(rows: Iterable[Mapping[str, object]]) -> set[str]:
    values = grouped((item for row in rows for item in row.items()), lambda item: item[0])
    return {key for key, items in values.items() if len({repr(value) for _, value in items}) > 1}


def _in_label(run: Record, key: str) -> bool:
    """Say whether a run's label implies a condition: its protocol, or in a sweep an option."""
    if key == "protocol" or "experiment" not in run:
        return key == "protocol"
    return key in (*run["settings"], "datapath") and key not in run["experiment"]["parameters"]


def _text(key: str, value: Any) -> str:
    if value is None or value == []:
        return "none" if value is None or key != "flows" else "by default"
    if isinstance(value, list):
        inner = "→" if key == "flows" else " "
        return "; ".join(inner.join(map(str, v)) if isinstance(v, list) else str(v) for v in value)
    if key in UNITS and type(value) in (int, float):
        return UNITS[key].format(value)
    return str(value).removesuffix(".0") if isinstance(value, float) else str(value)
