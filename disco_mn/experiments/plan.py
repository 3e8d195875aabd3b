"""Experiments: topologies × protocols × parameters × seeds, checked and listed as runs."""

import json
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache, lru_cache
from hashlib import sha256
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

from disco_mn.backends.base import Backend
from disco_mn.backends.setup import SHARED_OPTIONS
from disco_mn.errors import InputError, blaming, unknown
from disco_mn.files import slug
from disco_mn.measures.registry import choose_measure, find_measure
from disco_mn.progress import Progress
from disco_mn.protocols.registry import Options, make_settings, option_names, option_values
from disco_mn.results.digest import protocol_digest, texts_of
from disco_mn.results.record import Record, SweepPoint, Unfinished
from disco_mn.router.user_code import UserFunction
from disco_mn.topology.load import TopologyLike, is_generator, load_topology
from disco_mn.topology.mobility.trace import Trace
from disco_mn.topology.model import Topology, plural

MAX_RUNS = 100_000


@dataclass(frozen=True)
class Experiment:
    """A measure to be run for every combination of topologies, protocols, parameters and seeds.

    A protocol is a name, or a mapping of ``protocol``, its options and perhaps a ``label``.
    """

    name: str
    topologies: Sequence[TopologyLike] = ()
    protocols: Sequence[str | Mapping[str, Any]] = ("disco",)
    parameters: Mapping[str, Any] = field(default_factory=dict)
    seeds: Sequence[int] = (0,)
    measure: str | Callable[[Any], Mapping[str, Any]] = "stretch"
    """A name; or a function that takes a lab, and returns its figures as a dict."""


class Run(NamedTuple):
    """One point of a sweep, checked and ready."""

    file_name: str
    description: SweepPoint
    measure: str
    topology_name: str
    source: Topology | str | None
    """A generator is kept by name, since a graph for every seed would fill the memory."""
    options: Options
    protocol_digest: str | None = None
    """As it was when the sweep began. A plugin may count things in its own variables since."""

    @property
    def topology(self) -> Topology | None:
        if isinstance(self.source, str):
            return _generated(self.source, self.options["seed"])
        return self.source

    @property
    def name(self) -> str:
        return self.file_name.removesuffix(".json")

    @property
    def backend(self) -> Backend:
        return find_measure(self.measure).backend_for(self.options)

    def perform(self, progress: Progress) -> Record:
        options = dict(self.options)
        if options.get("capture"):
            options["capture"] = Path(options["capture"], self.name)
        planned = find_measure(self.measure).plan(self.topology, progress=progress, **options)
        result: Record = planned.run()
        if self.protocol_digest:
            result["protocol_digest"] = self.protocol_digest
        return {**result, "experiment": self.description}

    def unfinished(self, cause: str) -> Unfinished:
        """Describe the run for the report, in place of the result that it lacks."""
        return {
            "experiment": self.description,
            "kind": self.measure,
            "topology": self.topology_name,
            "backend": self.backend.name,
            "protocol": self.options["protocol"],
            "seed": self.options["seed"],
            "cause": cause,
        }


