"""The commands that measure one network."""

from functools import partial
from itertools import islice
from pathlib import Path
from typing import Annotated, Any

from typer import Option
from typer.core import TyperCommand

from disco_mn.cli import options as o
from disco_mn.errors import RunError


class FlowCommand(TyperCommand):
    """Typer cannot declare an option that repeats and takes two values, so join each pair."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        words, joined = iter(args), []
        for word in words:
            joined.append(word)
            if word == "--flow":
                joined.append("\0".join(islice(words, 2)))
        return super().parse_args(ctx, joined)


@o.with_network_options
def stretch(
    topo: o.Topo,
    network: dict[str, Any],
    pairs: Annotated[str, Option(metavar="N|all|each", help="How many pairs to probe.")] = "2000",
    idle: Annotated[
        str | None, Option(metavar="30s", help="Also measure what idle routers cost, for so long.")
    ] = None,
    out: o.Out = None,
    as_json: o.Json = False,
) -> None:
    """Measure path stretch and routing state."""
    from disco_mn.cli.results import measure
    from disco_mn.experiments.stretch import measure_stretch

    result = measure(
        partial(measure_stretch, topo, pairs=pairs, idle=idle, **network), out, as_json
    )
    if result["summary"]["delivered"] < 1 and not result["links"]["lossy"]:
        drops = {k: n for k, n in result["counters"].items() if k.startswith("drop.")}
        raise RunError(f"probes were lost on links without loss; the routers counted {drops}")


@o.with_network_options
def throughput(
    topo: o.Topo,
    network: dict[str, Any],
    flow: Annotated[
        list[str] | None,
        Option(metavar="SRC DST", help="Two nodes or hosts; repeatable. [default: two far apart]"),
    ] = None,
    udp: Annotated[str | None, Option(metavar="RATE", help="Send UDP at this rate.")] = None,
    interval: Annotated[
        str | None,
        Option(metavar="1ms", help="Send the RDVRP paper's acknowledged messages, this far apart."),
    ] = None,
    connections: Annotated[int | None, Option(help="Draw this many flows at random.")] = None,
    demands: Annotated[
        Path | None, Option(metavar="FILE", help="Send this traffic matrix, as UDP.")
    ] = None,
    scale: Annotated[
        float | None, Option(metavar="FACTOR", help="Multiply every demand by this. [default: 1]")
    ] = None,
    demand_unit: Annotated[
        str | None, Option(metavar="Mbit/s", help="The unit of bare numbers among the demands.")
    ] = None,
    seconds: Annotated[int, Option(help="How long to send.")] = 5,
    congestion_control: Annotated[
        str | None, Option(metavar="NAME", help="TCP's, such as reno or bbr. [default: cubic]")
    ] = None,
    slowdown: Annotated[
        float, Option(metavar="FACTOR", help="Emulate datagrams this many times slower.")
    ] = 1,
    out: o.Out = None,
    as_json: o.Json = False,
) -> None:
    """Measure throughput between hosts."""
    from disco_mn.cli.results import measure
    from disco_mn.experiments.throughput import measure_throughput

    flows = [ends.split("\0") for ends in flow or ()]
    load: dict[str, Any] = {
        "udp": udp,
        "interval": interval,
        "connections": connections,
        "seconds": seconds,
    }
    load |= {"congestion_control": congestion_control, "slowdown": slowdown}
    load |= {"demands": demands, "scale": scale, "demand_unit": demand_unit}
    measure(partial(measure_throughput, topo, flows=flows, **load, **network), out, as_json)
