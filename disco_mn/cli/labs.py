"""The commands for a network that stays up."""

import json
import signal
import sys
import warnings
from typing import Annotated, Any

from typer import Argument, Context, Option
from typer.core import TyperCommand

from disco_mn.cli import options as o
from disco_mn.cli.machine import become, gain_privileges
from disco_mn.errors import InputError, printable

DEFAULT_NAME = "lab1"
Name = Annotated[str | None, Argument(metavar="[NAME]", help="The lab. [default: the only one]")]


@o.with_network_options
def up(
    topo: o.Topo,
    network: o.Given,
    detach: Annotated[
        bool, Option("--detach", help="Return once it has converged, and leave it up as a lab.")
    ] = False,
    name: Annotated[
        str | None, Option("--name", metavar="NAME", help="Make it a lab of this name.")
    ] = None,
) -> None:
    """Boot a network, with one host a router, and open Mininet's prompt on it."""
    from disco_mn.backends.base import Ability
    from disco_mn.backends.emulate import converged_lab
    from disco_mn.backends.registry import DEFAULT_BACKEND, find_backend, require
    from disco_mn.backends.setup import prepare
    from disco_mn.cli.display import say, showing_progress
    from disco_mn.lab.start import start_lab
    from disco_mn.testbed.prompt.commands import interact

    def announce(seconds: float, advice: str) -> None:
        progress.clear()
        say(f"{len(setup.topology.nodes)} routers converged in {seconds:.1f} s")
        say(f"Datapath: {setup.datapath or 'that of ' + setup.protocol}. {advice}.")

    backend = find_backend(network.get("backend", DEFAULT_BACKEND))
    require(backend, Ability.KERNEL, "a prompt, unlike the page of 'view TOPO',")
    if not network.get("servers"):
        gain_privileges()
    with showing_progress() as progress:
        setup = prepare(topo, progress=progress, **network)
        if name is None and not detach:
            with converged_lab(setup) as (emulation, seconds):
                announce(seconds, "Try pingall, trace or help")
                interact(emulation.net)
            return
        name = DEFAULT_NAME if name is None else name
        seconds = start_lab(setup, name, detach)
    if detach:
        announce(seconds, f"The lab {name} is up; try exec, attach, view and down")
        return
    announce(seconds, f"The lab {name} is up until you leave. Try pingall, trace or help")
    attach(name)
    down(name)


def ls(
    as_json: Annotated[bool, Option("--json", help="Print them as a JSON list.")] = False,
) -> None:
    """List the labs that are up."""
    from disco_mn.lab.places import living

    labs = [record for place in living() if (record := place.record())]
    if as_json:
        print(json.dumps(labs))
    elif labs:
        from disco_mn.cli.display import print_table

        keys = ("name", "state", "topology", "protocol", "datapath", "since", "routers", "hosts")
        rows = [[lab.get(key) or "-" for key in keys] for lab in labs]
        print_table("Labs", [key.capitalize() for key in keys], rows, text_columns=6)
    else:
        print("No lab is up")


class ExecCommand(TyperCommand):
    """A command that leaves all that follows ``--`` to the program that it runs."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        at = args.index("--") if "--" in args else len(args)
        ctx.meta["command"] = args[at + 1 :]
        ctx.ignore_unknown_options = at == len(args)  # The missing -- is the error to tell of.
        return super().parse_args(ctx, args[:at])


def execute(
    context: Context,
    words: Annotated[list[str], Argument(metavar="[NAME] NODE -- COMMAND")],
) -> None:
    """Run a program in a lab's host or router."""
    from disco_mn.lab.client import connect_lab

    command = context.meta["command"]
    if not command or len(words) > 2:
        raise InputError("usage: disco-mn exec [NAME] NODE -- COMMAND, as in 'exec h1 -- ip route'")
    connect_lab(*words[:-1]).enter(words[-1])
    become(command, "a node has this machine's programs")


def attach(name: Name = None) -> None:
    """Open the prompt of a lab. Leaving it leaves the lab up."""
    from disco_mn.lab import attach as prompt
    from disco_mn.lab.client import connect_lab

    signal.signal(signal.SIGTERM, signal.SIG_DFL)  # The prompt would survive an interrupt.
    prompt.attach(connect_lab(name))


def down(name: Name = None) -> None:
    """Remove a lab, and all that runs in it."""
    from disco_mn.lab.client import connect_lab

    lab = connect_lab(name)
    with warnings.catch_warnings(record=True) as notices:
        lab.down()
    print(f"The lab {lab.name} is gone")
    for notice in notices:
        print(printable(f"note: {notice.message}"), file=sys.stderr)


@o.with_simulation_options
def view(
    network: o.Given,
    topo: Annotated[
        str | None,
        Argument(
            metavar="[NAME|TOPO]", help="A lab, or a topology to simulate. [default: the lab]"
        ),
    ] = None,
    port: Annotated[
        int | None, Option(min=0, max=65535, help="0 takes any. [default: 8750, or soon after]")
    ] = None,
    speed: Annotated[
        float | None, Option(help="Simulated seconds for each real one; 0 pauses. [default: 0.1]")
    ] = None,
) -> None:
    """Serve a live page of a lab, or of a simulation."""
    from disco_mn.cli.display import say, showing_progress
    from disco_mn.view import sources
    from disco_mn.view.server import Server

    if topo is None or (sys.platform == "linux" and _is_lab(topo)):
        from disco_mn.lab.client import connect_lab

        if {"protocol": "disco"} | network != {"protocol": "disco", "seed": 0} or speed is not None:
            raise InputError("a lab has the options that 'up' gave it; give view only --port")
        source = sources.of_lab(connect_lab(topo))
    else:
        with showing_progress() as progress:
            try:
                source = sources.of_simulation(topo, speed, progress, network)
            except InputError as error:
                if not isinstance(topo, str) or {":", "/", "."} & set(topo) or error.key:
                    raise
                raise InputError(f"{error} (no lab of yours has that name either)") from None
    server = Server(source, port)
    say(f"Open this address to watch {source.what}. Ctrl-C ends the page.")
    server.run(ready=lambda url: print(url, flush=True))


def _is_lab(name: str) -> bool:
    from disco_mn.lab.places import living

    return name in [place.name for place in living()]
