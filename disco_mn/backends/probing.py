"""Sending a first and a later probe between pairs of running routers."""

from collections.abc import Callable, Sequence

from disco_mn.backends.base import Pair, Setup
from disco_mn.backends.counters import read_total
from disco_mn.router.router_set import RouterSet, Trace
from disco_mn.wire.names import router_name

PROBES_AT_ONCE, FEWEST_AT_ONCE = 1000, 32
MANY_ROUTERS = 1000
"""From so many up, twice as many probes go at once, as each batch costs many surveys."""

Naming = Callable[[str], int]


def probe_pairs(
    routers: RouterSet, setup: Setup, pairs: Sequence[Pair], name_of: Naming = router_name
) -> list[tuple[Trace, Trace]]:
    """Trace both packets of each pair, many pairs at a time. ``name_of`` names each target.

    On slow links, so many handshakes can hold each other up until some give up. Those pairs' later
    probes would pass for a result of the protocol, so such a batch is done again in halves.
    """
    setup.progress.stage("Probing", len(pairs))
    # Each batch takes from all sources, so that no one router's queues have to hold it.
    at_once = PROBES_AT_ONCE * (2 if len(setup.topology.nodes) >= MANY_ROUTERS else 1)
    count = -(-len(pairs) // at_once)
    batches = [pairs[offset::count] for offset in reversed(range(count))]
    traces: dict[Pair, tuple[Trace, Trace]] = {}
    unfinished = 0
    while batches:
        batch = batches.pop()
        found, failed = _probe_batch(routers, setup, batch, name_of)
        # If a small batch has failed, their number is not the cause.
        if failed and len(batch) > FEWEST_AT_ONCE and not unfinished:
            batches += [batch[1::2], batch[::2]]
        else:
            traces.update(zip(batch, found, strict=True))
            unfinished += failed
        setup.progress.reach(len(traces))
    if unfinished:
        setup.progress.notice(
            f"about {unfinished:,} handshakes did not finish, so their later packets may take "
            "longer paths than the protocol would settle on; lower the links' delay or loss"
        )
    ends = [trace.hops[-1].cause for both in traces.values() for trace in both if trace.hops]
    if cut := ends.count("drop.hop-limit"):
        setup.progress.notice(
            f"{cut:,} probes ran out of hops. Either {setup.protocol} loops, "
            "or its hop_limit is too low for these paths and it must raise it"
        )
    return [traces[pair] for pair in pairs]


def _probe_batch(
    routers: RouterSet, setup: Setup, batch: Sequence[Pair], name_of: Naming
) -> tuple[list[tuple[Trace, Trace]], int]:
    """Return each pair's two traces, and how many handshakes or tours failed between them."""

    def counted(*names: str) -> list[int]:
        counts = read_total(routers)
        return [counts.get(name, 0) for name in names]

    flows = [(source, name_of(target)) for source, target in batch]
    [tours_lost_before] = counted("tours_lost")
    first = routers.trace(flows, first=True)
    routers.converge(setup.timeout)  # Lets the handshakes finish.
    tours_lost, opened_before = counted("tours_lost", "flows_opened")
    later = routers.trace(flows)
    [opened] = counted("flows_opened")
    failed = tours_lost - tours_lost_before + opened - opened_before
    return list(zip(first, later, strict=True)), failed
