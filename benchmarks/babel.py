"""Cold start and repair on grid:7x7, beside babeld."""

import time
from contextlib import contextmanager
from functools import partial
from random import Random
from statistics import median

from common import finish, table, target

from disco_mn import load_topology
from disco_mn.backends.running import converged, started
from disco_mn.backends.setup import prepare
from disco_mn.papers.mesh import BABELD
from disco_mn.progress import Progress
from disco_mn.results.record import header
from disco_mn.traffic.datagrams import WatchedStream

GRID, STARTS, FAULTS = load_topology("grid:7x7"), 3, 5
HOSTS = {"a": "0", "b": "48"}
PATIENCE = 180


class Stopwatch(Progress):
    def stage(self, what, total=None):
        if what == "Starting routers":
            self.started = time.monotonic()


@contextmanager
def disco(setup):
    """Time it to full convergence, which comes after all pairs are reachable."""
    with converged(setup, HOSTS) as (network, _):
        yield network, time.monotonic() - setup.progress.started


@contextmanager
def babeld(setup):
    """Time it from the first daemon's start until every kernel has a route to every router."""
    with started(setup, HOSTS) as network:
        routers = [switch.router for switch in network.switches.values()]
        start = min(router.started for router in routers)
        while any(router.state()["routes"] < len(routers) - 1 for router in routers):
            assert time.monotonic() < start + PATIENCE, "babeld did not converge"
            network.wait(0.05)
        yield network, time.monotonic() - start


def outage(emulation, stream, fault):
    start = emulation.now()
    fault()
    emulation.wait(1.5)
    while not (damage := stream.damage(start, emulation.now() - 0.2)).recovered:
        assert emulation.now() < start + PATIENCE, "the flow did not recover"
        emulation.wait(0.5)
    return damage.outage


def busy_links(network):
    """Find the links that the flow is using, by what they carry in half a second."""
    before = network.carried()
    network.wait(0.5)
    return [
        ends for ends, now in network.carried().items() if now.bytes - before[ends].bytes > 8000
    ]


def outages(network):
    """Cut links that the flow is using, and then move its destination. Returns both medians."""
    network.converge(PATIENCE)
    stream, random = WatchedStream(network.hosts_here, tuple(HOSTS), 0.002), Random(1)
    stream.begin(network.now(), Random(2))
    cuts, moves = [], []
    for _ in range(FAULTS):
        network.wait(2)
        ends = random.choice(busy_links(network))
        cuts.append(outage(network, stream, partial(network.set_link, *ends, "down")))
        network.set_link(*ends, "up")
    for home in random.sample(list(GRID.nodes)[1:48], FAULTS):
        moves.append(outage(network, stream, partial(network.move_host, "b", home)))
    return median(cuts), median(moves)


def main():
    contenders = {
        "Disco": (disco, prepare(GRID, progress=Stopwatch())),
        "its defaults": (babeld, prepare(GRID, protocol="babeld")),
        "tuned": (babeld, prepare(GRID, **BABELD)),
    }
    starts, repairs = {name: [] for name in contenders}, {}
    for _ in range(STARTS):
        for name, (boot, setup) in contenders.items():
            with boot(setup) as (network, seconds):
                starts[name].append(seconds)
                repairs[name] = repairs.get(name) or outages(network)
    rows = []
    for name, (_, setup) in contenders.items():
        about = header("faults", setup, {})
        label = ", ".join(filter(None, (about.get("daemon"), name)))
        times = (f"{1000 * seconds:,.0f}" for seconds in repairs[name])
        rows.append(
            (label, f"{about['detection_seconds']:g}", f"{median(starts[name]):.2f}", *times)
        )
    columns = ("", "Detection, s", "Cold start, s", "Carrier loss, ms", "Host move, ms")
    table("grid:7x7, medians", columns, rows)
    own, default, tuned = map(median, starts.values())
    target("cold start, against babeld's default", own / default, most=1.25)
    target("cold start, against babeld at our detection time", own / tuned, most=1.25)
    target("outage after carrier loss, ms", 1000 * repairs["Disco"][0], most=100)
    target("outage after a host move, ms", 1000 * repairs["Disco"][1], most=500)
    finish()


if __name__ == "__main__":
    main()
