"""Timing a first and a later round trip between pairs of running routers."""

from collections.abc import Sequence

from disco_mn.backends.base import Pair, RoundTrips, Setup
from disco_mn.backends.counters import growth, read_total
from disco_mn.router.calls import Router, call
from disco_mn.router.delay import LATE_SHARE, late_share
from disco_mn.router.router_set import PROBE_PATIENCE, RouterSet
from disco_mn.topology.graph import longest_flight
from disco_mn.wire.frames import ECHO_REQUEST, reply_to
from disco_mn.wire.names import router_name

GAP = 0.01
"""Seconds between two pairs' probes. Sent all at once, they would wait for each other."""


def time_round_trips(
    routers: RouterSet, setup: Setup, pairs: Sequence[Pair]
) -> dict[Pair, RoundTrips]:
    """Have each source send a probe that the target sends back, as in a ping; and later another."""
    if not pairs:
        return {}
    setup.progress.stage("Timing round trips")
    before, first = read_total(routers), list[float | None]()
    if routers.sees_paths:  # Other daemons keep the sessions that the earlier probes opened.
        first = _time(routers, setup, pairs, first=True)
        routers.converge(setup.timeout)  # Lets the handshakes finish.
    later = _time(routers, setup, pairs, first=False)
    if lost := [*first, *later].count(None):
        setup.progress.notice(f"{lost:,} round trips had no answer, and so have no time")
    if (late := late_share(growth(before, read_total(routers)))) > LATE_SHARE:
        setup.progress.notice(
            f"the machine held up {late:.0%} of the frames, so round trips may be too long; "
            "let it do nothing else, or simulate"
        )
    times = map(RoundTrips, first or [None] * len(pairs), later)
    return dict(zip(pairs, times, strict=True))


def _time(
    routers: RouterSet, setup: Setup, pairs: Sequence[Pair], first: bool
) -> list[float | None]:
    probes = []
    for source, target in pairs:
        if first and routers.ours:
            routers.call({target: call(Router.forget, router_name(source))})
        probes += routers.launch([(source, router_name(target))], first, ECHO_REQUEST)
        routers.wait(GAP)
    sent: dict[int, float] = {}
    arrived: dict[int, float] = {}
    sources = {probe: source for probe, (source, _) in zip(probes, pairs, strict=True)}
    deadline = routers.now() + PROBE_PATIENCE + 2 * longest_flight(setup.topology, 7)
    while routers.now() < deadline and any(reply_to(probe) not in arrived for probe in probes):
        routers.wait(5 * routers.poll_interval)
        for router, seen in routers.sightings():
            if seen.time is not None and sources.get(seen.probe) == router:
                sent.setdefault(seen.probe, seen.time)
            elif seen.time is not None and seen.cause == "delivered":
                arrived[seen.probe] = seen.time
    return [arrived[reply_to(p)] - sent[p] if reply_to(p) in arrived else None for p in probes]
