"""Doing an experiment's runs, and saving each as it ends."""

import os
import sys
import traceback
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path

from disco_mn.errors import DiscoError, InputError, RunError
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
    folder = make_directory(out / "runs")
    failures: dict[str, Exception] = {}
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
            if isinstance(outcome, Exception):
                failures[run.file_name] = outcome
                cause = outcome if isinstance(outcome, DiscoError) else repr(outcome)
                progress.notice(f"failed: {run.file_name}: {cause}")
            else:
                _save(outcome, folder / run.file_name, f"{len(results)} of {len(runs)}")
                results[run.file_name] = outcome
            progress.reach(len(results) + len(failures))
        write_tables(out, load_results(out, progress, required=False))
    if failures:
        raise _failure(failures, len(runs))
    return ShownResults(ShownResult(results[run.file_name]) for run in runs)


def _failure(failures: Mapping[str, Exception], runs: int) -> Exception:
    """The error that ends a sweep. One that we did not expect is kept, with its traceback."""
    for error in failures.values():
        if not isinstance(error, DiscoError):
            return error
    name, first = next(iter(failures.items()))
    bad_input = all(isinstance(error, InputError) for error in failures.values())
    return (InputError if bad_input else RunError)(
        f"{len(failures)} of {runs} runs failed, first {name}: {first}. "
        "The rest are saved; run the experiment again to retry"
    )


def _save(result: Result, path: Path, saved: str) -> None:
    try:
        write_text(path, to_json(result) + "\n")
    except InputError as error:
        raise InputError(
            f"{error}. {saved} runs are saved; run the experiment again for the rest"
        ) from None


def _outcomes(runs: Sequence[Run], progress: Progress) -> Iterator[tuple[Run, Result | Exception]]:
    for run in runs:
        try:
            yield run, run.perform(_NoticesOnly(progress))
        except Exception as error:
            traceback.clear_frames(error.__traceback__)  # They hold the whole network.
            yield run, error


class _NoticesOnly(Progress):
    def __init__(self, sweep: Progress) -> None:
        self._sweep = sweep

    def notice(self, text: str) -> None:
        self._sweep.notice(text)


@contextmanager
def _exclusive(folder: Path) -> Iterator[None]:
    """Keep a second sweep from doing the same runs. Windows cannot lock a folder."""
    if sys.platform == "win32":
        yield
        return
    import fcntl

    descriptor = os.open(folder, os.O_RDONLY)
    try:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(f"another sweep is writing to {folder}; wait for it") from None
        yield
    finally:
        os.close(descriptor)
