"""What faults cost: time to repair, packets lost and control messages."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from random import Random
from typing import Any

from disco_mn.errors import InputError, blaming
from disco_mn.experiments.attempts import attempt
from disco_mn.experiments.audit import Audit
from disco_mn.experiments.events import Event, check_events
from disco_mn.experiments.fidelity import Fidelity
from disco_mn.experiments.flows import Flow, check_flows, place_hosts
from disco_mn.experiments.record import Result, as_built, header, spent, spread, total
from disco_mn.experiments.setup import Setup, converged, prepare
from disco_mn.experiments.shown import ShownResult
from disco_mn.experiments.traffic import WatchedStream
from disco_mn.router.calls import Router
from disco_mn.router.network import Network
from disco_mn.topology.load import TopologyLike
from disco_mn.topology.units import DURATION

LEAD_IN = 0.5
"""Seconds of traffic before time 0, so that flows are established."""

RUN_OUT = 0.5
IN_FLIGHT = 0.02
"""A datagram sent this soon before an event, plus eight link delays, is charged to that event."""

MAX_MESSAGES = 20_000_000
_CONTROL = ("control_frames", "control_bytes")


def measure_faults(topology: TopologyLike, **options: Any) -> Result:
    """Apply events under steady traffic, and return the result record. See :func:`plan_faults`."""
    return ShownResult(plan_faults(topology, **options)())


def plan_faults(
    topology: TopologyLike,
    *,
    events: Sequence[Mapping[str, Any]] = (),
    flows: Sequence[Flow] = (),
    interval: str = "5 ms",
    **options: Any,
) -> Callable[[], Result]:
    """Check a run, and return what performs it. Each flow sends a datagram every ``interval``."""
    setup = prepare(topology, **options)
    if setup.servers:
        raise InputError("timing faults needs all hosts on this machine", "servers")
    if setup.backend not in ("emulate", "simulate"):
        raise InputError("faults need running routers; emulate or simulate them", "backend")
    with blaming("flows"):
        chosen = check_flows(setup.topology, flows)
    schedule = check_events(events, setup.topology, [end for flow in chosen for end in flow])
    with blaming("interval", interval):
        gap = DURATION.parse(str(interval))
        if len(chosen) * (schedule[-1].at + setup.timeout) > MAX_MESSAGES * gap:
            raise ValueError("that is too many datagrams to follow; lengthen the interval")
    parameters = {
        "flows": [list(flow) for flow in chosen] if flows else [],
        "interval": gap,
        "events": [[event.at, event.action, *event.targets] for event in schedule],
    }
    return partial(attempt, setup, partial(_run, setup, schedule, chosen, gap, parameters))


def _run(
    setup: Setup,
    events: list[Event],
    flows: list[Flow],
    interval: float,
    parameters: dict[str, Any],
) -> Result:
    names, hosts = place_hosts(setup.topology, flows)
    result: Result = header("faults", setup, parameters) | {"interval": interval}
    margin = IN_FLIGHT + max((link.delay or 0 for link in setup.topology.links), default=0) * 8
    with converged(setup, hosts) as (network, _):
        result |= as_built(setup, network)
        ends = [(names[a], names[b]) for a, b in flows]
        streams = [WatchedStream(network.hosts_here, pair, interval) for pair in ends]
        audit, fidelity = Audit(setup, network, len(hosts)), Fidelity(setup, network)
        zero = network.now() + LEAD_IN
        for number, stream in enumerate(streams):
            stream.begin(network.now(), Random(f"phases/{setup.settings.seed}/{number}"))
        setup.progress.stage("Applying events", len(events))
        rows: list[dict[str, Any]] = []
        starts = []
        network.wait(zero + events[0].at - network.now())
        for event, following in zip(events, [*events[1:], None], strict=True):
            audit.mark()
            before = network.ask_all(Router.counts)
            starts.append(network.now())
            for change in event.changes(names, setup.costs.scale):
                network.apply(change)
            end = zero + following.at if following else network.now() + setup.timeout
            repaired = _await_convergence(network, end)
            network.wait(end - network.now() if following else RUN_OUT)
            cost = spent(before, network.ask_all(Router.counts))
            rows.append(
                {"at": event.at, "action": event.action, "targets": event.targets}
                | {"converged_seconds": repaired and max(0, repaired - starts[-1])}
                | {key: cost.get(key, 0) if network.ours else None for key in _CONTROL}
            )
            setup.progress.reach(len(rows))
        starts.append(network.now())
        for stream in streams:
            stream.stop()
        audit.mark()
        tallies = [stream.tally() for stream in streams]
        network.wait(RUN_OUT)
        audit.drain(lambda: tallies)
        result["counters"] = total(network.ask_all(Router.counts))
        result["fidelity"] = fidelity.judge(result["counters"], tallies)
        result["audit"] = audit.close(
            tallies,
            unplugged=any(event.action in ("stop", "kill", "move") for event in events),
            cut=len(events) * len(flows) * math.ceil(margin / interval),
        )
    for row, start, end in zip(rows, starts, starts[1:], strict=False):
        lost, outages = zip(
            *(stream.damage(start - margin, end - margin) for stream in streams), strict=True
        )
        row |= {"lost": sum(lost), "outage_seconds": None if None in outages else max(outages)}
    summary: dict[str, Any] = {
        key: spread([row[key] for row in rows if row[key] is not None])
        for key in ("outage_seconds", "converged_seconds")
    }
    summary["lost"] = sum(row["lost"] for row in rows)
    summary["control_frames"] = sum(r["control_frames"] for r in rows) if network.ours else None
    sent = [
        {"src": a, "dst": b, "sent": tally.sent, "lost": tally.sent - tally.arrived}
        for (a, b), tally in zip(flows, tallies, strict=True)
    ]
    return result | {"flows": sent, "faults": rows, "summary": summary}


def _await_convergence(network: Network, deadline: float) -> float | None:
    while network.now() < deadline:
        network.wait(min(network.poll_interval, deadline - network.now()))
        if not network.missing(deadline - network.now()):
            return network.converged_at()
    return None
