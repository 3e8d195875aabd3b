"""Emulation at scale, from start to cleaned up: python benchmarks/scale.py [TOPO...]"""

import sys
import threading
import time

from common import finish, table, target

from disco_mn import measure_stretch
from disco_mn.progress import Progress
from disco_mn.testbed.readiness.capacity import available_megabytes


class Stages(Progress):
    """Times each stage, and watches the free memory of the whole machine, kernel included."""

    def __init__(self):
        self.began = {}
        self.free = [available_megabytes()]
        self.done = threading.Event()
        threading.Thread(target=self.watch, daemon=True).start()

    def stage(self, what, total=None):
        self.began.setdefault(what, time.monotonic())

    def notice(self, text):
        print(text)

    def watch(self):
        while not self.done.wait(0.5):
            self.free.append(available_megabytes())


def main():
    rows, targets = [], []
    for topology in sys.argv[1:] or [f"gnm:{n}" for n in (16, 64, 256, 1024, 2048)]:
        stages, start = Stages(), time.monotonic()
        result = measure_stretch(topology, progress=stages)
        seconds, megabytes = time.monotonic() - start, stages.free[0] - min(stages.free)
        stages.done.set()
        spent, n = result["convergence"]["counters"], result["topology"]["nodes"]
        times = (stages.began["Converging"] - start, result["convergence"]["seconds"], seconds)
        counts = (
            megabytes,
            spent["updates_sent"] / n,
            spent["control_frames"] / n,
            spent.get("neighbours_lost", 0),
        )
        rows.append(
            (
                result["topology"]["name"],
                result["datapath"],
                *(f"{s:.1f}" for s in times),
                *(f"{c:,.0f}" for c in counts),
            )
        )
        print(*rows[-1], flush=True)
        targets.append((topology, result["summary"], seconds, megabytes))
    columns = (
        "",
        "Datapath",
        "Boot, s",
        "Converge, s",
        "All, s",
        "MB",
        "Updates a router",
        "Frames a router",
        "Flaps",
    )
    table("Stretch for 2,000 pairs, emulated", columns, rows)
    for topology, summary, seconds, megabytes in targets:
        simulated = measure_stretch(topology, backend="simulate", progress=Stages())["summary"]
        gap = max(abs(summary[k]["mean"] / simulated[k]["mean"] - 1) for k in ("first", "later"))
        large = topology == "gnm:2048"
        target(f"{topology}: seconds", seconds, most=900 if large else 300)
        target(f"{topology}: MB", megabytes, most=(18 if large else 12) * 1024)
        target(f"{topology}: delivered", summary["delivered"], least=1)
        target(f"{topology}: worst first stretch", summary["first"]["max"], most=7)
        target(f"{topology}: worst later stretch", summary["later"]["max"], most=3)
        target(f"{topology}: % from simulated mean stretch", 100 * gap, most=2)
    finish()


if __name__ == "__main__":
    main()
