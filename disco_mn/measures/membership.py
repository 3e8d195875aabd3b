"""A network full of hosts: the stretch to them, and what their joins and its repairs cost."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from random import Random
from typing import cast

from typing_extensions import TypedDict

from disco_mn.averages import Spread, spread
from disco_mn.backends.base import Ability, Setup
from disco_mn.backends.counters import read_total, spent
from disco_mn.backends.running import converged
from disco_mn.backends.simulate import Simulate
from disco_mn.errors import InputError
from disco_mn.measures.base import Measure
from disco_mn.measures.parameters import count_up_to, parameter
from disco_mn.presentation.parts import Section
from disco_mn.protocols.shared.vector import MAX_RESIDENTS
from disco_mn.results.columns import (
    DELIVERED,
    ENTRIES,
    STRETCH,
    Column,
    add_charts,
    add_table,
)
from disco_mn.results.record import Header
from disco_mn.results.series import series
from disco_mn.router.calls import Router
from disco_mn.router.network import Network
from disco_mn.topology.changes import AddHost, Change, RemoveHost, SetLink, SetRouter
from disco_mn.topology.graph import distances, path_coster

NO_HELLOS = 3600
"""By default hellos are this far apart, so that they are in no count."""

CHANGES = (
    "host_join",
    "host_leave",
    "link_failure",
    "link_return",
    "router_failure",
    "router_join",
)
_COUNT = count_up_to(100_000)


@dataclass(frozen=True)
class Params:
    """How many hosts there are, and how often each thing is measured."""

    hosts: int = parameter(_COUNT, 1000, "N", "How many hosts, each at a random router.")
    pairs: int = parameter(_COUNT, 1000, "N", "How many first packets to send to them.")
    samples: int = parameter(_COUNT, 10, "N", "How often to make each kind of change.")


class ChangeRow(TypedDict):
    """One join or failure, and what it cost until routing had converged."""

    change: str
    seconds: float
    updates_sent: int
    control_frames: int
    control_bytes: int


class Summary(TypedDict):
    """The first packets, the routers' entries, and the control frames of each kind of change."""

    delivered: float
    first: Spread
    state: Spread
    host_join: Spread
    host_leave: Spread
    link_failure: Spread
    link_return: Spread
    router_failure: Spread
    router_join: Spread


class Result(Header):
    """The cost of each change to a network with many hosts."""

    hosts: int
    changes: list[ChangeRow]
    summary: Summary


class Membership(Measure[Params, Result]):
    """Fills a network with hosts, probes them, and then makes each kind of join and failure."""

    needs = (Ability.NEW_HOSTS, Ability.FAULTS)
    defaults = {"backend": Simulate.name, "hello": NO_HELLOS}
    columns = (
        Column("Delivered", "delivered", ".1%", DELIVERED),
        Column("Stretch", "first.mean", ".2f", STRETCH),
        Column("Entries: mean", "state.mean", ",.0f", ENTRIES),
        Column("Entries: max", "state.max", ",.0f"),
        *(Column(f"Frames for a {c.replace('_', ' ')}", f"{c}.mean", ",.0f") for c in CHANGES),
    )

    def __init__(self, setup: Setup, params: Params) -> None:
        super().__init__(setup, params)
        if not setup.topology.links:
            raise InputError("this measure makes links fail; use a topology that has some")
        # One place is kept for the host that joins.
        if (most := max(Counter(self._place_hosts()[0].values()).values())) >= MAX_RESIDENTS:
            raise InputError(
                f"one router would have {most + 1:,} hosts, and takes {MAX_RESIDENTS:,}; "
                "use fewer hosts, or more routers",
                "hosts",
            )

    def run(self) -> Result:
        begun, (homes, random) = self.header(), self._place_hosts()
        with converged(self.setup, homes) as (network, _):
            state = [sum(tables.values()) for tables in network.ask_all(Router.state).values()]
            stretches = self._probe(network, homes, random)
            rows = self._change(network, random)
            counters = read_total(network)
        frames = {
            kind: spread([row["control_frames"] for row in rows if row["change"] == kind])
            for kind in CHANGES
        }
        paths = {"delivered": len(stretches) / self.params.pairs, "first": spread(stretches)}
        return {
            **begun,
            "hosts": self.params.hosts,
            "counters": counters,
            "changes": rows,
            "summary": cast("Summary", {**paths, "state": spread(state), **frames}),
        }

    def _place_hosts(self) -> tuple[dict[str, str], Random]:
        """Put each host at a random router, and return the generator for the rest of the run."""
        random = Random(f"membership/{self.setup.settings.seed}")
        nodes = list(self.setup.topology.nodes)
        return {f"h{number}": random.choice(nodes) for number in range(self.params.hosts)}, random

    def _probe(self, network: Network, homes: Mapping[str, str], random: Random) -> list[float]:
        """Send first packets from routers to hosts elsewhere; return the stretch of arrivals."""
        topology, costs = self.setup.topology, self.setup.costs
        hosts = random.choices(list(homes), k=self.params.pairs)
        ends = [
            (random.choice([n for n in topology.nodes if n != homes[h]]), homes[h]) for h in hosts
        ]
        flows = [(a, network.name_of(host)) for (a, _), host in zip(ends, hosts, strict=True)]
        traces, cost_of = network.trace(flows, first=True), path_coster(topology, costs)
        network.converge(self.setup.timeout)
        shortest = zip(traces, distances(topology, costs, ends), strict=True)
        return [cost_of(trace.path) / least for trace, least in shortest if trace.delivered]

    def _change(self, network: Network, random: Random) -> list[ChangeRow]:
        topology, rows = self.setup.topology, list[ChangeRow]()
        self.setup.progress.stage("Making changes", self.params.samples)
        for number in range(self.params.samples):
            node, link = random.choice(list(topology.nodes)), random.choice(topology.links)
            changes: list[Change] = [
                *(AddHost(f"new{number}", node), RemoveHost(f"new{number}")),
                *(SetLink(link.a, link.b, "down"), SetLink(link.a, link.b, "up")),
                *(SetRouter(node, "stopped"), SetRouter(node, "running")),
            ]
            for kind, change in zip(CHANGES, changes, strict=True):
                before = network.ask_all(Router.counts)
                network.apply(change)
                seconds = network.converge(self.setup.timeout)
                cost = Counter(spent(before, network.ask_all(Router.counts)))
                rows.append(
                    {
                        "change": kind,
                        "seconds": seconds,
                        "updates_sent": cost["updates_sent"],
                        "control_frames": cost["control_frames"],
                        "control_bytes": cost["control_bytes"],
                    }
                )
            self.setup.progress.reach(number + 1)
        return rows

    @classmethod
    def compare(cls, section: Section, runs: Sequence[Result]) -> None:
        groups, hosts = series(runs), " or ".join(dict.fromkeys(f"{r['hosts']:,}" for r in runs))
        paths, costs = cls.columns[:4], cls.columns[4:]
        add_table(section, f"First packets to {hosts} hosts", groups, paths)
        short = [
            c._replace(title=c.title.removeprefix("Frames for a ").capitalize()) for c in costs
        ]
        add_table(section, "Control frames for one change", groups, short)
        add_charts(section, "stretch", runs, paths[1:3])
        add_charts(section, "costs", runs, costs[::4])
