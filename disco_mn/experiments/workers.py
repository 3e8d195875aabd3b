"""Doing a sweep's runs on the workers of a Dask scheduler."""

import fcntl
import pickle
import threading
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import TYPE_CHECKING, Any

from disco_mn import __version__
from disco_mn.errors import DiscoError, InputError, RunError
from disco_mn.experiments.record import Result
from disco_mn.progress import Progress

if TYPE_CHECKING:
    from disco_mn.experiments.sweep import Run

CONNECT_TIMEOUT = 10

# A run uses a whole core or more, so a worker's threads would only get in each other's way.
_one_at_a_time = threading.Lock()


def outcomes(
    runs: Sequence["Run"], scheduler: str, progress: Progress
) -> Iterator[tuple["Run", Result | RunError]]:
    """Each run as it ends. The scheduler gives a lost worker's runs to another."""
    if any(run.options.get("capture") for run in runs):
        raise InputError("captures would stay on the workers; leave out capture or the scheduler")
    try:
        from distributed import Client, as_completed
    except ImportError:
        raise InputError("a scheduler needs Dask; install disco-mn[dask]") from None
    try:
        client = Client(scheduler, timeout=CONNECT_TIMEOUT, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"cannot reach the scheduler {scheduler} ({error}); give the address that "
            "'dask scheduler' prints"
        ) from None
    with client:
        if not client.nthreads():
            progress.notice(f"waiting for a worker; start one with: dask worker {scheduler}")
        # As bytes, or Dask would search each run for tasks of its own.
        futures = {
            client.submit(_work, pickle.dumps(run), __version__, pure=False, priority=-at): run
            for at, run in enumerate(runs)
        }
        for future in as_completed(futures, loop=client.loop):
            run = futures.pop(future)
            try:
                result, notices = future.result()
            except Exception as error:
                yield run, RunError(error if isinstance(error, DiscoError) else repr(error))
                continue
            for notice in notices:
                progress.notice(notice)
            yield run, result


class _Notices(Progress):
    def __init__(self) -> None:
        self.texts: list[str] = []

    def notice(self, text: str) -> None:
        self.texts.append(text)


def _work(pickled: bytes, version: str) -> tuple[Result, list[str]]:
    if version != __version__:
        raise RunError(f"a worker has disco-mn {__version__}; install {version} there")
    run: Any = pickle.loads(pickled)
    notices = _Notices()
    with _one_at_a_time, ExitStack() as stack:
        if run.backend == "emulate":
            stack.enter_context(machine_to_ourselves())
        return run.perform(notices), notices.texts


@contextmanager
def machine_to_ourselves() -> Iterator[None]:
    """Wait for other workers' emulations, which would upset this one's timing."""
    from disco_mn.testbed.checks import require_essentials
    from disco_mn.testbed.ledger import FOLDER

    require_essentials()
    FOLDER.mkdir(mode=0o700, exist_ok=True)
    with (FOLDER / "emulation.lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        yield
