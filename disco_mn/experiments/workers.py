"""Doing a sweep's runs on the workers of a Dask scheduler."""

import asyncio
import pickle
import threading
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from typing import Any

from disco_mn.backends.base import Ability
from disco_mn.errors import DiscoError, FunctionError, InputError, RunError
from disco_mn.experiments.plan import Run
from disco_mn.progress import Progress
from disco_mn.results.record import Record
from disco_mn.version import __version__

CONNECT_TIMEOUT = 10
LOOK_INTERVAL = 2
"""Seconds between looks at the workers, while no run ends."""
_MORE_MEMORY = "start workers with a higher --memory-limit, or with --memory-limit 0 for none"

# A run uses a whole core or more, so a worker's threads would only get in each other's way.
_one_at_a_time = threading.Lock()


def outcomes(
    runs: Sequence[Run], scheduler: str, progress: Progress
) -> Iterator[tuple[Run, Record | RunError]]:
    """Yield each run as it ends. The scheduler gives a lost worker's runs to another."""
    if any(run.options.get("capture") for run in runs):
        raise InputError("captures would stay on the workers; leave out capture or the scheduler")
    try:
        from distributed import Client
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
        yield from _share_out(client, deque(runs), progress)


def _share_out(
    client: Any, waiting: deque[Run], progress: Progress
) -> Iterator[tuple[Run, Record | RunError]]:
    """Give each worker one run at a time, as Dask blames a worker's death on all in its queue."""
    from distributed import wait

    started: dict[Any, Run] = {}
    notice = cache(progress.notice)  # Each is given once.
    if not client.nthreads():
        notice(f"waiting for a worker; start one with: dask worker {client.scheduler.address}")
    while waiting or started:
        for _ in range(min(len(waiting), max(1, len(client.nthreads())) - len(started))):
            run = waiting.popleft()
            # As bytes, or Dask would search each run for tasks of its own.
            started[client.submit(_work, pickle.dumps(run), __version__, pure=False)] = run
        with client.as_current(), suppress(asyncio.TimeoutError):
            wait(list(started), LOOK_INTERVAL, "FIRST_COMPLETED")
        for worker in client.scheduler_info()["workers"].values():
            if worker["status"] == "paused":
                limit = _megabytes(worker["memory_limit"])
                notice(f"Dask has paused a worker near its limit of {limit}; {_MORE_MEMORY}")
        for future in [future for future in started if future.done()]:
            run = started.pop(future)
            try:
                result, notices = future.result()
            except Exception as error:
                yield (
                    run,
                    error if isinstance(error, FunctionError) else RunError(_cause(client, error)),
                )
                continue
            for text in notices:
                progress.notice(text)
            yield run, result


def _cause(client: Any, error: Exception) -> str:
    from distributed import KilledWorker

    if not isinstance(error, KilledWorker):
        return str(error) if isinstance(error, DiscoError) else repr(error)
    last, died = error.last_worker, f"{error.allowed_failures + 1} workers died in this run"
    for _, event in client.get_events("worker-restart-memory"):
        if event["worker"] == last.address:
            return (
                f"{died}: Dask ended the last at {_megabytes(event['rss'])} of memory, as its "
                f"limit was {_megabytes(last.memory_limit)}; {_MORE_MEMORY}"
            )
    return f"{died}; see the log of the last, {last.address}, whose machine may be out of memory"


def _megabytes(size: int) -> str:
    return f"{size / 1e6:,.0f} MB"


class _Notices(Progress):
    def __init__(self) -> None:
        self.texts: list[str] = []

    def notice(self, text: str) -> None:
        self.texts.append(text)


def _work(pickled: bytes, version: str) -> tuple[Record, list[str]]:
    if version != __version__:
        raise RunError(f"a worker has disco-mn {__version__}; install {version} there")
    run: Run = pickle.loads(pickled)
    notices = _Notices()
    with _one_at_a_time, ExitStack() as stack:
        if run.backend.has(Ability.KERNEL):
            stack.enter_context(machine_to_ourselves())
        return run.perform(notices), notices.texts


@contextmanager
def machine_to_ourselves() -> Iterator[None]:
    """Wait for other workers' emulations, which would upset this one's timing."""
    import fcntl

    from disco_mn.privileges import runtime_folder
    from disco_mn.testbed.readiness.checks import require_essentials

    require_essentials()
    with (runtime_folder() / "emulation.lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        yield
