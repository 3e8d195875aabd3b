"""The commands for one router that runs by itself."""

import json
import sys
from typing import Annotated

from typer import Argument, Option

from disco_mn.cli import options as o
from disco_mn.errors import InputError, printable


@o.with_router_options
def router(
    network: o.Given,
    name: Annotated[str, Option(metavar="NAME", help="Its name, which no other router may have.")],
    link: Annotated[
        list[str] | None, Option(metavar="IF", help="An interface to routers; repeatable.")
    ] = None,
    host: Annotated[
        list[str] | None, Option(metavar="IF", help="An interface to hosts; repeatable.")
    ] = None,
    tap: Annotated[
        str | None, Option(metavar="NAME", help="Make this machine a host, by a new interface.")
    ] = None,
    mtu: Annotated[int, Option(help="The hosts' MTU. Links must carry 118 more.")] = 1500,
) -> None:
    """Run one router on this machine's interfaces, without Mininet, until it is interrupted."""
    _require_linux()
    from disco_mn.standalone.plan import plan_router
    from disco_mn.standalone.running import run_router

    plan = plan_router(name, link or [], host or [], tap, mtu, network)
    for note in plan.notes:
        print(printable(f"note: {note}"), file=sys.stderr)
    run_router(plan)


def tables(
    name: Annotated[
        str | None, Argument(metavar="[NAME]", help="The router. [default: the only one]")
    ] = None,
    as_json: Annotated[bool, Option("--json", help="Print them as one JSON object.")] = False,
) -> None:
    """Show the neighbours, tables and counters of a router that 'router' started."""
    _require_linux()
    import yaml

    from disco_mn.standalone.places import read_tables

    found = read_tables(name)
    if as_json:
        print(json.dumps(found))
    else:
        del found["format"], found["log"]  # The router prints its log itself.
        text = yaml.safe_dump(found, sort_keys=False, default_flow_style=None, allow_unicode=True)
        print(printable(text), end="")


def _require_linux() -> None:
    if sys.platform != "linux":
        raise InputError("a router needs Linux; work in the Vagrant VM")
