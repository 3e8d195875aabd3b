"""How long TCP transfers take, beside the least that their paths and the shortest would allow."""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import accumulate
from random import Random

from disco_mn.backends.base import Ability, Setup
from disco_mn.backends.counters import growth, read_total
from disco_mn.backends.fault_plan import EventRow, check_events
from disco_mn.backends.fault_roles import Chooser
from disco_mn.backends.probing import probe_pairs
from disco_mn.backends.running import converged
from disco_mn.errors import InputError, blaming
from disco_mn.measures.base import Measure
from disco_mn.measures.parameters import as_given, count_up_to, duration, parameter
from disco_mn.measures.transfers import tables
from disco_mn.measures.transfers.record import Paths, Result, account
from disco_mn.presentation.parts import Section, Table
from disco_mn.results.record import as_lists
from disco_mn.router.network import Network
from disco_mn.topology.demands import Demands, load_demands
from disco_mn.topology.units import number
from disco_mn.traffic.arrivals import poisson
from disco_mn.traffic.attempts import attempt
from disco_mn.traffic.audit import Audit
from disco_mn.traffic.demands import READING, TrafficMatrix
from disco_mn.traffic.fidelity import Fidelity
from disco_mn.traffic.flows import MAX_PAIRS, Flow, check_flows, choose_pairs, place_hosts
from disco_mn.traffic.sizes import NAMED, Sizes, load_sizes
from disco_mn.traffic.tally import Window

MAX_SECONDS = 86400
MAX_TRANSFERS = 200_000
MOST_TRACED = 2000
NOTICE, STEP = 0.05, 0.05
"""Seconds for the senders to get ready, and between two looks at whether they have finished."""

IN_FLIGHT = 10
"""The packets of each open transfer that a fault may destroy without their being counted."""


def _arrivals(key: str, value: object) -> float:
    if not 0 < (rate := number(str(value).removesuffix("/s"))) <= 100_000:
        raise ValueError(
            f"the arrivals are transfers a second, above 0 and up to 100,000; not {value}"
        )
    return rate


@dataclass(frozen=True)
class Params:
    """Which transfers to make. By default, each is between two nodes drawn at random."""

    flows: Sequence[Flow] = parameter(
        as_given, (), "SRC DST", "SRC connects, and sends to DST.", each="--flow"
    )
    pairs: int | None = parameter(
        count_up_to(MAX_PAIRS), None, "N", "Keep to so many random pairs. [default: all]"
    )
    demands: Demands | str | os.PathLike[str] | None = parameter(
        as_given,
        None,
        "FILE",
        "Draw pairs in proportion to this traffic matrix.",
        load=load_demands,
        load_with=READING,
    )
    demand_unit: str | None = parameter(
        as_given, None, "Mbit/s", "The unit of bare numbers among the demands."
    )
    demand_format: str | None = parameter(as_given, None, "NAME", "The demands' file format.")
    size: Sizes = parameter(
        lambda _, value: load_sizes(value),
        "10 kB",
        "SIZE|NAME|FILE",
        f"A size; {' or '.join(NAMED)}; or a file with a CDF.",
        load=load_sizes,
    )
    arrivals: float = parameter(_arrivals, 20, "N", "Transfers a second, at random times.")
    seconds: int = parameter(count_up_to(MAX_SECONDS), 5, "N", "How long they go on arriving.")
    patience: float = parameter(duration, "30 s", "TIME", "How long after that they may take.")
    congestion_control: str = parameter(
        lambda _, value: str(value).lower(), "cubic", "NAME", "TCP's, such as reno or bbr."
    )
    events: Sequence[object] = parameter(
        as_given, (), "EVENT", "A fault, as in '{at: 1 s, kill: landmark}'.", each="--event"
    )


