"""All the flows of a throughput run, started together on every machine that has their hosts."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from random import Random
from typing import TYPE_CHECKING, Any

from disco_mn.router.network import Network
from disco_mn.traffic.datagrams import Stream, WindowedStream
from disco_mn.traffic.flows import Flow
from disco_mn.traffic.tally import Tally, Window

if TYPE_CHECKING:
    from disco_mn.traffic.tcp import Bulk

UDP_BYTES = 1448
"""A datagram's payload: that of a full TCP segment, so that the two compare."""

CONNECTING_AT_ONCE = 64


@dataclass(frozen=True)
class Load:
    """What a flow sends: UDP, acknowledged messages or TCP. Exactly one field is set."""

    udp: float | None = None
    """Bits a second."""
    interval: float | None = None
    """Seconds between acknowledged messages."""
    congestion_control: str | None = None
    """That of TCP."""

    @property
    def name(self) -> str:
        return "window" if self.interval else "udp" if self.udp else "tcp"

    @property
    def gap(self) -> float | None:
        """Seconds between datagrams."""
        return 8 * UDP_BYTES / self.udp if self.udp else self.interval


class Workload:
    """All the flows of a run, which connect when it is made and send when it is started."""

    def __init__(self, network: Network, flows: Sequence[tuple[Load, Flow]]) -> None:
        self._shares = network.on_machines(partial(_Share, flows))
        for share in self._shares:
            share.connect()

    def start(self, window: Window, seed: int) -> None:
        for share in self._shares:
            share.start(window, seed)

    def tallies(self) -> list[Tally]:
        """Return what each flow did, once the window has ended."""
        shares = [share.tallies() for share in self._shares]
        return [sum(halves, Tally()) for halves in zip(*shares, strict=True)]


class _Share:
    """One machine's ends of all flows."""

    def __init__(self, flows: Sequence[tuple[Load, Flow]], hosts: Any) -> None:
        self._hosts = hosts
        self._flows = [_flow(load, ends, hosts) for load, ends in flows]

    def connect(self) -> None:
        with ThreadPoolExecutor(CONNECTING_AT_ONCE) as pool:
            list(pool.map(lambda flow: flow.connect(), self._flows))

    def start(self, window: Window, seed: int) -> None:
        for number, flow in enumerate(self._flows):
            flow.start(window, Random(f"phases/{seed}/{number}"))
        self._hosts.serve()

    def tallies(self) -> list[Tally]:
        return [flow.tally() for flow in self._flows]


def _flow(load: Load, ends: Flow, hosts: Any) -> "Stream | Bulk":
    if load.interval:
        return WindowedStream(hosts, ends, load.interval)
    if load.gap:
        return Stream(hosts, ends, load.gap, UDP_BYTES)
    from disco_mn.traffic.tcp import Bulk

    return Bulk(hosts, ends, str(load.congestion_control))
