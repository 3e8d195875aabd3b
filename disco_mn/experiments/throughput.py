"""Throughput between hosts, and the load that it puts on each link."""

import os
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from disco_mn.errors import InputError, blaming, listed
from disco_mn.experiments.attempts import attempt
from disco_mn.experiments.audit import Audit
from disco_mn.experiments.conditions import packet_loss
from disco_mn.experiments.demands import TOO_SMALL, TrafficMatrix, describe_demands
from disco_mn.experiments.fidelity import Fidelity
from disco_mn.experiments.flows import Flow, check_flows, draw_flows, place_hosts
from disco_mn.experiments.record import Result, as_built, growth, header, total
from disco_mn.experiments.setup import Setup, converged, prepare, whole
from disco_mn.experiments.shown import ShownResult
from disco_mn.experiments.tally import SAMPLE_SECONDS, Window
from disco_mn.experiments.workload import Load, Workload
from disco_mn.protocols.registry import find_daemon
from disco_mn.router.calls import Router
from disco_mn.topology.demands import Demands
from disco_mn.topology.load import TopologyLike
from disco_mn.topology.units import DURATION, RATE, number

MAX_SECONDS = 86400
MAX_FLOWS = 1000
MIN_INTERVAL = 1e-5
MIN_DATAGRAMS = 0.01
"""Demands that are due to send fewer are refused before they run. Others may send one by chance."""

MAX_SLOWDOWN = 1000
MAX_SIMULATED_DATAGRAMS = 5_000_000
CONGESTION_CONTROL = "cubic"
NOTICE, NOTICE_A_FLOW, NOTICE_A_SERVER = 0.02, 0.001, 0.25
"""Seconds allowed for telling all senders when to start."""


def measure_throughput(topology: TopologyLike, **options: Any) -> Result:
    """Run all flows at once, and return the result record. See :func:`plan_throughput`."""
    return ShownResult(plan_throughput(topology, **options)())


def plan_throughput(
    topology: TopologyLike,
    *,
    flows: Sequence[Flow] = (),
    connections: int | str | None = None,
    sources: Sequence[str] = (),
    sinks: Sequence[str] = (),
    udp: str | None = None,
    interval: str | None = None,
    congestion_control: str | None = None,
    demands: Demands | str | os.PathLike[str] | None = None,
    scale: float | str | None = None,
    demand_unit: str | None = None,
    seconds: int | str = 5,
    slowdown: float | str = 1,
    **options: Any,
) -> Callable[[], Result]:
    """Check a run, and return what performs it.

    ``flows`` join nodes or hosts. Or ``connections`` are drawn by the seed from ``sources`` to
    ``sinks``, by default all nodes. With neither, one flow joins two nodes far apart.
    The traffic is TCP; or UDP at the rate ``udp``; or a window of messages, one each ``interval``.
    In place of all that, ``demands`` is a traffic matrix, which is sent as UDP, times ``scale``.
    ``slowdown`` emulates datagrams in slow motion. The result is in the experiment's own time.
    """
    setup = prepare(topology, **options)
    load, length = _load(udp, interval, congestion_control), whole("seconds", seconds, MAX_SECONDS)
    sources, sinks, matrix = listed(sources), listed(sinks), None
    if demands is not None:
        if flows or any((connections, udp, interval, congestion_control)):
            raise InputError("demands give the flows and their rates; leave those out", "demands")
        matrix = TrafficMatrix.of(setup, demands, scale, demand_unit)
        load = Load(udp=sum(matrix.rates.values()))
    elif scale is not None or demand_unit:
        raise InputError("a scale and a demand unit are for demands; give those too", "scale")
    count = None if connections is None else whole("connections", connections, MAX_FLOWS)
    if count and flows:
        raise InputError("give flows or a number of connections, not both", "connections")
    if not count and (sources or sinks):
        raise InputError("sources and sinks need a number of connections", "sources")
    drawn = count and draw_flows(setup.topology, setup.settings.seed, count, sources, sinks)
    with blaming("flows"):
        chosen = check_flows(setup.topology, list(matrix.rates) if matrix else drawn or flows)
    with blaming("slowdown", slowdown):
        if not 1 <= (factor := number(str(slowdown))) <= MAX_SLOWDOWN:
            raise ValueError(f"the slowdown is from 1 to {MAX_SLOWDOWN:,}, not {slowdown}")
        if factor > 1 and find_daemon(setup.protocol):
            raise ValueError(f"{setup.protocol} keeps real time; leave out the slowdown")
        if factor > 1 and not load.gap:
            raise ValueError("TCP's timers cannot be slowed; leave out the slowdown, or send UDP")
    parameters = {
        "flows": [list(flow) for flow in chosen] if flows else [],
        "connections": count,
        "sources": list(map(str, sources)),
        "sinks": list(map(str, sinks)),
        **vars(load),
        "demands": matrix and matrix.name,
        "scale": matrix and matrix.scale,
        "demand_unit": demand_unit,
        "seconds": length,
    }
    loads = [load] * len(chosen)
    if matrix:
        loads = [Load(udp=rate) for rate in matrix.rates.values()]
        parameters["udp"] = None
    key = "scale" if matrix else "udp" if udp else "interval"
    datagrams = sum(length / each.gap for each in loads if each.gap)
    if matrix and datagrams < MIN_DATAGRAMS:
        raise InputError(TOO_SMALL, key, scale)
    if load.gap and not matrix and datagrams < len(loads):
        setup.progress.notice(f"a flow may send no datagram in {length} s; change the {key}")
    if setup.backend == "emulate":
        setup, parameters["slowdown"] = replace(setup, slowdown=factor), factor
        _check_emulated(load)
    else:
        _check_simulated(setup, loads, length, key)
    return partial(attempt, setup, partial(_run, setup, loads, chosen, length, parameters))


