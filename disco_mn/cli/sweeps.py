"""The commands that work on a folder of results."""

from dataclasses import replace
from importlib import import_module
from inspect import signature
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from disco_mn.cli import options as o
from disco_mn.cli.machine import gain_privileges
from disco_mn.errors import InputError, printable, unknown
from disco_mn.papers import PAPERS

if TYPE_CHECKING:
    from disco_mn.experiments.plan import Run
    from disco_mn.results.record import Record


Scheduler = Annotated[
    str | None,
    Option(metavar="ADDRESS", help="Spread the runs over this Dask scheduler's workers."),
]
Folder = Annotated[Path | None, Option(metavar="DIR", help="[default: results/NAME]")]


def run(
    experiment: Annotated[Path, Argument(metavar="EXPERIMENT.yaml")],
    backend: Annotated[str | None, Option(metavar="NAME", help="Overrides the file's.")] = None,
    scheduler: Scheduler = None,
    capture: o.Capture = None,
    out: Folder = None,
    as_json: o.Json = False,
) -> None:
    """Run an experiment file. Run it again to resume."""
    from disco_mn.cli.display import showing_progress
    from disco_mn.cli.results import require_written_captures
    from disco_mn.experiments.sweep_file import plan_file

    folder = out or Path("results", experiment.stem)
    with showing_progress() as progress:
        runs = plan_file(experiment, progress, **{"backend": backend} if backend else {})
    results = _perform(_capturing(runs, capture), folder, scheduler)
    _summarise(results, folder, as_json)
    if capture:
        require_written_captures(results)


def reproduce(
    name: Annotated[str | None, Argument(metavar="[NAME]", help="Leave out to list them.")] = None,
    full: Annotated[bool, Option("--full", help="Run at the paper's own length.")] = False,
    seeds: Annotated[
        int | None, Option(metavar="N", min=1, help="Run seeds 1 to N, in place of the usual.")
    ] = None,
    backend: Annotated[
        str | None,
        Option(metavar="NAME", help="For nsfnet, mtree and rivals: emulate or simulate."),
    ] = None,
    router_map: Annotated[
        Path | None, Option(metavar="FILE", help="For disco and frontier: CAIDA's router map.")
    ] = None,
    as_map: Annotated[
        Path | None, Option(metavar="FILE", help="For disco, frontier and rofl: an AS map.")
    ] = None,
    rocketfuel: Annotated[
        list[Path] | None,
        Option(metavar="FILE", help="For frontier, mtree and rofl: an ISP's map; repeatable."),
    ] = None,
    scheduler: Scheduler = None,
    capture: o.Capture = None,
    out: Folder = None,
    as_json: o.Json = False,
) -> None:
    """Repeat a paper's evaluation, and report ours beside it. Run it again to resume."""
    from disco_mn.backends.base import Ability
    from disco_mn.backends.registry import find_backend, require
    from disco_mn.cli.display import print_table, showing_progress
    from disco_mn.cli.results import require_written_captures
    from disco_mn.experiments.plan import plan

    if name is None:
        print_table("disco-mn reproduce NAME", ("Name", "What"), PAPERS.items(), text_columns=2)
        return
    if name not in PAPERS:
        raise InputError(unknown("paper", name, PAPERS))
    experiments = import_module(f"disco_mn.papers.{name}").experiments
    given = {
        "backend": backend,
        "router_map": router_map,
        "as_map": as_map,
        "rocketfuel": rocketfuel,
    }
    given = {key: value for key, value in given.items() if value}
    if spare := given.keys() - signature(experiments).parameters.keys():
        raise InputError(f"{name} takes no --{min(spare).replace('_', '-')}; leave it out")
    if backend:
        require(find_backend(backend), Ability.TIME, f"reproduce {name}")
    folder = out or Path("results", name + "-full" * full)
    with showing_progress() as progress:
        sweeps = experiments(full, **given)
        if seeds:
            sweeps = [replace(sweep, seeds=range(1, seeds + 1)) for sweep in sweeps]
        runs = [run for sweep in sweeps for run in plan(sweep, progress)]
    results = _perform(_capturing(runs, capture), folder, scheduler)
    _write_report(folder, tables=not as_json)
    if as_json:
        _summarise(results, folder, as_json)
    if capture:
        require_written_captures(results)


def report(folder: Annotated[Path, Argument(metavar="DIR")]) -> None:
    """Draw figures and one HTML page from a folder of results."""
    print(_write_report(folder, tables=False))


def _perform(runs: list["Run"], folder: Path, scheduler: str | None) -> list["Record"]:
    from disco_mn.backends.base import Ability
    from disco_mn.cli.display import showing_progress
    from disco_mn.experiments.sweep import perform

    far = scheduler or any(run.options.get("servers") for run in runs)
    if not far and any(run.backend.has(Ability.KERNEL) for run in runs):
        gain_privileges()
    with showing_progress() as progress:
        return perform(runs, folder, progress, scheduler)


def _capturing(runs: list["Run"], capture: Path | None) -> list["Run"]:
    from disco_mn.backends.base import Ability
    from disco_mn.backends.registry import require

    for run in runs if capture else ():
        require(run.backend, Ability.CAPTURES, "the option capture", "capture")
    return [r._replace(options=r.options | {"capture": capture}) for r in runs] if capture else runs


def _write_report(folder: Path, tables: bool) -> Path:
    from disco_mn.cli.display import print_table, say, showing_progress
    from disco_mn.report.build import build

    with showing_progress() as progress:
        page, comparisons = build(folder, progress)
    for section in comparisons if tables else ():
        for note in section.notes:
            print(printable(note))
        for table in section.tables:
            print_table(f"{section.title}: {table.title}", *table[1:])
    say(f"Wrote {page} and {folder / 'figures'}, and the tables in {folder / 'tables'}")
    return page


def _summarise(results: list["Record"], folder: Path, as_json: bool) -> None:
    from disco_mn.cli.display import print_table, say
    from disco_mn.measures.sections import sections
    from disco_mn.presentation.parts import Alarm
    from disco_mn.results.record import FORMAT, to_json

    if as_json:
        keys = ("experiment", "topology", "backend", "protocol", "seed", "summary")
        shown = (*keys, "audit", "fidelity")
        runs = [{key: value for key, value in run.items() if key in shown} for run in results]
        print(to_json({"format": FORMAT, "folder": str(folder), "runs": runs}))
        return
    for section in sections(results):
        for alarm in (note for note in section.notes if isinstance(note, Alarm)):
            print(printable(alarm))
        for table in section.tables:
            print_table(section.title, *table[1:])
    say(f"The results are in {folder}. For figures, run: disco-mn report {folder}")
