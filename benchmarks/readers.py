"""Each reader's time for a graph, and for one ten times its size: python benchmarks/readers.py"""

import sys
import tempfile
import time
from pathlib import Path

import networkx as nx
from common import finish, table, target

from disco_mn import load_topology

sys.path.insert(0, str(Path(__file__).resolve().parent.parent))
from tests.writers import WRITERS

NODES, TRIES = 1500, 3


def cost(writer, nodes, folder):
    """Bytes, and the least processor time of a few tries."""
    graph = nx.relabel_nodes(nx.barabasi_albert_graph(nodes, 2, seed=1), "n{}".format)
    path, seconds = Path(folder, writer.file), []
    path.write_text(writer.write(list(graph), list(graph.edges)))
    for _ in range(TRIES):
        start = time.process_time()
        assert len(load_topology(path).links) == len(graph.edges)
        seconds.append(time.process_time() - start)
    return path.stat().st_size, min(seconds)


def main():
    rows, growth = [], {}
    with tempfile.TemporaryDirectory() as folder:
        for name, writer in WRITERS.items():
            sizes = (300, 949) if name == "adjacency-matrix" else (NODES, 10 * NODES)
            (small, quick), (large, slow) = (cost(writer, nodes, folder) for nodes in sizes)
            growth[name] = 10 * (slow / quick) / (large / small)
            rows.append((name, f"{large / 1e6:.1f}", f"{slow:.2f}", f"{growth[name]:.1f}"))
    table("The larger file", ("", "MB", "Seconds", "Times as long, for ten times the bytes"), rows)
    worst = max(growth, key=growth.get)
    target(f"ten times the bytes, at worst ({worst}): times the time", growth[worst], most=15)
    finish()


if __name__ == "__main__":
    main()
