"""A run's check of its own figures, against counts that its senders and receivers do not keep.

docs/experiments.md states the three checks and their tolerances.
"""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import pairwise

from typing_extensions import TypedDict

from disco_mn.backends.base import Setup
from disco_mn.results.record import AuditFindings
from disco_mn.router.network import Network, PacketCounts, Reading
from disco_mn.topology.graph import longest_flight
from disco_mn.topology.model import Topology
from disco_mn.topology.shaping import BURST_SECONDS, FULL_FRAME
from disco_mn.topology.units import RATE
from disco_mn.traffic.tally import Tally, Window

RATE_TOLERANCE = 0.01
SPARE_FRAMES = 3
LEAST_OFFERED = 0.98
COUNT_TOLERANCE = 0.01
CHATTER = 10
"""About as many frames as a host sends unasked, such as those of IPv6's start-up."""

DRAIN_STEP = 0.05
QUIET = 0.15
MAX_DRAIN = 60.0
_CHATTER_DROPS = ("drop.multicast",)

Readings = Mapping[tuple[str, str], Reading]


class LinkLoad(TypedDict):
    """The mean load on one direction of a link, and its share of the rate if there is one."""

    src: str
    dst: str
    mbit_s: float
    utilisation: float | None


class Audit:
    """Checks a run's figures by the links' and routers' counts. Make it before traffic starts."""

    def __init__(self, setup: Setup, network: Network, hosts: int) -> None:
        self._setup, self._network, self._hosts = setup, network, hosts
        self._opening = network.packet_counts()
        self._marks: list[Readings] = [network.carried()]

    def start_at(self, window: Window) -> None:
        """Count from the window's start, lest idle time before it hide a link that ran too fast."""
        self._marks[0] = {ends: r._replace(time=window.start) for ends, r in self._marks[0].items()}

    def mark(self) -> None:
        """End a period. The links' rates are checked within each."""
        self._marks.append(self._network.carried())

    def link_load(self) -> list[LinkLoad]:
        """Return each direction's mean load up to the last mark, headers and control included."""
        rows: list[LinkLoad] = []
        for ends, rate in _directions(self._setup.topology):
            first, last = self._marks[0][ends], self._marks[-1][ends]
            load = 8 * (last.bytes - first.bytes) / (last.time - first.time)
            share = load / rate if rate else None
            rows.append(
                {"src": ends[0], "dst": ends[1], "mbit_s": load / 1e6, "utilisation": share}
            )
        return rows

    def drain(self, tallies: Callable[[], Sequence[Tally]], tcp: bool = False) -> None:
        """Wait until all has arrived, or nothing has for as long as a packet could take."""

        def arrivals() -> tuple[int, bool]:
            if tcp:
                return self._network.packet_counts().reached_hosts, False
            sent, received = _datagrams(tallies())
            return received, received >= sent

        network, patience = self._network, QUIET + longest_flight(self._setup.topology, 3)
        last_news, deadline = network.now(), network.now() + MAX_DRAIN
        arrived, complete = arrivals()
        while not complete and network.now() < min(last_news + patience, deadline):
            network.wait(DRAIN_STEP)
            before, (arrived, complete) = arrived, arrivals()
            if arrived != before:
                last_news = network.now()

    def close(
        self,
        tallies: Sequence[Tally],
        tcp: bool = False,
        unplugged: bool = False,
        cut: int = 0,
        paced: bool = False,
    ) -> AuditFindings:
        """Make the checks, once :meth:`drain` has let the last packets arrive.

        Args:
            tcp: the kernel sends and receives, so packets are counted at the hosts' interfaces.
            unplugged: a fault may have cut a host off, so that not all it offered could leave.
            cut: how many packets may have been under way where faults struck.
            paced: even TCP was to keep to a schedule.
        """
        packets = self._network.packet_counts().since(self._opening)
        sent, received = (packets.left_hosts, packets.reached_hosts) if tcp else _datagrams(tallies)
        counted = self._network.ours  # A daemon drops packets without a word.
        drops = _drops(packets, sent) if counted else {}
        held_back = 0 if unplugged else drops.get("in-host", 0)
        # On a link without a rate, TCP is asked only for what the machine can give.
        paced = paced or not tcp or all(link.rate for link in self._setup.topology.links)
        offered = _offered(tallies, tcp) * (1 - held_back / max(sent, 1))
        missing = sent - received - sum(drops.values())
        tolerance = round(COUNT_TOLERANCE * sent) + CHATTER * self._hosts + cut
        failures = [*self._overfull_links()][:1]
        if offered < LEAST_OFFERED and (paced or not offered):
            failures.append(f"only {offered:.1%} of the load was offered")
        # Links and routers count control frames among their drops.
        if counted and not -tolerance - packets.counts["control_frames"] <= missing <= tolerance:
            failures.append(
                f"{sent:,} packets were sent, but {received:,} received and "
                f"{sum(drops.values()):,} counted as dropped"
            )
        return {
            "failures": failures,
            "offered": offered,
            "sent": sent,
            "received": received,
            "tolerance": tolerance,
            "dropped": drops if counted else None,
        }

    def _overfull_links(self) -> Iterator[str]:
        for earlier, later in pairwise(self._marks):
            for ends, rate in _directions(self._setup.topology):
                bits = 8 * (later[ends].bytes - earlier[ends].bytes)
                seconds = max(later[ends].time - earlier[ends].time, 0) + BURST_SECONDS
                if (
                    rate
                    and bits > (1 + RATE_TOLERANCE) * rate * seconds + 8 * SPARE_FRAMES * FULL_FRAME
                ):
                    yield (
                        f"the link from {ends[0]} to {ends[1]} carried "
                        f"{bits / seconds / 1e6:.3g} Mbit/s, over its {RATE.format(rate)}"
                    )


def _directions(topology: Topology) -> Iterator[tuple[tuple[str, str], float | None]]:
    for link in topology.links:
        yield (link.a, link.b), link.rate
        yield (link.b, link.a), link.rate


def _datagrams(tallies: Sequence[Tally]) -> tuple[int, int]:
    return (
        sum(tally.sent + tally.replies_sent for tally in tallies),
        sum(tally.arrived + tally.replies_arrived for tally in tallies),
    )


def _offered(tallies: Sequence[Tally], tcp: bool) -> float:
    """Return the share of its load that the worst flow offered, but for its last two messages."""
    return min(1.0, *((t.offered + (0 if tcp else 2)) / t.due for t in tallies))


def _drops(packets: PacketCounts, sent: int) -> dict[str, int]:
    counts = packets.counts + Counter({"drop.in-host": sent - packets.left_hosts})
    return {
        name.removeprefix("drop."): number
        for name, number in sorted(counts.items())
        if name.startswith("drop.") and name not in _CHATTER_DROPS
    }