def plan(experiment: Experiment, progress: Progress) -> list[Run]:
    """Check and list every distinct run. Raises InputError, with the key to blame, for bad ones."""
    measure, implied = choose_measure(experiment.measure)
    variants = [_variant(entry) for entry in _axis("protocols", experiment.protocols)]
    optional = experiment.topologies in ((), []) and not measure.needs_topology
    topologies = [None] if optional else _axis("topologies", experiment.topologies)
    seeds = _axis("seeds", experiment.seeds)
    declared = measure.parameters()
    general = {*declared, *SHARED_OPTIONS} - implied.keys()
    known = {*general, *(key for _, o in variants for key in option_names(o["protocol"]))} - {
        "seed"
    }
    axes, size = {}, len(topologies) * len(variants) * len(seeds)
    for key, value in experiment.parameters.items():
        if key not in known:
            raise InputError(unknown("parameter", key, sorted(known)), key)
        is_one_value = declared[key].many if key in declared else key == "servers"
        axes[key] = [value] if is_one_value else list(map(_pinned, _axis(key, value)))
        size *= len(axes[key])
    if size > MAX_RUNS:
        raise InputError(f"that makes {size:,} runs; split it into sweeps of {MAX_RUNS:,} at most")
    progress.stage(f"Checking {experiment.name}: {plural(size, 'run')}", size)
    runs: dict[str, Run] = {}
    fixed: dict[int, Topology | None] = {}
    checked, digest_of = 0, cache(protocol_digest)
    loaders = {key: cache(spec.load) for key, spec in declared.items() if spec.load}
    # Seeds vary slowest, so an unfinished sweep already covers every point once.
    for seed, (at, spec) in product(seeds, enumerate(topologies)):
        drawn = isinstance(spec, str) and is_generator(spec)
        with blaming("topologies", spec):
            if not drawn and at not in fixed:
                fixed[at] = None if optional else load_topology(spec)
            topology = _generated(spec, seed) if drawn else fixed[at]
        for values, (label, own) in product(product(*axes.values()), variants):
            applies = {*general, *option_names(own["protocol"])} - own.keys()
            point = {key: value for key, value in zip(axes, values, strict=True) if key in applies}
            options = point | own | {"seed": seed} | implied
            # A run holds its files' content, so its name follows that and a worker needs no file.
            for key, load in loaders.items():
                if isinstance(options.get(key), str | os.PathLike):
                    options[key] = load(options[key], *map(options.get, declared[key].load_with))
            used = measure.plan(topology, progress=progress, **options).setup.source
            used = topology if drawn and topology else used
            shown = {key: _shown(value) for key, value in point.items()}
            description: SweepPoint = {"name": experiment.name, "label": label, "parameters": shown}
            code = digest_of(own["protocol"], _option_texts(options))
            inputs = used.encoded() + (code or "").encode()
            name = _file_name(experiment.name, measure.name, used.name, inputs, label, options)
            source = str(spec) if drawn else topology
            runs[name] = Run(name, description, measure.name, used.name, source, options, code)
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


def _pinned(value: object) -> object:
    """Give a function, such as a hook, the name and the digest that it has now."""
    return UserFunction.of(value) if callable(value) else value


def _shown(value: object) -> object:
    return value.name if isinstance(value, UserFunction) else value


def _variant(entry: str | Mapping[str, Any]) -> tuple[str, Options]:
    options = {"protocol": entry} if isinstance(entry, str) else dict(entry)
    label = options.pop("label", None)
    if "protocol" not in options:
        raise InputError("name the protocol, as in {protocol: rdvrp, k: 2}", "protocols")
    own = {key: value for key, value in options.items() if key != "protocol"}
    option_values(options["protocol"], own)
    return label or " ".join([options["protocol"], *(f"{k}={v}" for k, v in own.items())]), options


def _option_texts(options: Mapping[str, Any]) -> tuple[str, ...]:
    """Return those of the protocol's options that are text, and so may name files."""
    names = option_names(options["protocol"])
    given = {key: value for key, value in options.items() if key in names}
    return texts_of(make_settings(options["protocol"], given))


def _file_name(
    experiment: str, measure: str, topology: str, inputs: bytes, label: str, options: Options
) -> str:
    """Name a run by all that could change its result, so that an edit reuses nothing stale."""
    settings = json.dumps([experiment, measure, label, _as_text(options)], sort_keys=True)
    digest = sha256(settings.encode() + inputs).hexdigest()[:12]
    return f"{slug(topology)}_{slug(label)}_seed{options['seed']}_{digest}.json"


def _as_text(value: Any) -> Any:
    """Turn values into text, so that a file and a script give one experiment the same names."""
    value = value.identity if isinstance(value, Trace) else value
    if isinstance(value, Mapping):
        return {key: _as_text(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_as_text(item) for item in value]
    return str(value).lower() if isinstance(value, bool) else str(value)
