"""Disco beside path vector on long links, on lossy links, and with many hosts. All simulated."""

from statistics import fmean

from common import finish, table, target

from disco_mn.backends.running import converged
from disco_mn.backends.setup import prepare
from disco_mn.router.calls import Router

PROTOCOLS, SEEDS, HOSTS = ("disco", "path-vector"), range(5), 2560


def seconds(topology, **options):
    with converged(prepare(topology, backend="simulate", **options)) as (_, taken):
        return taken


def entries(**options):
    setup = prepare("gnm:256", backend="simulate", **options)
    nodes = list(setup.topology.nodes)
    with converged(setup, {f"h{n}": nodes[n % len(nodes)] for n in range(HOSTS)}) as (network, _):
        return fmean(sum(state.values()) for state in network.ask_all(Router.state).values())


CASES = {
    "line:100, 300 ms links: seconds": (lambda **o: seconds("line:100", delay="300 ms", **o), 3),
    "gnm:50, 20% loss: seconds": (lambda **o: seconds("gnm:50", loss="20%", **o), 3),
    f"gnm:256, {HOSTS:,} hosts: entries a router": (entries, 0.5),
}


def main():
    found = {
        case: [fmean(measure(protocol=p, seed=seed) for seed in SEEDS) for p in PROTOCOLS]
        for case, (measure, _) in CASES.items()
    }
    rows = [(case, *(f"{value:,.1f}" for value in values)) for case, values in found.items()]
    table(f"A cold start, means of {len(SEEDS)} seeds", ("", *PROTOCOLS), rows)
    for case, (ours, theirs) in found.items():
        target(f"{case}, against path vector", ours / theirs, most=CASES[case][1])
    finish()


if __name__ == "__main__":
    main()
