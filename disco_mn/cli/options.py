"""The options that commands share."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from disco_mn.errors import InputError

Topo = Annotated[
    str,
    Argument(
        metavar="TOPO",
        help="A file, a bundled name (nsfnet), a TopoHub name (zoo:Geant2012) or a generator "
        "(ring:64, grid:7x7, gnm:1024).",
    ),
]
Protocol = Annotated[
    str, Option(metavar="NAME", help="disco, nddisco, path-vector, dv, rdvrp, s4 or vrr.")
]
Backend = Annotated[str, Option(metavar="NAME", help="emulate, simulate or static.")]
Datapath = Annotated[str, Option(metavar="NAME", help="auto, ebpf, python or scapy.")]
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
Delay = Annotated[str | None, Option(metavar="5ms", help="Give every link this delay.")]
Loss = Annotated[str | None, Option(metavar="1%", help="Give every link this loss.")]
Queue = Annotated[str | None, Option(metavar="50kB", help="Give every link this queue.")]
Timeout = Annotated[float | None, Option(metavar="SECONDS", help="How long convergence may take.")]
Capture = Annotated[Path | None, Option(metavar="DIR", help="Write a pcapng file for each link.")]
Out = Annotated[Path | None, Option(metavar="DIR", help="Also save the result in this folder.")]
Json = Annotated[bool, Option("--json", help="Print the result as one JSON object.")]

_NETWORK_OPTIONS = (
    *("protocol", "backend", "datapath", "metric", "seed", "shortcut", "fingers", "landmarks"),
    *("rate", "delay", "loss", "queue", "timeout", "capture"),
)


def network_options(given: Mapping[str, Any]) -> dict[str, Any]:
    """Pick, from a command's arguments, those that describe the network."""
    options = {key: given[key] for key in _NETWORK_OPTIONS if given.get(key) is not None}
    for setting in given.get("settings") or ():
        key, equals, value = setting.partition("=")
        if not equals:
            raise InputError(f"--set takes KEY=VALUE, as in --set hello=0.5; not {setting!r}")
        options[key.replace("-", "_")] = value
    return options
