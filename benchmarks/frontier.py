"""What first_stretch=3 costs beside the paper's Disco, in entries and in control bytes.

Give it the folder that holds topology-zoo/, rocketfuel/ and caida/. Add --large for the AS map and
the router map.
"""

import sys
import warnings
from pathlib import Path
from random import Random
from statistics import fmean

from common import finish, table, target

from disco_mn import load_topology, measure_stretch
from disco_mn.backends.running import converged
from disco_mn.backends.setup import prepare
from disco_mn.router.calls import Router

BOTH = ({}, {"first_stretch": 3})


def entries(topology, **options):
    asked = {"backend": "static", "pairs": 1, "detail": "brief", "seed": 1, **options}
    return [measure_stretch(topology, **asked, **own)["summary"]["state"]["mean"] for own in BOTH]


def simulated(topology, hosts_each=0):
    """The mean entries, the control bytes and the seconds of a cold start, for both."""
    found = []
    for own in BOTH:
        setup = prepare(topology, backend="simulate", seed=1, **own)
        nodes = list(setup.topology.nodes)
        homes = Random(1).choices(nodes, k=hosts_each * len(nodes))
        with converged(setup, {f"h{n}": node for n, node in enumerate(homes)}) as (net, seconds):
            state = fmean(sum(tables.values()) for tables in net.ask_all(Router.state).values())
            sent = sum(counts["control_bytes"] for counts in net.ask_all(Router.counts).values())
        found.append((state, sent, seconds))
    return list(zip(*found, strict=True))


def cells(pair, form):
    return [format(pair[0], form), format(pair[1], form), f"{pair[1] / pair[0]:.3f}"]


def main(data, large):
    cogent, att = data / "topology-zoo/Cogentco.graphml", data / "rocketfuel/7018"
    maps = {
        "Cogent": (cogent, cogent),
        "AT&T": (att.with_suffix(".cch"), att.with_suffix(".r0.cch")),
        "gnm:1024": ("gnm:1024", "gnm:1024"),
    }
    rows = []
    for name, (for_entries, for_bytes) in maps.items():
        state, (_, sent, seconds) = entries(for_entries), simulated(for_bytes)
        target(f"{name}: entries ÷ Disco's", state[1] / state[0], most=1.25)
        target(f"{name}: control bytes ÷ Disco's", sent[1] / sent[0], most=1.5)
        rows.append([name, *cells(state, ",.1f"), *cells(sent, ","), *cells(seconds, ".2f")])
    for name, topology in (("Cogent", cogent), ("gnm:256", "gnm:256")):
        for hosts in (0, 1, 10)[name == "Cogent" :]:
            state, sent, seconds = simulated(topology, hosts)
            figures = *cells(state, ",.1f"), *cells(sent, ","), *cells(seconds, ".2f")
            rows.append([f"{name}, {hosts} hosts a router", *figures])
    files = {"AS map": "20090101.as-rel.txt", "router map": "caidaRouterLevel.tar.gz"}
    for name, file in files.items() if large else ():
        topology = load_topology(data / "caida" / file)
        for choice in ("random", "degree"):
            state = entries(topology, landmarks=choice)
            rows.append([f"{name}, {choice} landmarks", *cells(state, ",.1f"), *[""] * 6])
    heads = [head for what in ("Entries", "Bytes", "Seconds") for head in (what, "at 3", "Ratio")]
    table("The paper's Disco, and first_stretch=3", ["", *heads], rows)
    finish()


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    warnings.simplefilter("ignore")
    main(Path(sys.argv[1]), "--large" in sys.argv)
