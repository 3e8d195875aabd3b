"""The demo: Disco beside shortest-path routing, on real packets."""

from typing import Annotated

from typer import Argument

from disco_mn.cli import options as o

PROTOCOLS = ("disco", "path-vector")


def demo(
    topo: Annotated[str, Argument(metavar="TOPO")] = "zoo:Geant2012",
    capture: o.Capture = None,
    out: o.Out = None,
) -> None:
    """Boot a real network, and compare Disco with shortest-path routing."""
    from disco_mn import measure_stretch, measure_throughput, write_report
    from disco_mn.cli.display import figure, print_table, showing_progress
    from disco_mn.experiments.record import save
    from disco_mn.files import make_directory

    if out:
        make_directory(out)
    with showing_progress() as progress:
        paths = [
            measure_stretch(topo, protocol=p, capture=capture and capture / p, progress=progress)
            for p in PROTOCOLS
        ]
        speeds = [
            measure_throughput(
                topo, protocol=p, capture=capture and capture / p, seconds=3, progress=progress
            )
            for p in PROTOCOLS
        ]
    summaries, flow = [result["summary"] for result in paths], speeds[0]["flows"][0]
    rows = [["Probes delivered", *(f"{s['delivered']:.1%}" for s in summaries)]]
    for label, key, form in (
        ("Stretch, first packet", "first", ".3f"),
        ("Stretch, later packets", "later", ".3f"),
        ("Entries a router", "state", ".1f"),
    ):
        for statistic in ("mean", "max"):
            rows.append(
                [f"{label}: {statistic}", *(figure(s[key][statistic], form) for s in summaries)]
            )
    rates = [f"{result['summary']['mbit_s']:,.0f}" for result in speeds]
    rows.append([f"TCP from {flow['src']} to {flow['dst']}, Mbit/s", *rates])
    topology = paths[0]["topology"]
    title = f"{topology['name']}: {topology['nodes']} routers, {topology['links']} links, emulated"
    print_table(title, ("", "Disco", "Shortest path"), rows)
    if summaries[0]["state"]["mean"] > summaries[1]["state"]["mean"]:
        print("A network this small gives Disco no saving in state. For one that does, try:")
        print("  disco-mn stretch gnm:1024 --backend simulate")
    if out:
        for result in (*paths, *speeds):
            save(result, out)
        print(f"Open {write_report(out)} to explore the paths.")
