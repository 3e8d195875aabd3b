"""Half an hour of random faults on 100 emulated routers: is all delivered, and is memory flat?"""

from random import Random
from statistics import fmean

from common import finish, megabytes, target

from disco_mn.backends.running import converged
from disco_mn.backends.setup import prepare
from disco_mn.traffic.flows import choose_pairs
from disco_mn.wire.names import host_name, router_name

MINUTES, GAP, MOST_BROKEN = 30, 2.0, 4


def spread(values):
    return max(values) / min(values)


def main():
    setup, random = prepare("gnm:100", processes="each"), Random(1)
    nodes, hosts = list(setup.topology.nodes), {f"h{n}": str(n) for n in range(10)}
    with converged(setup, hosts) as (net, _):
        # Every other router is never restarted, so that a leak would have time to show.
        lasting, mortal, repairs, memory = nodes[::2], nodes[1::2], [], []
        start = net.now()
        while (minute := (net.now() - start) / 60) < MINUTES:
            link, node, kind = (
                random.choice(setup.topology.links),
                random.choice(mortal),
                random.randrange(3),
            )
            if kind == 0:
                net.set_link(link.a, link.b, random.choice(["down", "silent"]))
                repairs.append((net.set_link, link.a, link.b, "up"))
            elif kind == 1:
                net.set_router(node, random.choice(["stopped", "killed"]))
                repairs.append((net.set_router, node, "running"))
            else:
                net.move_host(random.choice(list(hosts)), random.choice(nodes))
            if len(repairs) > MOST_BROKEN:
                call, *arguments = repairs.pop(0)
                call(*arguments)
            net.trace(
                [(random.choice(lasting), router_name(random.choice(lasting))) for _ in range(10)]
            )
            net.wait(GAP)
            if int(minute) >= len(memory):
                sizes = [megabytes(net.switches[node].router.pid) for node in lasting]
                held, private = map(fmean, zip(*sizes, strict=True))
                memory.append(held)
                print(
                    f"minute {int(minute)}: {held:.2f} MB a router, {private:.2f} private",
                    flush=True,
                )
        for call, *arguments in repairs:
            call(*arguments)
        net.converge()
        flows = [(a, router_name(b)) for a, b in choose_pairs(nodes, "all", 0)]
        flows += [(a, host_name(net.net[host].IP())) for a in nodes for host in hosts]
        traces = [t for at in range(10) for t in net.trace(flows[at::10], first=True)]
    target(f"share of {len(traces):,} pairs delivered", fmean(t.delivered for t in traces), least=1)
    target("memory over the last 20 minutes, most to least", spread(memory[-20:]), most=1.01)
    finish()


if __name__ == "__main__":
    main()
