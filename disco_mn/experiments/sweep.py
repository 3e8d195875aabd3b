"""Doing an experiment's runs, and saving each as it ends."""

import fcntl
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from disco_mn.errors import InputError, RunError
from disco_mn.experiments import workers
from disco_mn.experiments.plan import Experiment, Run, plan
from disco_mn.experiments.record import Result, to_json
from disco_mn.experiments.shown import ShownResult, ShownResults
from disco_mn.experiments.stored import load_results
from disco_mn.experiments.sweep_file import plan_file
from disco_mn.experiments.tidy import write_tables
from disco_mn.files import make_directory, write_text
from disco_mn.progress import Progress
from disco_mn.version import __version__


def run_experiment(
    experiment: Experiment | str | os.PathLike[str],
    out: str | os.PathLike[str],
    *,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> list[Result]:
    """Do the runs that ``out`` does not hold yet, and return the results of all of them.

    With the address of a Dask ``scheduler``, its workers do them.
    """
    progress = progress or Progress()
    if isinstance(experiment, Experiment):
        return perform(plan(experiment, progress), Path(out), progress, scheduler)
    return perform(plan_file(Path(experiment), progress), Path(out), progress, scheduler)


def perform(
    runs: Sequence[Run], out: Path, progress: Progress, scheduler: str | None = None
) -> list[Result]:
    folder, failures = make_directory(out / "runs"), []
    with _exclusive(folder):
        stored = load_results(out, progress, required=False)
        results = {r.file_name: stored[r.name] for r in runs if (folder / r.file_name).exists()}
        if old := [r for r in results.values() if r["environment"]["disco-mn"] != __version__]:
            progress.notice(
                f"{len(old)} of these runs were made by another version of disco-mn, and are not "
                f"averaged with those of {__version__}; to do them again, choose another folder"
            )
        progress.stage(f"Running {len(runs) - len(results)} of {len(runs)} runs", len(runs))
        progress.reach(len(results))
        left = [run for run in runs if run.file_name not in results]
        remotely = scheduler and left and workers.outcomes(left, scheduler, progress)
        for run, outcome in remotely or _outcomes(left, progress):
            if isinstance(outcome, RunError):
                failures.append(f"{run.file_name}: {outcome}")
                progress.notice(f"failed: {failures[-1]}")
            else:
                _save(outcome, folder / run.file_name, f"{len(results)} of {len(runs)}")
                results[run.file_name] = outcome
            progress.reach(len(results) + len(failures))
        write_tables(out, load_results(out, progress, required=False))
    if failures:
        raise RunError(
            f"{len(failures)} of {len(runs)} runs failed, first {failures[0]}. "
            "The rest are saved; run the experiment again to retry"
        )
    return ShownResults(ShownResult(results[run.file_name]) for run in runs)


def _save(result: Result, path: Path, saved: str) -> None:
    try:
        write_text(path, to_json(result) + "\n")
    except InputError as error:
        raise InputError(
            f"{error}. {saved} runs are saved; run the experiment again for the rest"
        ) from None


def _outcomes(runs: Sequence[Run], progress: Progress) -> Iterator[tuple[Run, Result | RunError]]:
    for run in runs:
        try:
            yield run, run.perform(_NoticesOnly(progress))
        except RunError as error:
            yield run, error


class _NoticesOnly(Progress):
    def __init__(self, sweep: Progress) -> None:
        self._sweep = sweep

    def notice(self, text: str) -> None:
        self._sweep.notice(text)


@contextmanager
def _exclusive(folder: Path) -> Iterator[None]:
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(f"another sweep is writing to {folder}; wait for it") from None
        yield
    finally:
        os.close(descriptor)
