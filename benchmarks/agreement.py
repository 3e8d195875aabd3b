"""Do python, ebpf and the simulator agree at every point of the NSFNET sweep?

    agreement.py [FOLDER [SEEDS]]

A point is the mean over seeds of one protocol under one load. The runs are kept in FOLDER, so this
can resume, and can use those of ``reproduce nsfnet``. Each way runs the points that it can: the
simulator has no TCP, and ebpf has no adaptive or per-flow RDVRP. Without netem, ebpf cannot delay
frames either, so all three then run once more, on links that have no delay.
"""

import sys
from collections import defaultdict
from dataclasses import replace
from itertools import combinations
from statistics import fmean

from common import finish, table, target

from disco_mn import run_experiment
from disco_mn.cli.display import showing_progress
from disco_mn.papers import nsfnet
from disco_mn.results.record import label_of
from disco_mn.testbed.readiness.checks import has_qdisc

PYTHON_ONLY = (nsfnet.ADAPTIVE, nsfnet.PER_FLOW)


def sweeps(way, seeds, links):
    for sweep in nsfnet.experiments(False, "simulate" if way == "simulate" else "emulate"):
        # Where there is no choice, the option stays out, as it does in `reproduce`.
        forced = way == "ebpf" or (way == "python" and (links or has_qdisc("netem")))
        parameters = sweep.parameters | links | ({"datapath": way} if forced else {})
        protocols = [p for p in sweep.protocols if way != "ebpf" or p not in PYTHON_ONLY]
        yield replace(sweep, protocols=protocols, parameters=parameters, seeds=seeds)


def points(way, folder, seeds, links):
    found = defaultdict(list)
    with showing_progress() as progress:
        for sweep in sweeps(way, seeds, links):
            for run in run_experiment(sweep, folder, progress=progress):
                assert (run["datapath"] or "simulate") == way
                found[sweep.name, len(run["flows"]), label_of(run)].append(run)
    return found


def mean(runs, key):
    return fmean(run["summary"][key] for run in runs)


def compare(title, by_way):
    rows, targets = [], []
    for (one, these), (other, those) in combinations(by_way.items(), 2):
        both = {point: (these[point], those[point]) for point in these if point in those}
        rate = {
            point: 100 * (max(rates) / min(rates) - 1)
            for point, pair in both.items()
            for rates in [[mean(runs, "mbit_s") for runs in pair]]
        }
        loss = {p: 100 * abs(mean(a, "loss") - mean(b, "loss")) for p, (a, b) in both.items()}
        for what, gaps, most in (("throughput, %", rate, 10), ("loss, points", loss, 5)):
            worst = max(gaps, key=gaps.get)
            place = "{}, {} flows, {}".format(*worst)
            rows.append((f"{one} and {other}", what, place, len(gaps), f"{gaps[worst]:.1f}"))
            targets.append((f"{title}, {one} and {other}: {what}", gaps[worst], most))
    table(title, ("", "Gap in", "Worst point", "Points", "Gap"), rows)
    for what, gap, most in targets:
        target(what, gap, most=most)
    runs = [run for found in by_way.values() for same in found.values() for run in same]
    target(f"{title}: failed audits", sum(bool(r["audit"]["failures"]) for r in runs), most=0)


def main(folder="results/agreement", count="3"):
    seeds, every_way = range(1, int(count) + 1), ("simulate", "python", "ebpf")
    passes = {"NSFNET": ({}, every_way)}
    if not has_qdisc("netem"):
        passes = {"NSFNET": ({}, every_way[:2]), "NSFNET, no delay": ({"delay": "0 ms"}, every_way)}
    for title, (links, ways) in passes.items():
        compare(title, {way: points(way, folder, seeds, links) for way in ways})
    finish()


if __name__ == "__main__":
    main(*sys.argv[1:])
