"""Throughput between hosts."""

from collections.abc import Sequence
from typing import Any

from disco_mn.errors import InputError
from disco_mn.experiments.record import Result, header, total
from disco_mn.experiments.setup import converged, prepare
from disco_mn.topology.graph import far_apart
from disco_mn.topology.load import TopologyLike
from disco_mn.topology.model import Topology
from disco_mn.topology.units import RATE

MAX_SECONDS = 86400


def measure_throughput(
    topology: TopologyLike,
    *,
    flows: Sequence[tuple[str, str]] = (),
    udp: str | None = None,
    seconds: int = 5,
    **options: Any,
) -> Result:
    """Run iperf3 on all flows at once, and return the result record.

    A flow joins two nodes or hosts of the topology; by default, two nodes far apart. It is TCP
    unless ``udp`` gives a rate, such as ``"10 Mbit/s"``.
    """
    from disco_mn.testbed.checks import program, require, require_essentials
    from disco_mn.testbed.iperf import iperf

    if not (isinstance(seconds, int) and 1 <= seconds <= MAX_SECONDS):
        raise InputError(f"seconds must be a whole number from 1 to {MAX_SECONDS}")
    try:
        rate = None if udp is None else RATE.parse(udp)
    except ValueError as error:
        raise InputError(error) from None
    setup = prepare(topology, **options)
    if setup.backend != "emulate":
        raise InputError("iperf3 needs real hosts; use the backend emulate")
    flows = [(str(a), str(b)) for a, b in flows] or [far_apart(setup.topology)]
    names, hosts = _place_hosts(setup.topology, flows)
    require_essentials()
    require(program("iperf3"), program("setpriv"))
    result = header("throughput", setup) | {"workload": "udp" if rate else "tcp"}
    with converged(setup, hosts) as (emulation, _):
        ends = [(emulation.net[names[a]], emulation.net[names[b]]) for a, b in flows]
        transfers = iperf(ends, seconds, rate, setup.progress)
        result["counters"] = total(emulation.ask_all("counts"))
    sent = sum(transfer.sent for transfer in transfers)
    return result | {
        "seconds": seconds,
        "offered_mbit_s": rate and rate / 1e6,
        "flows": [
            {"src": a, "dst": b, **transfer._asdict()}
            for (a, b), transfer in zip(flows, transfers, strict=True)
        ],
        "summary": {
            "mbit_s": sum(transfer.mbit_s for transfer in transfers),
            "loss": sum(transfer.lost for transfer in transfers) / sent if sent else 0.0,
        },
    }


def _place_hosts(
    topology: Topology, flows: Sequence[tuple[str, str]]
) -> tuple[dict[str, str], dict[str, str]]:
    """Give each end of a flow a host. Returns the host of each end, and the node of each host."""
    for a, b in flows:
        if a == b:
            raise InputError(f"a flow from {a!r} to itself crosses no link; name two ends")
    ends = dict.fromkeys(end for flow in flows for end in flow)
    names = {end: f"h{number}" for number, end in enumerate(ends, 1)}
    hosts = {names[end]: topology.hosts.get(end) or topology.require_node(end) for end in ends}
    return names, hosts
