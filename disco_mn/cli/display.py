"""Progress on stderr, and tables on stdout. Users' text is never read as markup."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager

from rich import box, progress as bars
from rich.console import Console
from rich.table import Table

from disco_mn.errors import DiscoError, printable
from disco_mn.files import NO_ROOM, cannot_write
from disco_mn.progress import Progress

out = Console(markup=False, highlight=False, emoji=False)
err = Console(markup=False, highlight=False, emoji=False, stderr=True, soft_wrap=True)


def say(text: str, style: str | None = None) -> None:
    err.print(printable(text), style=style)


def is_out_of_room(error: Exception) -> bool:
    return isinstance(error, MemoryError) or (isinstance(error, OSError) and error.errno in NO_ROOM)


def print_error(error: Exception) -> None:
    if isinstance(error, DiscoError):
        say(f"error: {error}", "red")
    elif isinstance(error, MemoryError):
        say("error: out of memory; use a smaller network, or a larger machine", "red")
    elif isinstance(error, OSError) and is_out_of_room(error):
        say(f"error: {cannot_write(error.filename or 'the output', error)}", "red")
    else:
        say(f"unexpected error: {error!r}; run 'disco-mn --traceback ...' to see where", "red")


def print_table(
    title: str,
    columns: Sequence[str],
    rows: Iterable[Sequence[object]],
    text_columns: int = 1,
    note: str = "",
) -> None:
    """Print a table, given as the fields of ``presentation.parts.Table``."""
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False)
    for at, column in enumerate(columns):
        table.add_column(column, justify="left" if at < text_columns else "right", overflow="fold")
    for row in rows:
        table.add_row(*map(printable, row))
    out.print(printable(title), style="bold", soft_wrap=True)
    # Where there is no screen to fit, a table takes the width that it needs.
    out.width = out.width if out.is_terminal else 1000
    out.print(table)
    if note:
        print(printable(note))


class Bars(Progress):
    """A bar for the current stage on a terminal, and a line for each stage elsewhere."""

    def __init__(self) -> None:
        self._bars = bars.Progress(
            bars.TextColumn("{task.description}", markup=False),
            bars.BarColumn(),
            bars.TaskProgressColumn(),
            bars.TimeElapsedColumn(),
            console=err,
            transient=True,
            refresh_per_second=4,
            redirect_stdout=False,
            disable=not err.is_terminal,
        )
        self._task: bars.TaskID | None = None
        self._noticed: set[str] = set()

    def stage(self, what: str, total: float | None = None) -> None:
        if not err.is_terminal:
            say(f"{what}...")
            return
        self._bars.start()
        if self._task is not None:
            self._bars.remove_task(self._task)
        self._task = self._bars.add_task(printable(what), total=total)

    def reach(self, done: float) -> None:
        if self._task is not None:
            self._bars.update(self._task, completed=done)

    def notice(self, text: str) -> None:
        if text not in self._noticed:
            self._noticed.add(text)
            say(f"note: {text}", "yellow")

    def clear(self) -> None:
        if err.is_terminal:
            self._bars.stop()


@contextmanager
def showing_progress() -> Iterator[Bars]:
    progress = Bars()
    try:
        yield progress
    finally:
        progress.clear()
