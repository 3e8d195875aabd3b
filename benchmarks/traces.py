"""Reading a trace of a million events, and one a tenth as long: python benchmarks/traces.py

Each is read in a process of its own. Memory is its peak, less that of reading two rows.
"""

import json
import subprocess
import sys
import tempfile
from pathlib import Path
from random import Random

from common import finish, table, target

from disco_mn.topology.mobility.readers.draft import MAX_ENTRIES

EVENTS, NODES = 1_000_000, 1000
READER = """
import json, re, sys, time
from disco_mn import InputError
from disco_mn.topology.mobility.formats import load_trace
start = time.process_time()
try:
    outcome = load_trace(sys.argv[1]).read_as.partition(";")[0]
except InputError as error:
    outcome = str(error)
peak = int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
print(json.dumps([outcome, time.process_time() - start, peak / 1024]))
"""


def pairs(count):
    random = Random(1)
    return ((at, *random.sample(range(NODES), 2)) for at in range(count))


def places(count):
    """Yield a time, a node, x and y. Every node is there at every time."""
    random = Random(1)
    for at in range(count):
        yield *divmod(at, NODES), *(round(random.uniform(0, 9000), 2) for _ in "xy")


def ns2(count, sumo):
    for time, node, x, y in places(count):
        if not time:
            start = zip("XYZ", (x if sumo else 1, y, 0), strict=True)
            yield from (f"$node_({node}) set {axis}_ {value}" for axis, value in start)
        yield f'$ns_ at {time}.0 "$node_({node}) setdest {x} {y} 12.5"'


def bonnmotion(count):
    rows = [[] for _ in range(NODES)]
    for time, node, x, y in places(count):
        rows[node].append(f"{time}.0 {x} {y}")
    return map(" ".join, rows)


LINES = {
    "link-events": lambda n: (f"{t} {a} {b} {('up', 'down')[t % 2]}" for t, a, b in pairs(n)),
    "contacts": lambda n: ["a,b,start,end", *(f"{a},{b},{t},{t + 9}" for t, a, b in pairs(n))],
    "sightings": lambda n: (f"{20 * (t // 50)}\t{a}\t{b}" for t, a, b in pairs(n)),
    "one-events": lambda n: (
        f"{t}.50 CONN {a} {b} {('up', 'down')[t % 2]}" for t, a, b in pairs(n)
    ),
    "one-positions": lambda n: [
        "0 1000 0 9000 0 9000",
        *(" ".join(map(str, p)) for p in places(n)),
    ],
    "bonnmotion": bonnmotion,
    "ns-2": lambda n: ns2(n, sumo=False),
    "sumo": lambda n: ns2(n, sumo=True),
}


def read(path, lines):
    path.write_text("\n".join(lines) + "\n")
    return json.loads(subprocess.check_output([sys.executable, "-c", READER, path]))


def main():
    rows, times, sizes = [], {}, {}
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "trace.txt")
        _, _, least = read(path, LINES["link-events"](2))
        for name, lines in LINES.items():
            small, large = (read(path, lines(count)) for count in (EVENTS // 10, EVENTS))
            assert small[0] == large[0] == name, large[0]
            times[name], sizes[name] = large[1] / small[1], (large[2] - least) / (small[2] - least)
            figures = large[1], large[2] - least, times[name], sizes[name]
            rows.append((name, *(f"{figure:,.1f}" for figure in figures)))
        refusal, seconds, _ = read(path, ["1 0 1 up"] * (MAX_ENTRIES + 1))
        assert "the limit is" in refusal, refusal
    table("A million events", ("", "Seconds", "MB", "Times a tenth's time", "Its memory"), rows)
    for what, ratios in (("time", times), ("memory", sizes)):
        worst = max(ratios, key=ratios.get)
        target(
            f"ten times the events, at worst ({worst}): times the {what}", ratios[worst], most=15
        )
    target("seconds to refuse one line past the limit", seconds, most=1)
    finish()


if __name__ == "__main__":
    main()
