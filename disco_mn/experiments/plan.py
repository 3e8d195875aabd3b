"""Experiments: topologies × protocols × parameters × seeds, checked and listed as runs."""

import inspect
import json
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache, lru_cache
from hashlib import sha256
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

from disco_mn.errors import InputError, blaming, unknown
from disco_mn.experiments.digest import protocol_digest, texts_of
from disco_mn.experiments.faults import plan_faults
from disco_mn.experiments.membership import plan_membership
from disco_mn.experiments.mobility import plan_mobility
from disco_mn.experiments.record import Result
from disco_mn.experiments.setup import SHAPING_OPTIONS, prepare
from disco_mn.experiments.store import plan_store
from disco_mn.experiments.stretch import plan_stretch
from disco_mn.experiments.throughput import plan_throughput
from disco_mn.files import slug
from disco_mn.progress import Progress
from disco_mn.protocols.registry import make_settings, option_names, option_values
from disco_mn.topology.demands import load_demands
from disco_mn.topology.graph import largest_component
from disco_mn.topology.load import TopologyLike, is_generator, load_topology
from disco_mn.topology.mobility import choice
from disco_mn.topology.model import Topology, plural

MEASURES: dict[str, Callable[..., Callable[[], Result]]] = {
    "stretch": plan_stretch,
    "throughput": plan_throughput,
    "faults": plan_faults,
    "mobility": plan_mobility,
    "membership": plan_membership,
    "store": plan_store,
}
LIST_PARAMETERS = ("flows", "sources", "sinks", "events", "servers", "steps", "ground")
"""For these a list is one value. For all others it is an axis of the sweep."""

MAX_RUNS = 100_000


@dataclass(frozen=True)
class Experiment:
    """A protocol is a name, or a mapping of ``protocol``, its options and perhaps a ``label``."""

    name: str
    topologies: Sequence[TopologyLike]
    protocols: Sequence[str | Mapping[str, Any]] = ("disco",)
    parameters: Mapping[str, Any] = field(default_factory=dict)
    seeds: Sequence[int] = (0,)
    measure: str = "stretch"


class Run(NamedTuple):
    """One point of a sweep, checked and ready."""

    file_name: str
    description: dict[str, Any]
    measure: str
    source: Topology | str
    """A generator is kept by name, since a graph for every seed would fill the memory."""
    options: dict[str, Any]
    protocol_digest: str | None = None
    """As it was when the sweep began. A plugin may count things in its own variables since."""

    @property
    def topology(self) -> Topology:
        if isinstance(self.source, str):
            return _generated(self.source, self.options["seed"])
        return self.source

    @property
    def name(self) -> str:
        return self.file_name.removesuffix(".json")

    @property
    def backend(self) -> str:
        return str(self.options.get("backend") or _keywords(self.measure)["backend"])

    def perform(self, progress: Progress) -> Result:
        options = dict(self.options)
        if options.get("capture"):
            options["capture"] = Path(options["capture"], self.file_name).with_suffix("")
        result = MEASURES[self.measure](self.topology, progress=progress, **options)()
        digest = {"protocol_digest": self.protocol_digest} if self.protocol_digest else {}
        return result | digest | {"experiment": self.description}


