"""The ``disco-mn`` command. Commands import what they need when run, so ``--help`` is quick."""

import gc
import io
import os
import signal
import sys
from itertools import takewhile
from pathlib import Path
from typing import Annotated

import typer

from disco_mn.cli import captures, demo, labs, machine, measure, routers, sweeps, topo
from disco_mn.errors import InputError
from disco_mn.version import __version__

app = typer.Typer(
    cls=measure.Commands,
    help="Compact routing on flat names, with real packets, in Mininet.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
app.command()(demo.demo)
app.command()(labs.up)
app.command()(labs.ls)
app.command("exec", cls=labs.ExecCommand)(labs.execute)
app.command()(labs.attach)
app.command()(labs.view)
app.command()(labs.down)
app.command()(routers.router)
app.command()(routers.tables)
measure.add_measures(app)
app.command()(sweeps.run)
app.command()(sweeps.reproduce)
app.command()(sweeps.report)
app.command()(captures.decode)
app.command()(captures.dissector)
app.add_typer(topo.app, name="topo")
app.command(
    add_help_option=False,
    context_settings={"allow_extra_args": True, "ignore_unknown_options": True},
)(machine.mn)
app.command(context_settings={"allow_interspersed_args": False})(machine.rootless)
app.command()(machine.doctor)
app.command()(machine.clean)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"disco-mn {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    traceback: Annotated[bool, typer.Option("--traceback", help="Show errors in full.")] = False,
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
    plugin: Annotated[
        list[Path] | None,
        typer.Option(
            metavar="FILE.py", help="First run this file, to add a protocol or a measure."
        ),
    ] = None,
) -> None:
    for path in plugin or ():
        from disco_mn.protocols.registry import load_plugin

        load_plugin(path)


def _interrupt(*_: object) -> None:
    gc.freeze()  # Or the collector would spend seconds on a half-built graph, on the way out.
    raise KeyboardInterrupt


def _flush_output() -> None:
    """Fail now, not as Python ends. What cannot be written is given up, so it fails only once."""
    try:
        sys.stdout.flush()
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        raise


def main() -> None:
    """Exit with 0 on success, 1 after a failed run and 2 on bad input."""
    if isinstance(sys.stdout, io.TextIOWrapper):  # A name may lie outside the locale's alphabet.
        sys.stdout.reconfigure(errors="backslashreplace")
    signal.signal(signal.SIGTERM, _interrupt)
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, _interrupt)
    try:
        try:
            app(prog_name="disco-mn")
        finally:
            _flush_output()
    except BrokenPipeError:
        sys.exit(1)
    except Exception as error:
        if "--traceback" in takewhile(lambda word: word != "--", sys.argv):
            raise
        from disco_mn.cli.display import is_out_of_room, print_error

        print_error(error)
        sys.exit(2 if isinstance(error, InputError) or is_out_of_room(error) else 1)
