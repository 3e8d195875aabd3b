"""``disco-mn topo``: looking at a topology without running it."""

import json
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option, Typer

from disco_mn.cli import options as o
from disco_mn.errors import InputError, printable, unknown

if TYPE_CHECKING:
    from disco_mn.topology.model import Topology

app = Typer(
    help="Describe, convert or draw a topology.", no_args_is_help=True, rich_markup_mode=None
)

Force = Annotated[bool, Option("--force", help="Replace the file if it exists.")]


@app.command()
@o.with_reading_options
def info(
    topo: o.Topo,
    seed: o.Seed = 0,
    as_json: o.Json = False,
    movement_format: Annotated[str | None, Option(metavar="NAME", help="A trace's format.")] = None,
    time_unit: Annotated[
        str | None, Option(metavar="UNIT", help="Of a trace's bare times.")
    ] = None,
    sighting_interval: Annotated[
        str | None, Option(metavar="TIME", help="How long a trace's sighting lasts.")
    ] = None,
    reach: Annotated[
        str | None, Option("--range", metavar="250m", help="How far links reach among positions.")
    ] = None,
    demand_format: Annotated[
        str | None, Option(metavar="NAME", help="The format of a file of demands.")
    ] = None,
    demand_unit: Annotated[
        str | None, Option(metavar="Mbit/s", help="Of its bare numbers.")
    ] = None,
) -> None:
    """Describe a topology, a trace of movement or a file of demands, and say how it was read."""
    from disco_mn.cli.display import print_table, showing_progress
    from disco_mn.topology.info import of_file, of_topology
    from disco_mn.topology.load import load_topology, source_of

    options = {
        "movement_format": movement_format,
        "time_unit": time_unit,
        "sighting_interval": sighting_interval,
        "range": reach,
        "demand_format": demand_format,
        "demand_unit": demand_unit,
    }
    given = {key: value for key, value in options.items() if value is not None}
    with showing_progress() as progress:
        if source := source_of(topo, progress):
            found = of_file(source, given)
        elif given:
            raise InputError(f"{topo} is no file, so leave out the options for reading one")
        else:
            found = of_topology(load_topology(topo, seed, progress))
    _say_notices(found.name, found.notices)
    if as_json:
        about = {"kind": found.kind, "read_as": found.read_as, "notices": found.notices}
        print(json.dumps({"format": 1, "name": found.name, **found.facts, **about}))
    else:
        print_table(*found.table)
        if found.read_as:
            print(printable(f"Read as: {found.read_as}"))


@app.command()
@o.with_reading_options
def convert(
    topo: o.Topo,
    file: Annotated[
        Path | None,
        Argument(metavar="[FILE]", help=".yaml, .graphml or .json; else YAML to stdout."),
    ] = None,
    seed: o.Seed = 0,
    force: Force = False,
) -> None:
    """Write a topology in another format, whole."""
    from disco_mn.topology.write import to_yaml, write_topology

    if file is None:
        sys.stdout.buffer.write(to_yaml(_load(topo, seed)).encode())  # YAML is UTF-8.
    else:
        write_topology(_load(topo, seed), _vacant(file, force))


@app.command()
@o.with_reading_options
def draw(
    topo: o.Topo,
    file: Annotated[Path | None, Argument(metavar="[FILE]", help=".png, .pdf or .svg.")] = None,
    seed: o.Seed = 0,
    force: Force = False,
) -> None:
    """Draw a topology. Without FILE, the picture is a PNG named after it."""
    from disco_mn.cli.display import showing_progress
    from disco_mn.files import slug, unused_path
    from disco_mn.presentation import plots
    from disco_mn.presentation.fonts import drawing_style

    topology = _load(topo, seed)
    path = (
        _vacant(file, force)
        if file
        else unused_path(Path(f"{slug(topology.name) or 'topology'}.png"))
    )
    if path.suffix.lower() not in plots.ENDINGS:
        raise InputError(f"{path}: {unknown('ending', path.suffix, plots.ENDINGS)}")
    with showing_progress() as progress, drawing_style(progress):
        plots.save(plots.draw([topology.picture()]), path)
    print(path)


def _load(topo: str, seed: int) -> "Topology":
    from disco_mn.cli.display import showing_progress
    from disco_mn.topology.load import load_topology

    with showing_progress() as progress:
        topology = load_topology(topo, seed, progress)
    _say_notices(topology.name, topology.notices)
    return topology


def _say_notices(name: str, notices: Iterable[str]) -> None:
    from disco_mn.cli.display import say

    for notice in notices:
        say(f"note: {name}: {notice}", "yellow")


def _vacant(path: Path, force: bool) -> Path:
    if path.exists() and not force:
        raise InputError(f"{path} exists; choose another name, or add --force")
    return path
