"""Doing an experiment's runs, and saving each as it ends."""

import os
import sys
import traceback
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from disco_mn.errors import DiscoError, FunctionError, InputError, RunError
from disco_mn.experiments import workers
from disco_mn.experiments.folder import load_folder, save_unfinished, write_tables
from disco_mn.experiments.plan import Run
from disco_mn.files import make_directory, write_text
from disco_mn.progress import Progress
from disco_mn.results.record import Record, to_json
from disco_mn.version import __version__

NOT_RUN = "not finished: its sweep was interrupted, or is still running"


def perform(
    runs: Sequence[Run], out: Path, progress: Progress, scheduler: str | None = None
) -> list[Record]:
    """Do the runs that ``out`` lacks, and return the results of all. Any that fail are listed."""
    folder = make_directory(out / "runs")
    failures: dict[str, Exception] = {}
    with _exclusive(folder):
        results, unfinished = load_folder(out, progress, required=False)
        left = [run for run in runs if not (folder / run.file_name).exists()]
        done = [results[run.name] for run in runs if (folder / run.file_name).exists()]
        if old := sum(result["environment"]["disco-mn"] != __version__ for result in done):
            progress.notice(
                f"{old} of these runs were made by another version of disco-mn, and are not "
                f"averaged with those of {__version__}; to do them again, choose another folder"
            )
        progress.stage(f"Running {len(left)} of {len(runs)} runs", len(runs))
        progress.reach(len(done))
        # They are listed first, so that even a sweep that is killed leaves no run unaccounted for.
        unfinished |= {run.name: run.unfinished(NOT_RUN) for run in left}
        with _saying_what_is_saved(len(done), len(runs)):
            save_unfinished(out, unfinished)
        remotely = scheduler and left and workers.outcomes(left, scheduler, progress)
        try:
            for run, outcome in remotely or _outcomes(left, progress):
                if isinstance(outcome, Exception):
                    failures[run.file_name] = outcome
                    cause = str(outcome) if isinstance(outcome, DiscoError) else repr(outcome)
                    unfinished[run.name]["cause"] = cause
                    if text := _traceback(outcome):
                        unfinished[run.name]["traceback"] = text
                    progress.notice(f"failed: {run.file_name}: {cause}")
                else:
                    with _saying_what_is_saved(len(done), len(runs)):
                        write_text(folder / run.file_name, to_json(outcome) + "\n")
                    results[run.name] = outcome
                    done.append(outcome)
                    del unfinished[run.name]
                progress.reach(len(done) + len(failures))
        except BaseException:
            with suppress(InputError):  # A full disk may be what ended the sweep.
                save_unfinished(out, unfinished)
            raise
        save_unfinished(out, unfinished)
        write_tables(out, load_folder(out, progress, required=False))
    if failures:
        raise _failure(failures, len(runs))
    return [results[run.name] for run in runs]


def _traceback(error: Exception) -> str:
    """Return the traceback of a user's function, or of an error that we did not expect."""
    if isinstance(error, FunctionError):
        return error.traceback
    return "" if isinstance(error, DiscoError) else "".join(traceback.format_exception(error))


def _failure(failures: Mapping[str, Exception], runs: int) -> Exception:
    """Make the error that ends a sweep. One that we did not expect is kept, with its traceback."""
    for error in failures.values():
        if not isinstance(error, DiscoError):
            return error
    name, first = next(iter(failures.items()))
    bad_input = all(isinstance(error, InputError) for error in failures.values())
    return (InputError if bad_input else RunError)(
        f"{len(failures)} of {runs} runs failed, first {name}: {first}. "
        "The rest are saved, and the report lists these; run the experiment again to retry"
    )


@contextmanager
def _saying_what_is_saved(saved: int, runs: int) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(
            f"{error}. {saved} of {runs} runs are saved; run the experiment again for the rest"
        ) from None


def _outcomes(runs: Sequence[Run], progress: Progress) -> Iterator[tuple[Run, Record | Exception]]:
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
