"""Time and memory to load a map: python benchmarks/loading.py caidaRouterLevel.tar.gz"""

import sys
import tempfile
from pathlib import Path

import numpy as np
from common import finish, measured, table, target

NODES, LINKS = 192_244, 609_066


def synthetic(folder, times):
    ends = np.random.default_rng(1).integers(1, times * NODES + 1, (times * LINKS, 2))
    size = f"{times * NODES} {times * NODES} {len(ends)}"
    header = f"%%MatrixMarket matrix coordinate pattern symmetric\n{size}"
    path = Path(folder, f"random-{times}x.mtx")
    np.savetxt(path, np.sort(ends)[:, ::-1], fmt="%d", header=header, comments="")
    return path


def main():
    with tempfile.TemporaryDirectory() as folder:
        files = [Path(sys.argv[1]), synthetic(folder, 1), synthetic(folder, 10)]
        runs = [measured("topo", "info", file, "--json") for file in files]
    rows = [
        (f.name, f"{facts['nodes']:,}", f"{s:.1f}", f"{mb:,.0f}")
        for f, (facts, s, mb) in zip(files, runs, strict=True)
    ]
    table("topo info, start-up included", ("File", "Nodes", "Seconds", "MB"), rows)
    target("the map, seconds", runs[0][1], most=5)
    target("the map, MB", runs[0][2], most=500)
    target("ten times the size: times the time", runs[2][1] / runs[1][1], most=12)
    target("ten times the size: times the memory", runs[2][2] / runs[1][2], most=12)
    finish()


if __name__ == "__main__":
    main()
