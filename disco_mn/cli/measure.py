"""The commands that boot one network."""

from typing import Annotated, Any

from typer import Context, Option
from typer.core import TyperCommand

from disco_mn.cli import options as o
from disco_mn.errors import InputError, RunError


class FlowCommand(TyperCommand):
    """Typer cannot declare an option that repeats and takes two values; the context has them."""

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        next(param for param in self.params if param.name == "flow").nargs = 2


def up(
    topo: o.Topo,
    protocol: o.Protocol = "disco",
    datapath: o.Datapath = "auto",
    metric: o.Metric = None,
    seed: o.Seed = 0,
    shortcut: o.Shortcut = None,
    fingers: o.Fingers = None,
    settings: o.Set = None,
    rate: o.Rate = None,
    delay: o.Delay = None,
    loss: o.Loss = None,
    queue: o.Queue = None,
    timeout: o.Timeout = None,
) -> None:
    """Open Mininet's prompt on a converged network, with one host a router."""
    network = o.network_options(locals())
    from disco_mn.cli.display import say, showing_progress
    from disco_mn.experiments.setup import converged, prepare
    from disco_mn.testbed.network import short_names
    from disco_mn.testbed.prompt import interact

    with showing_progress() as progress:
        setup = prepare(topo, progress=progress, **network)
        topology = setup.topology
        hosts = topology.hosts or {f"h{s}": node for node, s in short_names(topology).items()}
        with converged(setup, hosts) as (emulation, seconds):
            progress.clear()
            say(f"{len(topology.nodes)} routers converged in {seconds:.1f} s. Try: pingall, help")
            interact(emulation)


def stretch(
    topo: o.Topo,
    pairs: Annotated[str, Option(metavar="N|all", help="How many pairs to probe.")] = "2000",
    protocol: o.Protocol = "disco",
    backend: o.Backend = "emulate",
    datapath: o.Datapath = "auto",
    metric: o.Metric = None,
    seed: o.Seed = 0,
    shortcut: o.Shortcut = None,
    fingers: o.Fingers = None,
    settings: o.Set = None,
    rate: o.Rate = None,
    delay: o.Delay = None,
    loss: o.Loss = None,
    queue: o.Queue = None,
    timeout: o.Timeout = None,
    out: o.Out = None,
    as_json: o.Json = False,
) -> None:
    """Measure path stretch and routing state."""
    network = o.network_options(locals())
    from disco_mn.cli.display import showing_progress
    from disco_mn.cli.results import emit
    from disco_mn.experiments.stretch import measure_stretch
    from disco_mn.files import make_directory

    if pairs != "all" and not pairs.isdecimal():
        raise InputError(f"--pairs takes a number above zero, or 'all'; not {pairs!r}")
    if out:
        make_directory(out)
    with showing_progress() as progress:
        count: Any = pairs if pairs == "all" else int(pairs)
        result = measure_stretch(topo, pairs=count, progress=progress, **network)
    emit(result, out, as_json)
    if result["summary"]["delivered"] < 1 and not result["links"]["lossy"]:
        drops = {k: n for k, n in result["counters"].items() if k.startswith("drop.")}
        raise RunError(f"probes were lost on links without loss; the routers counted {drops}")


def throughput(
    context: Context,
    topo: o.Topo,
    flow: Annotated[
        list[str] | None,
        Option(metavar="SRC DST", help="Two nodes or hosts; repeatable. [default: two far apart]"),
    ] = None,
    udp: Annotated[str | None, Option(metavar="RATE", help="Send UDP at this rate.")] = None,
    seconds: Annotated[int, Option(help="How long to send.")] = 5,
    protocol: o.Protocol = "disco",
    backend: o.Backend = "emulate",
    datapath: o.Datapath = "auto",
    metric: o.Metric = None,
    seed: o.Seed = 0,
    shortcut: o.Shortcut = None,
    fingers: o.Fingers = None,
    settings: o.Set = None,
    rate: o.Rate = None,
    delay: o.Delay = None,
    loss: o.Loss = None,
    queue: o.Queue = None,
    timeout: o.Timeout = None,
    out: o.Out = None,
    as_json: o.Json = False,
) -> None:
    """Measure throughput between hosts, with iperf3."""
    network = o.network_options(locals())
    from disco_mn.cli.display import showing_progress
    from disco_mn.cli.results import emit
    from disco_mn.experiments.throughput import measure_throughput
    from disco_mn.files import make_directory

    if out:
        make_directory(out)
    with showing_progress() as progress:
        flows = [(ends[0], ends[1]) for ends in context.params["flow"] or ()]
        result = measure_throughput(
            topo, flows=flows, udp=udp, seconds=seconds, progress=progress, **network
        )
    emit(result, out, as_json)
