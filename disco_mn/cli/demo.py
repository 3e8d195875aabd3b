"""The demo: the two experiments that the project is for, on real packets."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated, cast

from typer import Argument

from disco_mn.cli import options as o
from disco_mn.cli.machine import gain_privileges

if TYPE_CHECKING:
    from disco_mn.api import Result
    from disco_mn.results.record import Record

COMPACT = ("disco", "path-vector")
SPRAYING = ("dv", "rdvrp")
CONNECTIONS = (1, 14)


@o.with_reading_options
def demo(
    topo: Annotated[str, Argument(metavar="TOPO")] = "zoo:Geant2012",
    capture: o.Capture = None,
    out: o.Out = None,
) -> None:
    """Boot real networks: Disco beside shortest paths, then RDVRP beside them on NSFNET."""
    from disco_mn.api import measure_stretch, measure_throughput
    from disco_mn.cli.display import showing_progress
    from disco_mn.files import make_directory
    from disco_mn.papers.nsfnet import SLOWDOWNS
    from disco_mn.report.build import build
    from disco_mn.results.record import save

    gain_privileges()
    if out:
        make_directory(out)
    with showing_progress() as progress:
        paths = [
            measure_stretch(topo, protocol=p, capture=capture and capture / p, progress=progress)
            for p in COMPACT
        ]
        speeds = [
            measure_throughput(
                topo, protocol=p, capture=capture and capture / p, seconds=3, progress=progress
            )
            for p in COMPACT
        ]
        load = {"interval": "1 ms", "seconds": 2, "slowdown": SLOWDOWNS["1 ms"], "seed": 1}
        sprayed = [
            measure_throughput(
                "nsfnet",
                protocol=p,
                connections=count,
                capture=capture and capture / f"{p}-{count}",
                progress=progress,
                **load,
            )
            for count in CONNECTIONS
            for p in SPRAYING
        ]
    _print_compact(paths, speeds)
    _print_spraying(sprayed)
    if out:
        for result in (*paths, *speeds, *sprayed):
            save(cast("Record", result), out)
        with showing_progress() as progress:
            page = build(out, progress)[0]
        print(f"Open {page} to explore both experiments.")


def _print_compact(paths: Sequence["Result"], speeds: Sequence["Result"]) -> None:
    from disco_mn.cli.display import print_table
    from disco_mn.presentation.parts import cell

    summaries, flow = [result["summary"] for result in paths], speeds[0]["flows"][0]
    rows = [["Probes delivered", *(f"{s['delivered']:.1%}" for s in summaries)]]
    for label, key, form in (
        ("Stretch, first packet", "first", ".3f"),
        ("Stretch, later packets", "later", ".3f"),
        ("Entries a router", "state", ".1f"),
    ):
        for statistic in ("mean", "max"):
            rows.append(
                [f"{label}: {statistic}", *(cell(s[key][statistic], form) for s in summaries)]
            )
    rows.append([f"TCP from {flow['src']} to {flow['dst']}, Mbit/s", *map(_rate, speeds)])
    print_table(_title(paths[0]), ("", "Disco", "Shortest path"), rows)
    if summaries[0]["state"]["mean"] > summaries[1]["state"]["mean"]:
        print("A network this small gives Disco no saving in state. For one that does, try:")
        print("  disco-mn stretch gnm:1024 --backend simulate\n")


def _print_spraying(results: Sequence["Result"]) -> None:
    from disco_mn.cli.display import print_table
    from disco_mn.topology.model import plural

    rows = [
        [f"{plural(len(dv['flows']), 'flow')}, Mbit/s", _rate(rdvrp), _rate(dv)]
        for dv, rdvrp in zip(results[::2], results[1::2], strict=True)
    ]
    print_table(_title(results[0]), ("", "RDVRP", "Shortest path (dv)"), rows)
    print("That is one draw of flows. For many, with confidence intervals, try:")
    print("  disco-mn reproduce nsfnet\n")


def _title(result: "Result") -> str:
    topology = result["topology"]
    return f"{topology['name']}: {topology['nodes']} routers, {topology['links']} links, emulated"


def _rate(result: "Result") -> str:
    rate = result["summary"]["mbit_s"]
    doubts = " (audit failed)" if result["audit"]["failures"] else ""
    return f"{rate:,.{0 if rate >= 100 else 2}f}{doubts}"