class Transfers(Measure[Params, Result]):
    """Makes transfers that arrive by a Poisson process, times each, and audits the run."""

    needs = (Ability.TCP, Ability.FAULTS)

    def __init__(self, setup: Setup, params: Params) -> None:
        from disco_mn.traffic.tcp import check_congestion_control

        super().__init__(setup, params)
        if params.arrivals * params.seconds > MAX_TRANSFERS:
            cause = f"that is over {MAX_TRANSFERS:,} transfers; lower the arrivals or the seconds"
            raise InputError(cause, "arrivals")
        for notice in params.size.notices:
            setup.progress.notice(f"{params.size.name}: {notice}")
        with blaming("flows"):
            self._flows = check_flows(setup.topology, params.flows) if params.flows else []
        self._matrix = _matrix(setup, params)
        draw, seed = self._ends(), setup.settings.seed
        self._planned = list(poisson(params.arrivals, params.seconds, draw, params.size, seed))
        if not self._planned:
            cause = f"with seed {seed}, no transfer arrives; raise the arrivals or the seconds"
            raise InputError(cause, "arrivals")
        self._pairs = list(dict.fromkeys([*self._flows, *(each.ends for each in self._planned)]))
        ends = list(dict.fromkeys(end for pair in self._pairs for end in pair))
        self._events = (
            check_events(params.events, setup, self._flows, ends) if params.events else []
        )
        if self._events and (last := self._events[-1].at) > params.seconds:
            cause = f"the event at {last:g} s comes after the last transfer; raise the seconds"
            raise InputError(cause, "events")
        check_congestion_control(params.congestion_control)

    def _ends(self) -> Callable[[Random], Flow]:
        """Return the function that draws a transfer's two ends."""
        nodes = list(self.setup.topology.nodes)
        if self._matrix:
            pairs, sums = list(self._matrix.rates), list(accumulate(self._matrix.rates.values()))
            return lambda random: random.choices(pairs, cum_weights=sums)[0]
        if not self._flows and len(nodes) < 2:
            raise InputError("one router has nobody to send to; use a larger topology")
        if count := self.params.pairs:
            drawn = choose_pairs(nodes, count, self.setup.settings.seed)
            return lambda random: random.choice(drawn)

        def any_two(random: Random) -> Flow:
            source, target = random.sample(nodes, 2)
            return source, target

        return (lambda random: random.choice(self._flows)) if self._flows else any_two

    def run(self) -> Result:
        return attempt(self.setup, self._run_once)

    def _run_once(self) -> Result:
        from disco_mn.traffic.transfers import TransferRunner

        setup, params = self.setup, self.params
        begun = self.header(
            flows=as_lists(self._flows),
            demands=self._matrix and self._matrix.name,
            size=params.size.name,
            events=[event.words for event in self._events],
        )
        names, hosts = place_hosts(setup.topology, self._pairs)
        transfers = [replace(t, ends=(names[t.ends[0]], names[t.ends[1]])) for t in self._planned]
        with converged(setup, hosts) as (network, _):
            built = network.as_built()
            runner = TransferRunner(setup, network.hosts_here, transfers, params.congestion_control)
            chooser = Chooser(setup, network, [(names[a], names[b]) for a, b in self._flows])
            before, audit = read_total(network), Audit(setup, network, len(hosts))
            fidelity, happened = Fidelity(setup, network), list[EventRow]()
            setup.progress.stage("Transferring", params.seconds)
            window, cut = Window(network.now() + NOTICE, params.seconds), 0
            audit.start_at(window)
            with runner.running(window):
                for planned in self._events:
                    self._wait(network, window, planned.at, runner.has_failed)
                    event = planned.chosen(chooser)
                    audit.mark()
                    for change in event.changes(names, setup.costs.scale):
                        network.apply(change)
                    happened.append(event.row())
                    cut += IN_FLIGHT * sum(t.begun is not None and not t.ended for t in transfers)
                self._wait(network, window, params.seconds + params.patience, runner.has_ended)
                stopped = network.now() - window.start
            audit.mark()
            counters = growth(before, read_total(network))
            machine = fidelity.judge(counters, [runner.tally()])
            audit.drain(list, tcp=True)
            unplugged = any(event.unplugs for event in self._events)
            findings = audit.close(
                [runner.tally()], tcp=True, unplugged=unplugged, cut=cut, paced=True
            )
            paths = {} if self._events else self._trace(network, names, hosts)
        for transfer, planned_transfer in zip(transfers, self._planned, strict=True):
            transfer.ends = planned_transfer.ends
        homes = {end: hosts[host] for end, host in names.items()}
        result: Result = {
            **begun,
            **built,
            **account(setup, transfers, homes, paths, stopped),
            "counters": counters,
            "fidelity": machine,
            "audit": findings,
            "events": happened,
            "link_load": audit.link_load(),
        }
        if unfinished := result["summary"]["unfinished"]:
            setup.progress.notice(
                f"{unfinished:,} of {len(transfers):,} transfers never ended; they count with "
                "their time so far, and the option patience gives them longer"
            )
        return result

    def _wait(
        self, network: Network, window: Window, until: float, over: Callable[[], bool]
    ) -> None:
        while (left := window.start + until - network.now()) > 0 and not over():
            network.wait(min(left, STEP))
            self.setup.progress.reach(min(network.now() - window.start, window.seconds))

    def _trace(
        self, network: Network, names: Mapping[str, str], hosts: Mapping[str, str]
    ) -> dict[Flow, Paths]:
        """Probe the first and the later path of the pairs that were used, in both directions."""
        both = (way for pair in self._pairs for way in (pair, pair[::-1]))
        pairs = list(dict.fromkeys(both))[:MOST_TRACED]
        probes = [(hosts[names[source]], names[target]) for source, target in pairs]
        distinct = list(dict.fromkeys(probes))  # Hosts of one router have the same paths.
        name_of = {host: network.name_of(host) for host in hosts}
        traced = probe_pairs(network, self.setup, distinct, name_of.__getitem__)
        traces, found = dict(zip(distinct, traced, strict=True)), {}
        for pair, probe in zip(pairs, probes, strict=True):
            first, later = (
                t.path if t.delivered and t.path[0] == probe[0] else [] for t in traces[probe]
            )
            found[pair] = Paths(first if network.sees_paths else [], later)
        return found

    @classmethod
    def describe(cls, result: Result) -> Table:
        return tables.describe(result)

    @classmethod
    def compare(cls, section: Section, runs: Sequence[Result]) -> None:
        tables.compare(section, runs)


def _matrix(setup: Setup, params: Params) -> TrafficMatrix | None:
    given = [key for key in ("flows", "pairs", "demands") if getattr(params, key)]
    if len(given) > 1:
        raise InputError(f"both {given[0]} and {given[1]} choose the ends; give one", given[1])
    return TrafficMatrix.of(setup, params)
