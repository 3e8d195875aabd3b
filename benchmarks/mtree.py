"""Building MTree stores, and looking up beside NetworkX: python benchmarks/mtree.py [7018.cch]"""

import resource
import sys
import time
import warnings
from random import Random
from statistics import median

import networkx as nx
from common import finish, table, target

from disco_mn import build_mtree, load_topology

PAIRS, RUNS = 3000, 5


def microseconds(find, pairs):
    start = time.perf_counter()
    for source, target_node in pairs:
        find(source, target_node)
    return 1e6 * (time.perf_counter() - start) / len(pairs)


def measure(spec):
    """The first build also pays for loading and for compiling the searches."""
    start = time.perf_counter()
    store = build_mtree(spec)
    seconds = time.perf_counter() - start
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    graph = nx.Graph((link.a, link.b) for link in load_topology(spec).links)
    random = Random(0)
    pairs = [random.sample(store.nodes, 2) for _ in range(PAIRS)]
    store.set_cache(0)
    assert all(len(store.path(*p)) == len(nx.bidirectional_shortest_path(graph, *p)) for p in pairs)
    ways = (store.path, lambda a, b: nx.bidirectional_shortest_path(graph, a, b))
    runs = [[microseconds(way, pairs) for way in ways] for _ in range(RUNS)]
    return store, seconds, megabytes, *map(median, zip(*runs, strict=True))


def main():
    warnings.simplefilter("ignore")
    found = {spec: measure(spec) for spec in ["barabasi:5000", *sys.argv[1:2]]}
    rows = [
        (
            spec,
            f"{len(s.nodes):,}",
            str(s.trees),
            f"{s.saving:.1%}",
            f"{s.nbytes / 1e6:.1f}",
            *(f"{x:.1f}" for x in rest),
        )
        for spec, (s, *rest) in found.items()
    ]
    columns = (
        "Nodes",
        "Trees",
        "Saved",
        "File, MB",
        "Build, s",
        "Peak MB",
        "Look-up, µs",
        "NetworkX",
    )
    table(f"Look-ups are uncached; medians of {RUNS} interleaved runs", ("", *columns), rows)
    target("barabasi:5000: seconds to build", found["barabasi:5000"][1], most=30)
    for spec in sys.argv[1:2]:
        _, seconds, megabytes, ours, theirs = found[spec]
        target("the map: seconds to build", seconds, most=180)
        target("the map: MB", megabytes, most=4096)
        target("the map: times faster than NetworkX", theirs / ours, least=5)
    finish()


if __name__ == "__main__":
    main()
