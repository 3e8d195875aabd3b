"""The options that commands share."""

from collections.abc import Callable, Collection
from functools import wraps
from inspect import Signature, signature
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from disco_mn.errors import InputError

Command = Callable[..., None]
Given = dict[str, Any]
"""The shared options that a user has set, by name."""
Topo = Annotated[
    str,
    Argument(
        metavar="TOPO",
        help="A file, a bundled name (nsfnet), a TopoHub name (zoo:Geant2012), a generator "
        "(ring:64, grid:7x7, gnm:1024), or FILE.py:NAME for a Mininet Topo.",
    ),
]
TopoIfAny = Annotated[
    str | None,
    Argument(metavar="TOPO", help="A topology, unless a file of movement names the nodes."),
]
Protocol = Annotated[
    str | None,
    Option(
        metavar="NAME",
        help="disco (the usual default), nddisco, path-vector, dv, rdvrp, s4, vrr, rofl or mtree; "
        "or the daemons babeld, ospf and yggdrasil.",
    ),
]
Backend = Annotated[
    str | None, Option(metavar="NAME", help="emulate (the usual default), simulate or static.")
]
Datapath = Annotated[str, Option(metavar="NAME", help="auto, ebpf, python, scapy or p4.")]
Metric = Annotated[
    str | None,
    Option(metavar="NAME", help="hops, delay or cost. [default: cost if there are any, else hops]"),
]
Seed = Annotated[int, Option(help="Seeds the graph, the protocol and the choice of pairs.")]
Shortcut = Annotated[
    str | None,
    Option(
        metavar="NAME",
        help="none, to-destination, shorter-of-both, no-path-knowledge (the default), "
        "up-down-stream or path-knowledge.",
    ),
]
Landmarks = Annotated[str | None, Option(metavar="NAME", help="random, degree or pinned.")]
Fingers = Annotated[int | None, Option(metavar="1|3", help="Overlay fingers a router.")]
Set = Annotated[
    list[str] | None, Option("--set", metavar="KEY=VALUE", help="Any other protocol option.")
]
Rate = Annotated[str | None, Option(metavar="10Mbit/s", help="Give every link this rate.")]
Delay = Annotated[
    str | None,
    Option(metavar="5ms|distance", help="Give every link this delay, or that of its length."),
]
Loss = Annotated[str | None, Option(metavar="1%", help="Give every link this loss.")]
Queue = Annotated[str | None, Option(metavar="50kB", help="Give every link this queue.")]
Timeout = Annotated[float | None, Option(metavar="SECONDS", help="How long convergence may take.")]
Capture = Annotated[Path | None, Option(metavar="DIR", help="Write a pcapng file for each link.")]
Servers = Annotated[
    list[str] | None,
    Option("--server", metavar="HOST", help="Spread the network over these, by ssh; repeatable."),
]
Offload = Annotated[
    bool | None,
    Option(
        "--offload/--no-offload",
        help="Let hosts keep checksum and segmentation offloads. [default: where it is safe]",
    ),
]
Processes = Annotated[
    str | None,
    Option(metavar="NAME", help="each, for a process for each router; shared; or auto."),
]
Out = Annotated[Path | None, Option(metavar="DIR", help="Also save the result in this folder.")]
Json = Annotated[bool, Option("--json", help="Print the result as one JSON object.")]


_RESERVED = ("topology", "flows", "progress")
"""Arguments that the commands pass themselves."""
_ALSO_BY_SET = {"detail", "sources", "sinks"}
"""Earlier releases had no options for these parameters, so scripts give them by --set."""


def _network(
    protocol: Protocol = None,
    backend: Backend = None,
    datapath: Datapath = "auto",
    metric: Metric = None,
    seed: Seed = 0,
    shortcut: Shortcut = None,
    landmarks: Landmarks = None,
    fingers: Fingers = None,
    settings: Set = None,
    rate: Rate = None,
    delay: Delay = None,
    loss: Loss = None,
    queue: Queue = None,
    timeout: Timeout = None,
    capture: Capture = None,
    servers: Servers = None,
    offload: Offload = None,
    processes: Processes = None,
) -> None:
    """Lends its signature to the commands that boot a network."""


def _reading(
    format: Annotated[str | None, Option(metavar="NAME", help="TOPO's file format.")] = None,
    header: Annotated[
        bool | None, Option("--header/--no-header", help="Whether its table has a header.")
    ] = None,
    columns: Annotated[
        str | None,
        Option(metavar="LIST", help="In order (source,target,-,cost) or by name (cost=ospf)."),
    ] = None,
    units: Annotated[
        str | None, Option(metavar="LIST", help="Of its bare numbers, as in rate=Mbit/s,delay=ms.")
    ] = None,
    encoding: Annotated[str | None, Option(metavar="NAME", help="Of its text.")] = None,
    comments: Annotated[
        bool | None, Option("--comments/--no-comments", help="Whether # and % begin comments.")
    ] = None,
    ignore_costs: Annotated[
        bool | None, Option("--ignore-costs", help="Leave out its links' costs.")
    ] = None,
) -> None:
    """Lends its signature to the commands that take a topology."""


def with_reading_options(command: Command) -> Command:
    """If any is set, the command's ``topo`` becomes a mapping of the file and its options."""

    def run(reading: Given, topo: str | None, **given: Any) -> None:
        if reading and topo is None:
            raise InputError(
                f"--{next(iter(reading)).replace('_', '-')} says how to read a topology's file, "
                "and none is given; --help lists the options for other files"
            )
        command(topo={"file": topo, **reading} if reading else topo, **given)

    return _sharing(_reading, command, run)


def with_network_options(command: Command, without: Collection[str] = ()) -> Command:
    """Give a command the shared options. It gets those that are set as its argument ``network``."""
    return with_reading_options(_with_network(command, without))


def with_router_options(command: Command) -> Command:
    """Give a command those of the shared options that are about one router."""
    own = {"protocol", "datapath", "seed", "shortcut", "landmarks", "fingers", "settings"}
    return _with_network(command, signature(_network).parameters.keys() - own)


def _with_network(command: Command, without: Collection[str]) -> Command:
    def run(network: Given, **given: Any) -> None:
        for setting in network.pop("settings", ()):
            key, equals, value = setting.partition("=")
            if not equals:
                raise InputError(f"--set takes KEY=VALUE, as in --set hello=0.5; not {setting!r}")
            if (name := key.strip().replace("-", "_")) in {*given, *_RESERVED} - _ALSO_BY_SET:
                raise InputError(
                    f"unknown option {key!r} of the protocol, in --set; "
                    "--help lists the command's own options"
                )
            network[name] = value
        command(network=network, **given)

    return _sharing(_network, command, run, without)


def with_simulation_options(command: Command) -> Command:
    emulation = ("backend", "datapath", "timeout", "capture", "servers", "offload", "processes")
    return with_network_options(command, without=emulation)


def _sharing(
    lender: Command, command: Command, run: Command, without: Collection[str] = ()
) -> Command:
    """``command`` with the options of ``lender`` too. ``run`` gets those that are set, first."""
    shared = {key: p for key, p in signature(lender).parameters.items() if key not in without}
    own = [p for p in signature(command).parameters.values() if p.name != "network"]

    @wraps(command)
    def wrapper(**given: Any) -> None:
        chosen = {key: value for key in shared if (value := given.pop(key)) is not None}
        run(chosen, **given)

    parameters = [*own, *shared.values()]
    vars(wrapper)["__signature__"] = Signature(parameters)
    wrapper.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return wrapper
