"""Emulation at scale, from start to cleaned up: python benchmarks/scale.py [TOPO...]

Each run has a process of its own. gnm:1024 is run three times in turn with a release, and each of
its figures is a median.
"""

import json
import os
import statistics
import subprocess
import sys
import threading
import time
from pathlib import Path

from common import ROOT, finish, released, table, target

from disco_mn import measure_stretch
from disco_mn.progress import Progress

RELEASE, COMPARED, TURNS = "bfcc843", "gnm:1024", 3
TOPOLOGIES = [f"gnm:{n}" for n in (64, 512, 1024, 4096)]


def free_megabytes():
    """Those of the whole machine, so that the kernel's use counts too.

    Pages on the cores' own free lists are free, though MemAvailable leaves them out.
    """
    rows = [row.split() for row in Path("/proc/meminfo").read_text().splitlines()]
    zones = [row.split() for row in Path("/proc/zoneinfo").read_text().splitlines()]
    listed = sum(int(row[1]) for row in zones if row[0] == "count:") * os.sysconf("SC_PAGESIZE")
    return next(int(row[1]) for row in rows if row[0] == "MemAvailable:") / 1024 + listed / 2**20


class Stages(Progress):
    """Times each stage, and watches the free memory."""

    def __init__(self):
        self.began = {}
        self.free = [free_megabytes()]
        threading.Thread(target=self.watch, daemon=True).start()

    def stage(self, what, total=None):
        self.began.setdefault(what, time.monotonic())

    def notice(self, text):
        print(text, file=sys.stderr)

    def watch(self):
        while True:
            time.sleep(0.25)
            self.free.append(free_megabytes())


def measure(topology, backend):
    stages, start = Stages(), time.monotonic()
    result = measure_stretch(topology, backend=backend, progress=stages)
    spent, routers = result["convergence"]["counters"], result["topology"]["nodes"]
    return (
        {
            "Boot, s": stages.began["Converging"] - start,
            "Converge, s": result["convergence"]["seconds"],
            "All, s": time.monotonic() - start,
            "MB": stages.free[0] - min(stages.free),
            "Updates a router": spent["updates_sent"] / routers,
            "Frames a router": spent["control_frames"] / routers,
            "Flaps": spent.get("neighbours_lost", 0),
        },
        result["summary"]["delivered"],
        [(pair["first"], pair["later"]) for pair in result["pairs"]],
    )


def idle_seconds():
    return float(Path("/proc/uptime").read_text().split()[1]) / os.cpu_count()


def run(topology, backend="emulate", tree=ROOT):
    """Linux frees the last run's namespaces in the background, so first wait for that to end."""
    for _ in range(120):
        free, idle = free_megabytes(), idle_seconds()
        time.sleep(2)
        if free_megabytes() < free + 5 and idle_seconds() > idle + 1.8:
            break
    command = [sys.executable, __file__, "--worker", topology, backend]
    return json.loads(subprocess.check_output(command, env=os.environ | {"PYTHONPATH": str(tree)}))


def medians(runs):
    return {key: statistics.median(own[key] for own, _, _ in runs) for key in runs[0][0]}


def main():
    found, checks = {}, []
    for topology in sys.argv[1:] or TOPOLOGIES:
        if topology == COMPARED:
            with released(RELEASE) as release:
                turns = [(run(topology, tree=release), run(topology)) for _ in range(TURNS)]
            theirs, ours = zip(*turns, strict=True)
            found[f"{topology}, {RELEASE}"] = medians(theirs)
            print(RELEASE, "took", [round(own["All, s"], 1) for own, _, _ in theirs])
        else:
            ours = [run(topology)]
        found[topology], simulated = medians(ours), run(topology, "simulate")[2]
        print(topology, "took", [round(own["All, s"], 1) for own, _, _ in ours], flush=True)
        differing = sum(a != b for *_, paths in ours for a, b in zip(paths, simulated, strict=True))
        checks.append((topology, min(delivered for _, delivered, _ in ours), differing))
    rows = [(name, *(f"{x:,.1f}" for x in own.values())) for name, own in found.items()]
    table("Stretch for 2,000 pairs, emulated", ("", *found[topology]), rows)
    for topology, delivered, differing in checks:
        target(f"{topology}: delivered", delivered, least=1)
        target(f"{topology}: pairs whose paths are not the simulator's", differing, most=0)
    if own := found.get("gnm:512"):
        target("gnm:512: MB a router", own["MB"] / 512, most=4.2)
    for key in ("All, s", "MB") if COMPARED in found else ():
        ratio = found[COMPARED][key] / found[f"{COMPARED}, {RELEASE}"][key]
        target(f"{COMPARED}: {key}, against {RELEASE}", ratio, most=0.5)
    if own := found.get("gnm:4096"):
        target("gnm:4096: minutes", own["All, s"] / 60, most=15)
        target("gnm:4096: GB", own["MB"] / 1024, most=20)
    finish()


if __name__ == "__main__":
    print(json.dumps(measure(*sys.argv[2:]))) if sys.argv[1:2] == ["--worker"] else main()
