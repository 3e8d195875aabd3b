"""A plain writer for each format, sharing no code with the readers. benchmarks/ uses them too.

Each takes the names of the nodes and the pairs that links join. It quotes a name only where the
format's usual writers would.
"""

import csv
import io
import json
from collections import defaultdict
from typing import NamedTuple
from xml.sax.saxutils import escape, quoteattr

import networkx as nx
import yaml


class Writer(NamedTuple):
    file: str
    write: object
    format: str
    forbidden: str = ""
    """Characters that a name cannot hold."""
    lone: bool = True
    """Whether it can hold a node with no link."""
    numbered: int | None = None
    """If the format has no names, the number of its first node."""


def lines(*parts):
    return "".join(
        f"{line}\n" for part in parts for line in ([part] if type(part) is str else part)
    )


def table(rows, **dialect):
    csv.writer(text := io.StringIO(), lineterminator="\n", **dialect).writerows(rows)
    return text.getvalue()


def graph(nodes, links):
    found = nx.empty_graph(nodes)
    found.add_edges_from(links)
    return found


def places(nodes, links, first=0):
    at = {node: place for place, node in enumerate(nodes, first)}
    return [(at[a], at[b]) for a, b in links]


def both_ways(links):
    return [ends for a, b in links for ends in ((a, b), (b, a))]


def neighbours(nodes, links):
    found = defaultdict(list, {node: [] for node in nodes})
    for a, b in both_ways(links):
        found[a].append(b)
    return found.items()


def ends(links, a="source", b="target"):
    return [{a: one, b: other} for one, other in links]


def dump(document):
    return yaml.dump(document, Dumper=yaml.CSafeDumper, allow_unicode=True)


def matrix(nodes, links):
    joined = set(both_ways(links))
    return table([["", *nodes], *([a, *(int((a, b) in joined) for b in nodes)] for a in nodes)])


def sndlib(nodes, links):
    return lines(
        "?SNDlib native format; type: network; version: 1.0",
        "NODES (",
        (f"  {node} ( 1.0 2.0 )" for node in nodes),
        ")\nLINKS (",
        (
            f"  L{at} ( {a} {b} ) 0.00 0.00 0.00 0.00 ( 9.00 9.00 )"
            for at, (a, b) in enumerate(links)
        ),
        ")",
    )


def sndlib_xml(nodes, links):
    return lines(
        '<network xmlns="http://sndlib.zib.de/network"><networkStructure><nodes>',
        (f"<node id={quoteattr(node)}/>" for node in nodes),
        "</nodes><links>",
        (
            f"<link><source>{escape(a)}</source><target>{escape(b)}</target></link>"
            for a, b in links
        ),
        "</links></networkStructure></network>",
    )


def repetita(nodes, links):
    arcs = both_ways(places(nodes, links))
    return lines(
        f"NODES {len(nodes)}\nlabel x y",
        (f"n{at} 0.0 0.0" for at in range(len(nodes))),
        f"\nEDGES {len(arcs)}\nlabel src dest weight bw delay",
        (f"edge_{at} {a} {b} 1 1000 5" for at, (a, b) in enumerate(arcs)),
    )


def inet(nodes, links):
    return lines(
        f"{len(nodes)} {len(links)}",
        (f"{at}\t{7 * at}\t3" for at in range(len(nodes))),
        (f"{a}\t{b}\t5" for a, b in places(nodes, links)),
    )


def brite(nodes, links):
    return lines(
        f"Topology: ( {len(nodes)} Nodes, {len(links)} Edges )\nNodes: ( {len(nodes)} )",
        (f"{at} 1 2 1 1 0 RT_NODE" for at in range(len(nodes))),
        f"Edges: ( {len(links)} )",
        (f"0 {a} {b} 3.0 1.5 10.0 0 0 E_RT U" for a, b in places(nodes, links)),
    )


def dot(nodes, links):
    def quoted(node):
        return '"' + node.replace('"', '\\"') + '"'

    edges = (f"{quoted(a)} -- {quoted(b)};" for a, b in links)
    return lines("graph {", (f"{quoted(node)};" for node in nodes), edges, "}")


def kathara(nodes, links):
    return lines(
        (f"{node}[image]=kathara/frr" for node in nodes),
        (f'{end}[{at}]="D{at}"' for at, link in enumerate(links) for end in link),
    )


def miniedit(nodes, links):
    switches = [{"x": "1", "y": "2", "opts": {"hostname": node}} for node in nodes]
    return json.dumps({"switches": switches, "links": ends(links, "src", "dest")}, indent=1)


def containerlab(nodes, links):
    wires = [{"endpoints": [f"{a}:e1", f"{b}:e2"]} for a, b in links]
    return dump({"name": "x", "topology": {"nodes": dict.fromkeys(nodes), "links": wires}})


def spaced(links, more=""):
    return (f"{a} {b}{more}" for a, b in links)


