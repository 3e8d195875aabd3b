"""Where sharing processes pays, and what it costs delay lines: python benchmarks/processes.py

These runs are the grounds for the sizes from which ``processes=auto`` shares.
"""

import statistics
import time
import warnings

from common import table
from scale import Stages

from disco_mn import measure_stretch

RUNS, DELAY = 3, 0.005
PLAIN, DELAYED = (10, 20, 40, 80, 160), (64, 128, 256, 512)


def run(routers, processes, **options):
    """Return a run's seconds, its megabytes, and the milliseconds that round trips ran late."""
    time.sleep(routers / 50)  # Linux frees the last run's namespaces in the background.
    stages, start = Stages(), time.monotonic()
    result = measure_stretch(
        f"gnm:{routers}", processes=processes, pairs=200, progress=stages, **options
    )
    seconds, megabytes = time.monotonic() - start, stages.free[0] - min(stages.free)
    late = [
        1000 * (pair["later_rtt"] - 2 * DELAY * (len(pair["later"]) - 1))
        for pair in result["pairs"]
        if pair.get("later_rtt")
    ]
    return seconds, megabytes, *([statistics.median(late)] if late else [])


def row(routers, runs, **options):
    found = {"each": [], "shared": []}
    for _ in range(runs):
        for processes, own in found.items():
            own.append(run(routers, processes, **options))
    each, shared = (map(statistics.median, zip(*own, strict=True)) for own in found.values())
    return routers, *(f"{a:,.2f}; {b:,.2f}" for a, b in zip(each, shared, strict=True))


def main():
    warnings.simplefilter("ignore")
    run(PLAIN[0], "each")  # The first run also does the imports.
    rows = [row(routers, RUNS) for routers in PLAIN]
    table("No delay: each; shared", ("Routers", "Seconds", "MB"), rows)
    rows = [row(routers, 1, delay=f"{DELAY} s") for routers in DELAYED]
    table("Delay lines: each; shared", ("Routers", "Seconds", "MB", "Late, ms"), rows)


if __name__ == "__main__":
    main()