def plan(experiment: Experiment, progress: Progress) -> list[Run]:
    """Every distinct run. Raises InputError, with the key to blame, before any has started."""
    if experiment.measure not in MEASURES:
        raise InputError(unknown("measure", experiment.measure, MEASURES), "measure")
    variants = [_variant(entry) for entry in _axis("protocols", experiment.protocols)]
    topologies, seeds = _axis("topologies", experiment.topologies), _axis("seeds", experiment.seeds)
    general = _general_parameters(experiment.measure)
    known = {*general, *(key for _, o in variants for key in option_names(o["protocol"]))} - {
        "seed"
    }
    axes, size = {}, len(topologies) * len(variants) * len(seeds)
    for key, value in experiment.parameters.items():
        if key not in known:
            raise InputError(unknown("parameter", key, sorted(known)), key)
        axes[key] = [value] if key in LIST_PARAMETERS else _axis(key, value)
        size *= len(axes[key])
    if size > MAX_RUNS:
        raise InputError(f"that makes {size:,} runs; split it into sweeps of {MAX_RUNS:,} at most")
    progress.stage(f"Checking {experiment.name}: {plural(size, 'run')}", size)
    runs: dict[str, Run] = {}
    fixed: dict[int, Topology] = {}
    checked, read_demands, read_movement = 0, cache(load_demands), cache(choice.read)
    digest_of = cache(protocol_digest)
    # Seeds vary slowest, so an unfinished sweep already covers every point once.
    for seed, (at, spec) in product(seeds, enumerate(topologies)):
        drawn = isinstance(spec, str) and is_generator(spec)
        with blaming("topologies", spec):
            if not drawn and at not in fixed:
                fixed[at] = largest_component(load_topology(spec))
            topology = _generated(spec, seed) if drawn else fixed[at]
        graph = topology.encoded()
        for values, (label, own) in product(product(*axes.values()), variants):
            applies = {*general, *option_names(own["protocol"])} - own.keys()
            point = {key: value for key, value in zip(axes, values, strict=True) if key in applies}
            options = point | own | {"seed": seed}
            if isinstance(options.get("demands"), str | os.PathLike):
                # A run holds the matrix itself, so its name follows it and a worker needs no file.
                options["demands"] = read_demands(options["demands"], options.get("demand_unit"))
            if experiment.measure == "mobility" and choice.is_file(options.get("movement")):
                options["movement"] = read_movement(options["movement"])
            MEASURES[experiment.measure](topology, progress=progress, **options)
            description = {"name": experiment.name, "label": label, "parameters": point}
            code = digest_of(own["protocol"], _option_texts(options))
            inputs = graph + (code or "").encode()
            name = _file_name(experiment, topology.name, inputs, label, options)
            source = str(spec) if drawn else topology
            runs[name] = Run(name, description, experiment.measure, source, options, code)
            progress.reach(checked := checked + 1)
    return list(runs.values())


@lru_cache(maxsize=1)
def _generated(name: str, seed: int) -> Topology:
    return load_topology(name, seed)


def _axis(key: str, value: Any) -> list[Any]:
    values = list(value) if isinstance(value, list | tuple | range) else [value]
    if not values:
        raise InputError(f"the list of {key} is empty; give at least one", key)
    return values


def _variant(entry: str | Mapping[str, Any]) -> tuple[str, dict[str, Any]]:
    options = {"protocol": entry} if isinstance(entry, str) else dict(entry)
    label = options.pop("label", None)
    if "protocol" not in options:
        raise InputError("name the protocol, as in {protocol: rdvrp, k: 2}", "protocols")
    own = {key: value for key, value in options.items() if key != "protocol"}
    option_values(options["protocol"], own)
    return label or " ".join([options["protocol"], *(f"{k}={v}" for k, v in own.items())]), options


def _option_texts(options: Mapping[str, Any]) -> tuple[str, ...]:
    """Those of the protocol's options that are text, and so may name files."""
    names = option_names(options["protocol"])
    given = {key: value for key, value in options.items() if key in names}
    return texts_of(make_settings(options["protocol"], given))


def _keywords(measure: str) -> dict[str, Any]:
    """With their defaults. A measure's own go before those of ``prepare``."""
    parameters = [inspect.signature(f).parameters.values() for f in (prepare, MEASURES[measure])]
    return {p.name: p.default for own in parameters for p in own if p.kind is p.KEYWORD_ONLY}


def _general_parameters(measure: str) -> set[str]:
    return {*_keywords(measure), *SHAPING_OPTIONS} - {"protocol", "progress"}


def _file_name(
    experiment: Experiment, topology: str, inputs: bytes, label: str, options: dict[str, Any]
) -> str:
    """Depends on all that could change the result, so an edited experiment reuses nothing stale."""
    settings = json.dumps(
        [experiment.name, experiment.measure, label, _as_text(options)], sort_keys=True
    )
    digest = sha256(settings.encode() + inputs).hexdigest()[:12]
    return f"{slug(topology)}_{slug(label)}_seed{options['seed']}_{digest}.json"


def _as_text(value: Any) -> Any:
    """Files give text and Python gives numbers. The same experiment gets the same names in both."""
    if isinstance(value, Mapping):
        return {key: _as_text(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_as_text(item) for item in value]
    return str(value).lower() if isinstance(value, bool) else str(value)
