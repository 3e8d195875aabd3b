"""The ``disco-mn`` command. Commands import what they need when run, so ``--help`` is quick."""

import os
import signal
import sys
from typing import Annotated

import typer

from disco_mn import __version__
from disco_mn.cli import captures, demo, machine, measure, sweeps, topo
from disco_mn.errors import InputError

app = typer.Typer(
    help="Compact routing on flat names, with real packets, in Mininet.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
app.command()(demo.demo)
app.command()(measure.up)
app.command()(measure.stretch)
app.command(cls=measure.FlowCommand)(measure.throughput)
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
) -> None:
    pass


def main() -> None:
    """Exit with 0 on success, 1 after a failed run and 2 on bad input."""
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        app(prog_name="disco-mn")
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(1)
    except Exception as error:
        if "--traceback" in sys.argv:
            raise
        from disco_mn.cli.display import print_error

        print_error(error)
        sys.exit(2 if isinstance(error, InputError) else 1)
