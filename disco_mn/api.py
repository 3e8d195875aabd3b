"""The public functions that run measures, and the dict and the list that they return."""

import os
from pathlib import Path
from typing import Any

from yaml.representer import Representer, SafeRepresenter

from disco_mn.experiments.plan import Experiment, plan
from disco_mn.experiments.sweep import perform
from disco_mn.experiments.sweep_file import plan_file
from disco_mn.measures.registry import find_measure
from disco_mn.measures.sections import sections
from disco_mn.progress import Progress
from disco_mn.topology.load import TopologyLike


class Result(dict[str, Any]):
    """A result record, which is a plain dict but for showing itself in a notebook."""

    def _repr_html_(self) -> str:
        return Results([self])._repr_html_()

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, (dict(self),)  # A pickle of it opens without disco-mn.


class Results(list[Any]):
    """The results of an experiment, as a list that shows itself in a notebook."""

    def _repr_html_(self) -> str:
        from disco_mn.presentation.html import for_notebook

        return for_notebook(sections(self))

    def __reduce__(self) -> tuple[Any, ...]:
        return list, (list(self),)


for _kind in (SafeRepresenter, Representer):  # YAML goes by the exact type.
    _kind.add_representer(Result, SafeRepresenter.represent_dict)
    _kind.add_representer(Results, SafeRepresenter.represent_list)


def measure_stretch(topology: TopologyLike, **options: Any) -> Result:
    """Send a first and a later packet between pairs of routers, and return the result record."""
    return _measure("stretch", topology, **options)


def measure_throughput(topology: TopologyLike, **options: Any) -> Result:
    """Run flows between hosts, all at once, and return the result record."""
    return _measure("throughput", topology, **options)


def measure_transfers(topology: TopologyLike, **options: Any) -> Result:
    """Time TCP transfers that arrive at random, and return the result record."""
    return _measure("transfers", topology, **options)


def measure_faults(topology: TopologyLike, **options: Any) -> Result:
    """Apply events under steady traffic, and return the result record."""
    return _measure("faults", topology, **options)


def measure_mobility(topology: TopologyLike | None = None, **options: Any) -> Result:
    """Move a network under steady probes, and return the result record.

    Without a topology, the routers are the nodes of the file that ``movement`` names.
    """
    return _measure("mobility", topology, **options)


def run_experiment(
    experiment: Experiment | str | os.PathLike[str],
    out: str | os.PathLike[str],
    *,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> Results:
    """Do the runs that ``out`` does not hold yet, and return the results of all of them.

    With the address of a Dask ``scheduler``, its workers do them.
    """
    progress = progress or Progress()
    if isinstance(experiment, Experiment):
        runs = plan(experiment, progress)
    else:
        runs = plan_file(Path(experiment), progress)
    return Results(map(Result, perform(runs, Path(out), progress, scheduler)))


def _measure(name: str, topology: TopologyLike, /, **options: Any) -> Result:
    return Result(find_measure(name).plan(topology, **options).run())
