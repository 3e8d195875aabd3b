"""What a fault costs in control frames, against n: python benchmarks/repair.py [PLOT.png [N...]]

Each fault is made in a copy of one converged simulation, which then runs until all soft state has
been renewed or has lapsed. Its cost is what that copy sent beyond a copy with no fault.
"""

import multiprocessing
import sys
from random import Random
from statistics import fmean

from common import finish, table, target

from disco_mn import Drop, Protocol, register_protocol
from disco_mn.backends.running import converged
from disco_mn.backends.setup import prepare
from disco_mn.collector import collector_paused
from disco_mn.measures.membership import NO_HELLOS
from disco_mn.protocols.disco.database import LIFETIME, REFRESH
from disco_mn.protocols.rofl.records import LinkState
from disco_mn.protocols.shared.context import BATCH
from disco_mn.protocols.shared.flood import Flood

SIZES, SAMPLES = (64, 128, 256, 512, 1024), 20
QUIET_AFTER = LIFETIME + REFRESH + 30
FAULTS = {"link": "A link fails and returns", "router": "A router fails"}
network = None


class Flooding(Protocol):
    """ROFL's flooding of link state, without the ring that ROFL must also repair."""

    def build(self):
        self.flood = Flood(self.context, self.links, LinkState, tuple)
        self.timer = self.context.timer(self.advertise)
        for listeners in (self.links.on_up, self.links.on_down):
            listeners.append(lambda _: self.timer.throttle(BATCH))

    def advertise(self):
        neighbours = tuple(link.neighbour for link in self.links.adjacent())
        self.flood.publish(LinkState(self.me, self.context.stamp(), 0, 0, 1, neighbours, (), ()))

    def route(self, packet):
        raise Drop("no-route")

    def state(self):
        return {}


def frames(fault):
    """Runs in a process of its own, on its own copy of the network."""
    start, end = network.packet_counts().counts["control_frames"], network.now() + QUIET_AFTER
    match fault:
        case ("link", a, b):
            network.set_link(a, b, "down")
            network.wait(QUIET_AFTER / 2)
            network.set_link(a, b, "up")
        case ("router", node):
            network.set_router(node, "stopped")
    network.wait(end - network.now())
    assert not network.missing()
    return network.packet_counts().counts["control_frames"] - start


@collector_paused()
def costs(n, protocol):
    global network
    setup = prepare(f"gnm:{n}", backend="simulate", protocol=protocol, hello=NO_HELLOS)
    random, topology = Random("repair"), setup.topology
    faults = [("link", link.a, link.b) for link in random.sample(topology.links, SAMPLES)]
    faults += [("router", node) for node in random.sample(list(topology.nodes), SAMPLES)]
    with converged(setup) as (network, _):
        network.wait(5)
        with multiprocessing.get_context("fork").Pool(maxtasksperchild=1) as pool:
            idle, *sent = pool.map(frames, [None, *faults], chunksize=1)
    # A router that is gone renews nothing, and that saving is no part of the repair.
    return {
        "link": fmean(sent[:SAMPLES]) - idle,
        "router": fmean(sent[SAMPLES:]) - idle * (1 - 1 / n),
    }


def plot(found, path):
    from matplotlib.figure import Figure

    figure, sizes = Figure(figsize=(8, 3.3), layout="constrained"), list(found)
    for axes, (fault, title) in zip(
        figure.subplots(1, 2, sharey=True), FAULTS.items(), strict=True
    ):
        for protocol, label, style in (("flooding", "Flooding", "s--"), ("disco", "Disco", "o-")):
            axes.loglog(sizes, [found[n][protocol][fault] for n in sizes], style, label=label)
        axes.set(title=title, xlabel="Routers")
        axes.set_xticks(sizes, [f"{n:,}" for n in sizes])
        axes.set_xticks([], minor=True)
        axes.grid(alpha=0.3, which="both")
    figure.axes[0].set_ylabel("Control frames")
    figure.axes[0].legend()
    figure.savefig(path, dpi=110)


def main():
    register_protocol("flooding", Flooding)
    sizes = sorted(map(int, sys.argv[2:])) or SIZES
    found = {n: {protocol: costs(n, protocol) for protocol in ("disco", "flooding")} for n in sizes}
    ratios = {n: {f: c["disco"][f] / c["flooding"][f] for f in FAULTS} for n, c in found.items()}
    for fault, title in FAULTS.items():
        rows = [
            (
                f"gnm:{n}",
                *(f"{c[fault]:,.0f}" for c in found[n].values()),
                f"{ratios[n][fault]:.2f}",
            )
            for n in sizes
        ]
        table(
            f"{title}: control frames, means of {SAMPLES}", ("", "Disco", "Flooding", "Ratio"), rows
        )
    if sys.argv[1:]:
        plot(found, sys.argv[1])
    for fault, most in (("link", 0.15), ("router", 1)):
        if 256 in ratios:
            target(f"gnm:256, {fault}: against flooding", ratios[256][fault], most=most)
        if {256, 1024} <= ratios.keys():
            target(
                f"gnm:1024, {fault}: against flooding", ratios[1024][fault], most=ratios[256][fault]
            )
    finish()


if __name__ == "__main__":
    main()
