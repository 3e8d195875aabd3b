"""What sharing processes saves, and what it costs delay lines: python benchmarks/processes.py

These runs are the grounds for the size from which ``processes=auto`` shares.
"""

import statistics
import time
import warnings

from common import table
from scale import Stages

from disco_mn import measure_stretch, measure_transfers
from disco_mn.router.delay import late_share

RUNS = 3


def stretch(routers, processes):
    """Return a run's seconds and its megabytes."""
    stages, start = Stages(), time.monotonic()
    measure_stretch(f"gnm:{routers}", processes=processes, pairs=200, progress=stages)
    return time.monotonic() - start, stages.free[0] - min(stages.free)


def transfers(routers, processes):
    """Return the median milliseconds of a transfer, and the per cent of frames that left late."""
    load = {"arrivals": 100, "seconds": 5, "pairs": 100}
    result = measure_transfers(f"gnm:{routers}", delay="5 ms", processes=processes, **load)
    return 1000 * result["summary"]["completion"]["p50"], 100 * late_share(result["counters"])


def row(measure, routers):
    found = {"each": [], "shared": []}
    for _ in range(RUNS):
        for processes, own in found.items():
            time.sleep(routers / 50)  # Linux frees the last run's namespaces in the background.
            own.append(measure(routers, processes))
    each, shared = (map(statistics.median, zip(*own, strict=True)) for own in found.values())
    return routers, *(f"{a:,.2f}; {b:,.2f}" for a, b in zip(each, shared, strict=True))


def main():
    warnings.simplefilter("ignore")
    stretch(10, "each")  # The first run also does the imports.
    rows = [row(stretch, routers) for routers in (10, 20, 40, 160)]
    table("Stretch: each; shared", ("Routers", "Seconds", "MB"), rows)
    rows = [row(transfers, routers) for routers in (40, 160)]
    table("Transfers on 5 ms links: each; shared", ("Routers", "Median, ms", "Late, %"), rows)


if __name__ == "__main__":
    main()