def _load(udp: str | None, interval: str | None, congestion_control: str | None) -> Load:
    with blaming("udp"):
        rate = None if udp is None else RATE.parse(str(udp))
    with blaming("interval"):
        gap = None if interval is None else DURATION.parse(str(interval))
        if gap is not None and (rate or gap < MIN_INTERVAL):
            raise InputError("give an interval of at least 10 us, and no UDP rate beside it")
    if not rate and not gap:
        return Load(congestion_control=str(congestion_control or CONGESTION_CONTROL).lower())
    if congestion_control:
        raise InputError("only TCP has congestion control; leave it out", "congestion_control")
    return Load(rate, gap)


def _check_emulated(load: Load) -> None:
    if load.congestion_control:
        from disco_mn.testbed.readiness.checks import require_essentials

        require_essentials()
        from disco_mn.experiments.tcp import check_congestion_control

        check_congestion_control(load.congestion_control)


def _check_simulated(setup: Setup, loads: list[Load], seconds: int, blamed: str) -> None:
    if setup.backend != "simulate" or not loads[0].gap:
        raise InputError("emulate this, or simulate it with a UDP rate or an interval", "backend")
    if (
        datagrams := sum(seconds / load.gap for load in loads if load.gap)
    ) > MAX_SIMULATED_DATAGRAMS:
        raise InputError(
            f"that is {datagrams:,.0f} datagrams, and the simulator follows at most "
            f"{MAX_SIMULATED_DATAGRAMS:,}; lower the load, the flows or the seconds",
            blamed,
        )


def _run(
    setup: Setup, loads: list[Load], flows: list[Flow], seconds: int, parameters: dict[str, Any]
) -> Result:
    names, hosts = place_hosts(setup.topology, flows)
    load = loads[0]
    result, tcp = header("throughput", setup, parameters), load.name == "tcp"
    with converged(setup, hosts) as (network, _):
        result |= as_built(setup, network)
        ends = [(names[a], names[b]) for a, b in flows]
        workload = Workload(network, list(zip(loads, ends, strict=True)))
        before, audit = total(network.ask_all(Router.counts)), Audit(setup, network, len(hosts))
        setup.progress.stage("Sending", seconds)
        window = Window(network.now() + _notice(setup, len(flows)), seconds)
        audit.start_at(window)
        workload.start(window, setup.settings.seed)
        network.wait(window.start - network.now())
        fidelity = Fidelity(setup, network)
        while (left := window.end - network.now()) > 0:
            network.wait(min(left, SAMPLE_SECONDS))
            setup.progress.reach(network.now() - window.start)
        audit.mark()
        result["counters"] = growth(before, total(network.ask_all(Router.counts)))
        result["fidelity"] = fidelity.judge(result["counters"], workload.tallies())
        audit.drain(workload.tallies, tcp)
        tallies = workload.tallies()
        result["audit"] = audit.close(tallies, tcp)
    rows = [
        {"src": a, "dst": b, **tally.describe(seconds)}
        for (a, b), tally in zip(flows, tallies, strict=True)
    ]
    mbit_s, sent, lost = (sum(row[key] for row in rows) for key in ("mbit_s", "sent", "lost"))
    result |= {
        "workload": load.name,
        "seconds": seconds,
        "offered_mbit_s": load.udp and load.udp / 1e6,
        "interval": load.interval,
        "sample_seconds": SAMPLE_SECONDS,
        "link_load": audit.link_load(),
        "flows": rows,
        "summary": {"mbit_s": mbit_s, "loss": lost / sent if sent else 0.0, "lost": lost},
    }
    result["summary"]["packet_loss"] = packet_loss(result)
    if parameters["demands"]:
        describe_demands(result, [each.udp or 0 for each in loads])
    return result


def _notice(setup: Setup, flows: int) -> float:
    real = NOTICE + NOTICE_A_FLOW * flows + NOTICE_A_SERVER * len(setup.servers)
    return real / setup.slowdown if setup.backend == "emulate" else 0.0
