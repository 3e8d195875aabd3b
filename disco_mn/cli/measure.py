"""A command for each measure, made from its declaration when it is called."""

from inspect import Parameter as Argument, signature
from itertools import islice
from typing import TYPE_CHECKING, Annotated, Any, ClassVar

from typer import BadParameter, Option, Typer
from typer.core import TyperCommand, TyperGroup
from typer.main import get_command

from disco_mn.cli import options as o
from disco_mn.cli.machine import gain_privileges
from disco_mn.errors import RunError, flag
from disco_mn.measures import MEASURES

if TYPE_CHECKING:
    from disco_mn.measures.parameters import Parameter


class Commands(TyperGroup):
    """The group of all commands, which builds a measure's command only when it is called."""

    def resolve_command(self, ctx: Any, args: list[str]) -> Any:
        if args[0] in MEASURES:
            self.add_command(_command_for(args[0]), args[0])
        return super().resolve_command(ctx, args)


def add_measures(app: Typer) -> None:
    for name, words in MEASURES.items():
        app.command(name, help=words)(lambda: None)


class _PairCommand(TyperCommand):
    """Typer cannot declare an option that repeats and takes two values, so this joins each pair."""

    paired: ClassVar[list[str]]

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        words, joined = iter(args), []
        for word in words:
            joined.append(word)
            if word in self.paired:
                joined.append("\0".join(islice(words, 2)))
        return super().parse_args(ctx, joined)


def _command_for(name: str) -> Any:
    from disco_mn.backends.base import Ability
    from disco_mn.cli.results import show_run
    from disco_mn.measures.registry import find_measure

    measure = find_measure(name)
    declared = measure.parameters()
    pairs = {key: spec.each for key, spec in declared.items() if " " in spec.metavar}

    def command(
        topo: o.TopoIfAny, network: o.Given, out: o.Out = None, as_json: o.Json = False, **own: Any
    ) -> None:
        given = {key: value for key, value in own.items() if value not in (None, [])}
        given |= {key: [ends.split("\0") for ends in given[key]] for key in pairs if key in given}
        if topo is None and not given:
            raise BadParameter("Missing TOPO, or an option that takes its place.")
        if measure.backend_for(network).has(Ability.KERNEL) and not network.get("servers"):
            gain_privileges()

        def run(progress: object) -> Any:
            return measure.plan(topo, progress=progress, **given | network).run()

        if cause := measure.failure(show_run(run, out, as_json)):
            raise RunError(cause)

    topo, network, out, as_json, _ = signature(command).parameters.values()
    if measure.needs_topology:
        topo = topo.replace(annotation=o.Topo)
    else:
        topo, network = topo.replace(default=None), network.replace(default=None)
    options = [topo, network, *(_option(*item) for item in declared.items()), out, as_json]
    vars(command)["__signature__"] = signature(command).replace(parameters=options)
    app = Typer(add_completion=False, rich_markup_mode=None)
    kind = type("MeasureCommand", (_PairCommand,), {"paired": list(pairs.values())})
    app.command(name, help=MEASURES[name], cls=kind)(o.with_network_options(command))
    return get_command(app)


def _option(key: str, spec: "Parameter") -> Argument:
    """Declare the option for a parameter. Its value stays text, for the measure to parse."""
    name, words = key.replace("_", "-"), spec.help
    if spec.default not in (None, (), False):
        words += f" [default: {spec.default}]"
    kind: Any
    if spec.parse is flag:
        kind = Annotated[bool | None, Option(f"--{name}/--no-{name}", help=words)]
    elif spec.each:
        words += " Repeatable."
        kind = Annotated[list[str] | None, Option(spec.each, metavar=spec.metavar, help=words)]
    else:
        kind = Annotated[str | None, Option(f"--{name}", metavar=spec.metavar, help=words)]
    return Argument(key, Argument.POSITIONAL_OR_KEYWORD, default=None, annotation=kind)