WRITERS = {
    "csv": Writer("a.csv", lambda n, k: table([("source", "target"), *k]), "csv", lone=False),
    "csv, costs": Writer(
        "a.csv",
        lambda n, k: table([("from", "to", "cost"), *((a, b, 2) for a, b in k)], delimiter=";"),
        "csv",
        lone=False,
    ),
    "csv, no header": Writer("a.csv", lambda n, k: table(k), "csv", lone=False),
    "edge-list": Writer("a.txt", lambda n, k: lines(spaced(k)), "edge-list", " ", False),
    "edge-list, costs": Writer(
        "a.txt", lambda n, k: lines(spaced(k, " 2")), "edge-list", " ", False
    ),
    "adjacency-list": Writer(
        "a.adjlist",
        lambda n, k: lines(" ".join([a, *near]) for a, near in neighbours(n, k)),
        "adjacency-list",
        " ",
    ),
    "adjacency-matrix": Writer("a.csv", matrix, "adjacency-matrix"),
    "sndlib": Writer("a.txt", sndlib, "sndlib", " "),
    "sndlib-xml": Writer("a.xml", sndlib_xml, "sndlib-xml"),
    "repetita": Writer("a.graph", repetita, "repetita", numbered=0),
    "inet": Writer("a.txt", inet, "inet", numbered=0),
    "brite": Writer("a.brite", brite, "brite", numbered=0),
    "ndnsim": Writer(
        "a.txt",
        lambda n, k: lines(
            "router", (f"{a} NA 1 1" for a in n), "link", spaced(k, " 1Mbps 1 2ms 9")
        ),
        "ndnsim",
        " ",
    ),
    "rocketfuel-weights": Writer(
        "weights.intra",
        lambda n, k: lines(spaced(both_ways(k), " 2")),
        "rocketfuel-weights",
        " ",
        False,
    ),
    "rocketfuel": Writer(
        "a.cch",
        lambda n, k: lines(
            f"{a} @T (1) -> {' '.join(f'<{b}>' for b in near)} =x r0"
            for a, near in neighbours(range(len(n)), places(n, k))
        ),
        "rocketfuel",
        numbered=0,
    ),
    "as-rel": Writer(
        "a.txt", lambda n, k: lines(f"{a}|{b}|0" for a, b in places(n, k)), "as-rel", "", False, 0
    ),
    "konect": Writer(
        "out.a",
        lambda n, k: lines("% sym unweighted", spaced(places(n, k, 1))),
        "konect",
        "",
        False,
        1,
    ),
    "matrix-market": Writer(
        "a.mtx",
        lambda n, k: lines(
            f"%%MatrixMarket matrix coordinate pattern general\n{len(n)} {len(n)} {len(k)}",
            spaced(places(n, k, 1)),
        ),
        "matrix-market",
        numbered=1,
    ),
    "pajek": Writer("a.net", lambda n, k: lines(nx.generate_pajek(graph(n, k))), "pajek", '"'),
    "graphml": Writer("a.graphml", lambda n, k: lines(nx.generate_graphml(graph(n, k))), "graphml"),
    "gexf": Writer("a.gexf", lambda n, k: lines(nx.generate_gexf(graph(n, k))), "gexf"),
    "gml": Writer("a.gml", lambda n, k: lines(nx.generate_gml(graph(n, k))), "gml", numbered=0),
    "dot": Writer("a.dot", dot, "dot"),
    "node-link": Writer(
        "a.json",
        lambda n, k: json.dumps(nx.node_link_data(graph(n, k), edges="links"), indent=1),
        "node-link",
    ),
    "netjson": Writer(
        "a.json",
        lambda n, k: json.dumps(
            {"type": "NetworkGraph", "nodes": [{"id": a} for a in n], "links": ends(k)}, indent=1
        ),
        "netjson",
    ),
    "meshviewer": Writer(
        "a.json",
        lambda n, k: json.dumps({"nodes": [{"node_id": a} for a in n], "links": ends(k)}, indent=1),
        "meshviewer",
    ),
    "miniedit": Writer("a.mn", miniedit, "miniedit"),
    "p4": Writer(
        "a.json",
        lambda n, k: json.dumps({"switches": {a: {} for a in n}, "links": k}, indent=1),
        "p4",
    ),
    "containerlab": Writer("a.clab.yml", containerlab, "containerlab"),
    "netlab": Writer(
        "a.yml",
        lambda n, k: dump({"provider": "clab", "nodes": n, "links": [dict.fromkeys(e) for e in k]}),
        "netlab",
    ),
    "yaml": Writer("a.yaml", lambda n, k: dump({"nodes": n, "links": list(map(list, k))}), "yaml"),
    "kathara": Writer("lab.conf", kathara, "kathara", " "),
    "mini-ndn": Writer(
        "a.conf",
        lambda n, k: lines(
            "[nodes]", (f"{a}: _" for a in n), "[links]", (f"{a}:{b} delay=1ms" for a, b in k)
        ),
        "mini-ndn",
        " ",
    ),
}
