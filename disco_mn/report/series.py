"""Which runs may be averaged together, and what to call each such series."""

import json
from collections.abc import Collection, Iterable, Sequence
from typing import Any

from disco_mn.experiments.conditions import conditions, parameters
from disco_mn.experiments.record import Result, label_of
from disco_mn.report.parts import Estimate, grouped
from disco_mn.topology.units import DELAY, LOSS, RATE, SIZE

LONGEST_VALUE = 40
_UNITS = {"rate": RATE, "udp": RATE, "delay": DELAY, "interval": DELAY, "loss": LOSS, "queue": SIZE}


def series(runs: Sequence[Result], apart_from: str | None = None) -> dict[str, list[Result]]:
    """Runs that differ only in seed, and in the parameter ``apart_from``, under one name."""
    keys = [key for key in differences(runs) if key != apart_from]
    named: dict[str, list[Result]] = {}
    for alike in grouped(runs, lambda run: (label_of(run), _signature(run, apart_from))).values():
        name = plain = ", ".join([label_of(alike[0]), *describe(alike[0], keys)])
        while name in named:  # Values that were cut short can look alike.
            name = f"{plain} ({len(named) + 1})" if name == plain else f"{name}'"
        named[name] = alike
    return named


def differences(runs: Sequence[Result]) -> list[str]:
    """The conditions that differ among runs, less those that their labels account for."""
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


def cohorts(runs: Sequence[Result], axes: Collection[str]) -> dict[str, list[Result]]:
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


def describe(run: Result, keys: Iterable[str], whole: bool = False) -> list[str]:
    given = conditions(run)
    texts = {key.replace("_", " "): _text(key, given[key]) for key in keys if key in given}
    return [
        f"{key} {text if whole or len(text) <= LONGEST_VALUE else text[:LONGEST_VALUE] + '…'}"
        for key, text in texts.items()
    ]


def numeric_axis(runs: Sequence[Result]) -> str | None:
    """The first parameter that varies, and is a plain number in every run."""
    for key in differences(runs):
        values = [parameters(run).get(key) for run in runs]
        if key not in _UNITS and all(type(value) in (int, float) for value in values):
            return key
    return None


def along(runs: Sequence[Result], key: str) -> dict[float, list[Result]]:
    return grouped(runs, lambda run: float(parameters(run)[key]))


def summarised(runs: Sequence[Result], *path: str, unit: float = 1) -> Estimate:
    """One figure of the summary, over the runs of one series."""
    values = [run["summary"] for run in _one_series(runs)]
    for key in path:
        values = [value and value.get(key) for value in values]
    return Estimate.of(None if value is None else value / unit for value in values)


def detection(runs: Sequence[Result]) -> str:
    """Write the seconds that these runs' routers take to notice a silent link, or else a dash."""
    seconds = dict.fromkeys(run.get("detection_seconds") for run in runs)
    return " or ".join(
        "-" if value is None else f"{value:.2g}" if value < 10 else f"{value:,.0f}"
        for value in seconds
    )


def stretches(runs: Sequence[Result], which: str) -> list[float]:
    key = f"{which}_stretch"
    return [
        pair[key] for run in _one_series(runs) for pair in run["pairs"] if pair[key] is not None
    ]


def pooled(runs: Sequence[Result], histogram: str) -> list[float]:
    bins = (pair for run in _one_series(runs) for pair in run["histograms"][histogram])
    return [value for value, count in bins for _ in range(count)]


def _one_series(runs: Sequence[Result]) -> Sequence[Result]:
    if len(set(map(_signature, runs))) > 1:
        raise AssertionError(f"runs that differ in {differences(runs)} were about to be averaged")
    return runs


def _signature(run: Result, apart_from: str | None = None) -> str:
    given = {key: value for key, value in conditions(run).items() if key != apart_from}
    return json.dumps([run["topology"]["name"], given], sort_keys=True)


def _varying(rows: Iterable[dict[str, Any]]) -> set[str]:
    values = grouped((item for row in rows for item in row.items()), lambda item: item[0])
    return {key for key, items in values.items() if len({repr(value) for _, value in items}) > 1}


def _in_label(run: Result, key: str) -> bool:
    """A label stands for a protocol; and in a sweep for its options, and the datapath they need."""
    if key == "protocol" or "experiment" not in run:
        return key == "protocol"
    return key in (*run["settings"], "datapath") and key not in run["experiment"]["parameters"]


def _text(key: str, value: Any) -> str:
    if value is None or value == []:
        return "none" if value is None or key != "flows" else "by default"
    if isinstance(value, list):
        inner = "→" if key == "flows" else " "
        return "; ".join(inner.join(map(str, v)) if isinstance(v, list) else str(v) for v in value)
    if key in _UNITS and type(value) in (int, float):
        return _UNITS[key].format(value)
    return str(value).removesuffix(".0") if isinstance(value, float) else str(value)


def curves(runs: Sequence[Result], x: str, *path: str) -> dict[str, dict[float, Estimate]]:
    return {
        name: {at: summarised(same, *path) for at, same in along(group, x).items()}
        for name, group in series(runs, x).items()
    }
