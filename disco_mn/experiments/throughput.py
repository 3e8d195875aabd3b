"""Throughput between hosts, and the load that it puts on each link."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import cycle, islice
from random import Random
from typing import Any

from disco_mn.errors import InputError, blaming
from disco_mn.experiments.fidelity import Fidelity
from disco_mn.experiments.record import Result, growth, header, total
from disco_mn.experiments.setup import Setup, converged, prepare, whole
from disco_mn.experiments.traffic import SAMPLE_SECONDS, Stream, WindowedStream
from disco_mn.router.fleet import Fleet, Network, Transfer
from disco_mn.topology.graph import far_apart
from disco_mn.topology.load import TopologyLike
from disco_mn.topology.model import Topology
from disco_mn.topology.units import DURATION, RATE

MAX_SECONDS = 86400
MAX_FLOWS = 1000
MIN_INTERVAL = 1e-5
UDP_BYTES = 1448
"""What iperf3 puts in a datagram at an MTU of 1,500."""

DRAIN_STEP = 0.15
MAX_DRAIN = 10.0

Flow = tuple[str, str]


@dataclass(frozen=True)
class _Load:
    flows: list[Flow]
    seconds: int
    rate: float | None
    interval: float | None

    @property
    def name(self) -> str:
        return "window" if self.interval else "udp" if self.rate else "tcp"


def measure_throughput(topology: TopologyLike, **options: Any) -> Result:
    """Run all flows at once, and return the result record. See :func:`plan_throughput`."""
    return plan_throughput(topology, **options)()


def plan_throughput(
    topology: TopologyLike,
    *,
    flows: Sequence[Flow] = (),
    connections: int | str | None = None,
    sources: Sequence[str] = (),
    sinks: Sequence[str] = (),
    udp: str | None = None,
    interval: str | None = None,
    seconds: int | str = 5,
    **options: Any,
) -> Callable[[], Result]:
    """Check a run, and return what performs it.

    ``flows`` join nodes or hosts. Or ``connections`` are drawn by the seed from ``sources`` to
    ``sinks``, by default all nodes. With neither, one flow joins two nodes far apart.
    The traffic is TCP; or UDP at the rate ``udp``; or a window of messages, one each ``interval``.
    """
    setup = prepare(topology, **options)
    with blaming("udp"):
        rate = None if udp is None else RATE.parse(str(udp))
    with blaming("interval"):
        gap = None if interval is None else DURATION.parse(str(interval))
        if gap is not None and (rate or gap < MIN_INTERVAL):
            raise InputError("give an interval of at least 10 us, and no UDP rate beside it")
    if connections is not None:
        if flows:
            raise InputError("give flows or a number of connections, not both", "connections")
        flows = _draw(setup, whole("connections", connections, MAX_FLOWS), sources, sinks)
    elif sources or sinks:
        raise InputError("sources and sinks need a number of connections", "sources")
    with blaming("flows"):
        flows = check_flows(setup.topology, flows)
    load = _Load(flows, whole("seconds", seconds, MAX_SECONDS), rate, gap)
    if setup.backend != "emulate" and (load.name == "tcp" or setup.backend != "simulate"):
        raise InputError("emulate this, or simulate it with a UDP rate or an interval", "backend")
    if gap and setup.servers:
        raise InputError("an interval needs all hosts on this machine; use TCP or UDP", "servers")
    if setup.backend == "emulate" and not gap:
        from disco_mn.testbed.checks import program, require

        require(program("iperf3"), program("setpriv"))
    return partial(_run, setup, load)


def check_flows(topology: Topology, flows: Sequence[Flow]) -> list[Flow]:
    if any(isinstance(flow, str) or len(flow) != 2 for flow in flows):
        raise InputError("flows are a list of pairs, as in [[1, 14], [2, 9]]")
    checked = [(str(a), str(b)) for a, b in flows] or [far_apart(topology)]
    for a, b in checked:
        if a == b:
            raise InputError(f"a flow from {a!r} to itself crosses no link; name two ends")
    place_hosts(topology, checked)
    return checked


def place_hosts(topology: Topology, flows: Sequence[Flow]) -> tuple[dict[str, str], dict[str, str]]:
    """Give each end of a flow a host. Returns the host of each end, and the node of each host."""
    ends = dict.fromkeys(end for flow in flows for end in flow)
    names = {end: f"h{number}" for number, end in enumerate(ends, 1)}
    hosts = {names[end]: topology.hosts.get(end) or topology.require_node(end) for end in ends}
    return names, hosts


def _draw(setup: Setup, count: int, sources: Sequence[str], sinks: Sequence[str]) -> list[Flow]:
    """A pair repeats only once all are used, and a larger count extends a smaller one."""
    sides = []
    for key, nodes in (("sources", sources), ("sinks", sinks)):
        with blaming(key):
            chosen = dict.fromkeys(setup.topology.require_node(str(node)) for node in nodes)
            sides.append(list(chosen or setup.topology.nodes))
    random = Random(f"connections/{setup.settings.seed}")
    possible = len(sides[0]) * len(sides[1]) - len(set(sides[0]) & set(sides[1]))
    if not possible:
        raise InputError("the sources and sinks are one node; name another", "sinks")
    drawn: dict[Flow, None] = {}
    while len(drawn) < min(count, possible):
        if (a := random.choice(sides[0])) != (b := random.choice(sides[1])):
            drawn[a, b] = None
    return list(islice(cycle(drawn), count))


def _run(setup: Setup, load: _Load) -> Result:
    names, hosts = place_hosts(setup.topology, load.flows)
    ends = [(names[a], names[b]) for a, b in load.flows]
    result: Result = header("throughput", setup) | {"workload": load.name, "seconds": load.seconds}
    with converged(setup, hosts) as (fleet, _):
        before, fidelity = total(fleet.ask_all("counts")), Fidelity(setup)
        meter = _LinkMeter(fleet)
        streams: list[Stream] = []
        if setup.backend == "emulate" and not load.interval:
            from disco_mn.testbed.iperf import iperf

            pairs = [fleet.net.get(*flow) for flow in ends]
            transfers = iperf(pairs, load.seconds, load.rate, setup.progress)
        else:
            streams = _send(fleet, setup, load, ends)
        result["link_load"] = meter.read(setup.topology)
        result["counters"] = growth(before, total(fleet.ask_all("counts")))
        lag = max((stream.most_late for stream in streams), default=0.0)
        result["fidelity"] = fidelity.judge(result["counters"], lag)
        if streams:
            transfers = _drain(fleet, streams)
    sent, lost = sum(t.sent for t in transfers), sum(t.lost for t in transfers)
    return result | {
        "offered_mbit_s": load.rate and load.rate / 1e6,
        "interval": load.interval,
        "sample_seconds": SAMPLE_SECONDS if streams else 1.0,
        "flows": [
            {"src": a, "dst": b, **transfer._asdict()}
            for (a, b), transfer in zip(load.flows, transfers, strict=True)
        ],
        "summary": {
            "mbit_s": sum(transfer.mbit_s for transfer in transfers),
            "loss": lost / sent if sent else 0.0,
            "lost": lost,
        },
    }


def _send(fleet: Network, setup: Setup, load: _Load, ends: list[Flow]) -> list[Stream]:
    interval = load.interval or 8 * UDP_BYTES / (load.rate or 1)
    streams = [
        WindowedStream(fleet, flow, interval, load.seconds)
        if load.interval
        else Stream(fleet, flow, interval, UDP_BYTES, load.seconds)
        for flow in ends
    ]
    start = fleet.now()
    for number, stream in enumerate(streams):
        stream.start(start, Random(f"phases/{setup.settings.seed}/{number}"))
    setup.progress.stage("Sending", load.seconds)
    while (left := start + load.seconds - fleet.now()) > 0:
        fleet.wait(min(left, 0.25))
        setup.progress.reach(fleet.now() - start)
    return streams


def _drain(fleet: Fleet, streams: list[Stream]) -> list[Transfer]:
    arrived, deadline = -1, fleet.now() + MAX_DRAIN
    while arrived != (arrived := sum(s.arrived for s in streams)) and fleet.now() < deadline:
        fleet.wait(DRAIN_STEP)
    return [stream.result() for stream in streams]


class _LinkMeter:
    def __init__(self, fleet: Fleet) -> None:
        self._fleet = fleet
        self._before, self._start = fleet.bytes_sent(), fleet.now()

    def read(self, topology: Topology) -> list[dict[str, Any]]:
        """Each direction's mean load so far, headers and control frames included."""
        seconds, sent = self._fleet.now() - self._start, self._fleet.bytes_sent()
        rows = []
        for link in topology.links:
            for ends in ((link.a, link.b), (link.b, link.a)):
                rate = 8 * (sent[ends] - self._before[ends]) / seconds
                share = rate / link.rate if link.rate else None
                rows.append(
                    {"src": ends[0], "dst": ends[1], "mbit_s": rate / 1e6, "utilisation": share}
                )
        return rows
