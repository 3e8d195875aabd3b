"""A picture of a topology."""

from pathlib import Path

from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from disco_mn.errors import InputError, unknown
from disco_mn.files import replacing
from disco_mn.progress import Progress
from disco_mn.report import plots
from disco_mn.report.layout import layout
from disco_mn.report.lettering import lettering
from disco_mn.topology.model import Topology

MAX_NODES = 2000
"""Of a graph without positions, a larger one is drawn by its best-connected nodes."""

MOST_LABELS = 80
ENDINGS = (".png", ".pdf", ".svg")


def draw(topology: Topology, path: Path, progress: Progress) -> None:
    if path.suffix.lower() not in ENDINGS:
        raise InputError(f"{path}: {unknown('ending', path.suffix, ENDINGS)}")
    with lettering(progress), replacing(path) as scratch:
        picture(topology).savefig(scratch, bbox_inches="tight")


def picture(topology: Topology) -> Figure:
    nodes = topology.nodes
    if len(nodes) > MAX_NODES and 2 * len({n.position for n in nodes.values()}) <= len(nodes):
        nodes = {node: nodes[node] for node, _ in topology.degrees.most_common(MAX_NODES)} or dict(
            list(nodes.items())[:MAX_NODES]
        )
    links = [(link.a, link.b) for link in topology.links if link.a in nodes and link.b in nodes]
    places = layout({key: node.position for key, node in nodes.items()}, links, topology.geographic)
    few = len(nodes) <= MOST_LABELS
    figure = Figure(figsize=(8, 6))
    axes = figure.subplots()
    lines = [(places[a], places[b]) for a, b in links]
    axes.add_collection(LineCollection(lines, colors="#a0a0a0", linewidths=0.8 if few else 0.3))
    xs, ys = zip(*places.values(), strict=True)
    axes.scatter(xs, ys, s=24 if few else 4, color=plots.COLOURS[0], linewidths=0, zorder=2)
    for node in nodes.values() if few else ():
        text = (node.label or node.id)[:24]
        axes.annotate(text, places[node.id], (4, 3), textcoords="offset points", fontsize=6.5)
    shown = "" if nodes is topology.nodes else f" (the {len(nodes):,} best connected)"
    axes.set_title(
        f"{topology.name}: {len(topology.nodes):,} nodes{shown}, {len(topology.links):,} links"
    )
    axes.set_aspect("equal")
    axes.set_axis_off()
    return figure
