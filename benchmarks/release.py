"""This tree beside a release, in one run: python benchmarks/release.py [MEASURE...]

The release is taken from git. Each measure runs in a process of its own, first on one tree and then
on the other, so it may use only what both have.
"""

import json
import os
import subprocess
import sys
import time
from functools import cache
from pathlib import Path
from random import Random
from statistics import fmean

from common import ROOT, finish, released, table, target

import disco_mn
from disco_mn import measure_faults, measure_stretch
from disco_mn.experiments.setup import converged, prepare  # The release has them only here.

RELEASE = "a89051d"
IDLE_SECONDS, FAULTS = 3600, 10


def cold_start(backend):
    start = time.monotonic()
    result = measure_stretch("gnm:1024", backend=backend)
    seconds = time.monotonic() - start
    assert result["summary"]["delivered"] == 1
    if ROOT in Path(disco_mn.__file__).parents:  # The release's paths depended on timing.
        assert result["pairs"] == measure_stretch("gnm:1024", backend="static")["pairs"]
    return seconds, result["convergence"]["counters"]["control_bytes"] / 1e6


def simulation():
    """Each measure gives its figures, and the most that ours may be against the release's."""
    seconds, megabytes = cold_start("simulate")
    return {"Simulated, s": (seconds, 1 / 3), "Simulated, control MB": (megabytes, 1 / 3)}


def emulation():
    return {"Emulated, s": (cold_start("emulate")[0], 1 / 2)}


def idle():
    """Over two whole periods of the slowest renewal."""
    with converged(prepare("gnm:256", backend="simulate")) as (network, _):
        counters = [router.protocol.counters for router in network.routers.values()]
        network.wait(30)
        for counter in counters:
            counter.clear()
        network.wait(IDLE_SECONDS)
    return {
        f"Idle, {unit} a second a router": (
            fmean(counter[f"control_{unit}"] for counter in counters) / IDLE_SECONDS,
            1,
        )
        for unit in ("frames", "bytes")
    }


@cache
def seconds_to_converge(a, b):
    with converged(prepare("gnm:100", backend="simulate"), {"a": a, "b": b}) as (_, seconds):
        return seconds


def outages():
    """Each fault strikes the middle of a flow's path, or moves its end there."""
    pairs = measure_stretch("gnm:100", backend="simulate", pairs=200)["pairs"]
    paths = [pair["later"] for pair in pairs if len(pair["later"]) > 3][::4][:FAULTS]
    events = {
        "a link is cut": lambda path: {"link_down": path[1:3]},
        "a link falls silent": lambda path: {"link_silent": path[1:3]},
        "a router stops": lambda path: {"stop": path[2]},
        "a host moves": lambda path: {"move": [path[-1], path[1]]},
    }

    def outage(path, event):
        """At the same age of the network in both trees, and so at the same phase of its hellos."""
        flows, age = [(path[0], path[-1])], Random(str(path)).uniform(5, 7)
        events = [{"at": f"{age - seconds_to_converge(*flows[0]):.6f} s", **event}]
        result = measure_faults(
            "gnm:100", backend="simulate", flows=flows, events=events, interval="2 ms"
        )
        return 1000 * result["faults"][0]["outage_seconds"]

    return {
        f"Outage when {what}, ms": (round(fmean(outage(path, event(path)) for path in paths), 1), 1)
        for what, event in events.items()
    }


MEASURES = {measure.__name__: measure for measure in (simulation, emulation, idle, outages)}


def run(measure, tree):
    command = [sys.executable, "-W", "ignore", __file__, "--worker", measure]
    return json.loads(subprocess.check_output(command, env=os.environ | {"PYTHONPATH": str(tree)}))


def main():
    theirs, ours = {}, {}
    with released(RELEASE) as release:
        for measure in sys.argv[1:] or MEASURES:
            theirs |= run(measure, release)
            ours |= run(measure, ROOT)
    rows = [(what, f"{theirs[what][0]:,.2f}", f"{ours[what][0]:,.2f}") for what in ours]
    table("Disco", ("", RELEASE, "This tree"), rows)
    for what, (value, most) in ours.items():
        target(f"{what}, against {RELEASE}", value / theirs[what][0], most=most)
    finish()


if __name__ == "__main__":
    if sys.argv[1:2] == ["--worker"]:
        print(json.dumps(MEASURES[sys.argv[2]]()))
    else:
        main()
