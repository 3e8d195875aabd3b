"""Delivery, stretch and control traffic while the network moves.

The packets are probes, as only a probe tells its path. They go as a host's packets would.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from math import ceil
from random import Random
from typing import Annotated, Any

from msgspec import Meta
from typing_extensions import Self

from disco_mn.averages import Spread, spread
from disco_mn.backends.base import Ability, Setup
from disco_mn.backends.counters import growth, read_total
from disco_mn.backends.daemons import check_links
from disco_mn.backends.landmarks import with_landmarks
from disco_mn.backends.overhead import Overhead, link_bytes
from disco_mn.backends.running import converge, started
from disco_mn.backends.setup import default_timeout, overridden
from disco_mn.collector import full_collections_rare
from disco_mn.errors import InputError, RunError, flag, unknown
from disco_mn.measures.base import Measure
from disco_mn.measures.parameters import as_given, count_up_to, duration, interval, parameter, parse
from disco_mn.presentation.charts import Lines
from disco_mn.presentation.estimates import Estimate
from disco_mn.presentation.parts import Section
from disco_mn.protocols.registry import (
    Options,
    find_daemon,
    find_protocol,
    make_settings,
    option_names,
)
from disco_mn.results.columns import (
    DELIVERED,
    ENTRIES,
    STRETCH,
    Column,
    add_curves,
    add_table,
)
from disco_mn.results.record import Header
from disco_mn.results.series import series
from disco_mn.router.calls import Router
from disco_mn.router.network import Network
from disco_mn.router.router_set import PROBE_PATIENCE, Journey
from disco_mn.topology.changes import LinkState, MoveHost, SetLink, Timed
from disco_mn.topology.costs import link_costs
from disco_mn.topology.latency import DISTANCE
from disco_mn.topology.load import TopologyLike, is_generator, load_topology
from disco_mn.topology.mobility import choice
from disco_mn.topology.mobility.replay import in_one_piece, own_routers
from disco_mn.topology.mobility.trace import Trace
from disco_mn.topology.mobility.window import Window
from disco_mn.traffic.fidelity import Fidelity, real_time_priority
from disco_mn.traffic.flows import choose_pairs
from disco_mn.traffic.probes import Overall, Round, Sample, Second, judge
from disco_mn.traffic.tally import Tally
from disco_mn.wire.names import router_name

ABSENT: dict[str, LinkState] = {"carrier": "down", "silent": "silent"}
"""The state of a link that is not there, by how changes are announced."""

MAX_SECONDS = 86400
MAX_PAIRS = 10_000
MAX_PROBES = 2_000_000
FEW_PROBES = 100
MOST_A_SECOND = 2000
"""Of probes. A router's queue of sightings holds that many, and is read once a second at most."""
LONGEST_UNREAD = 10
"""Seconds. Reading costs every router some time, so it is done no more often than need be."""
MOST_LAG = 10.0
"""Seconds. Movement that runs late is slower than was asked for, and so flatters a protocol."""
_REMEDY = "Use fewer routers or slower movement, or simulate"
_OUTAGE = "Times when a connected pair lost probes. One that the run's end cut short counts so far."
_CONTROL = "The bytes a second that one router sent for routing, headers included."
_CURVES: dict[str, Callable[[Second], float | None]] = {
    "Share delivered": lambda row: row["delivered"],
    "Mean stretch": lambda row: row["stretch"]["mean"],
    "Longest outage begun, s": lambda row: row["longest_outage"],
    "Control bytes a second a router": lambda row: row["control_bytes_s"],
}


def _changes(key: str, value: object) -> str:
    if str(value) not in ABSENT:
        raise ValueError(unknown("kind of changes", str(value), ABSENT))
    return str(value)


@dataclass(frozen=True)
class Params:
    """How the network moves, and how it is probed. Each model checks its own parameters."""

    range: object = parameter(as_given, None, "250m", "How far a router's links reach.")
    side: object = parameter(as_given, None, "1km", "The side of the square that routers move in.")
    speed: object = parameter(as_given, None, "1-3", "For waypoint: metres a second.")
    pause: object = parameter(as_given, None, "0s", "For waypoint: the wait between two trips.")
    steps: object = parameter(as_given, None, "50m", "For steps: one jump's length.", each="--step")
    ground: object = parameter(as_given, None, "N", "For orbits: hosts on the ground.", many=True)
    speedup: object = parameter(
        as_given, None, "FACTOR", "For orbits or a file: go this many times faster."
    )
    delays: bool | None = parameter(flag, None, "", "For orbits: give links their delays.")
    movement: object = parameter(
        as_given,
        None,
        "NAME|FILE",
        "waypoint, steps, orbits, still or a file.",
        load=choice.read,
        load_with=choice.READING,
    )
    window: object = parameter(
        as_given, None, "FROM-TO", "For a file: the part to replay, in its own time."
    )
    movement_format: object = parameter(as_given, None, "NAME", "The file's format.")
    time_unit: object = parameter(as_given, None, "UNIT", "The unit of the file's bare times.")
    sighting_interval: object = parameter(
        as_given, None, "TIME", "How long a sighting in the file lasts."
    )
    seconds: int = parameter(count_up_to(MAX_SECONDS), 60, "N", "How long to move.")
    pairs: int = parameter(count_up_to(MAX_PAIRS), 40, "N", "How many pairs send probes.")
    fresh: bool = parameter(flag, False, "", "Draw new pairs for each round of probes.")
    interval: float = parameter(interval, "100 ms", "TIME", "How often each pair sends a probe.")
    changes: str = parameter(_changes, "carrier", "carrier|silent", "Whether routers are told.")
    warm_up: float | None = parameter(
        duration, None, "TIME", "Start after this long, whether or not routing has converged."
    )


class Summary(Overall):
    """The whole run, with the state and the costs of one router."""

    processor: float | None
    megabytes: float | None
    state: Spread


class Result(Header):
    """How the probes fared in each second of the movement, and in all."""

    timeline: Annotated[list[Second], Meta(min_length=1)]
    summary: Summary


class Mobility(Measure[Params, Result]):
    """Moves a network under steady probes, and judges each by the graph of its moment."""

    needs = (Ability.FAULTS,)
    needs_topology = False
    columns = (
        Column("Delivered", "delivered", ".2%", DELIVERED, "Share delivered"),
        Column("Stretch", "stretch.mean", ".3f", STRETCH),
        Column("Outages", "outages", ",.0f", _OUTAGE),
        Column("Mean outage, s", "outage_seconds.mean", ".2f"),
        Column("Longest outage, s", "outage_seconds.max", ".1f"),
        Column("Entries", "state.mean", ",.0f", ENTRIES),
        Column("Control, B/s", "control_bytes_s", ",.0f", _CONTROL, "Control bytes a second"),
        Column("With probes", "link_bytes_s", ",.0f"),
        Column("Processor", "processor", ".2%", "One router's share of a core."),
        Column("MB", "megabytes", ".1f", "One router's memory."),
    )

    @classmethod
    def shared_options(cls, given: Options) -> Options:
        if given.get("metric") not in (None, "hops"):
            cause = "links that come and go count as one hop each; leave out the metric"
            raise InputError(cause, "metric")
        # Unless it is given a hello, a large emulation would lengthen it.
        protocol = given.get("protocol", "disco")
        usual = (
            {"hello": make_settings(protocol, {}).hello}
            if "hello" in option_names(protocol)
            else {}
        )
        return usual | given | {"metric": "hops"}

    @classmethod
    def plan(cls, topology: TopologyLike | None, **options: Any) -> Self:
        """Read any trace first, as it may give the routers, and its window the seconds."""
        trace = choice.read(options.get("movement"), *map(options.get, choice.READING))
        if not isinstance(trace, Trace):
            if topology is None:
                raise InputError("give a topology, or a file of movement that names its nodes")
            return super().plan(topology, **options)
        pace = choice.parsed({key: options.get(key) for key in ("window", "speedup")})
        ends = pace["window"] and pace["window"][1] is not None
        seconds = None if ends and "seconds" not in options else parse(Params, options).seconds
        window = Window.of(trace, pace["window"], pace["speedup"], seconds)
        if seconds is None:
            if window.whole_seconds > MAX_SECONDS:
                cause = f"the window takes over {MAX_SECONDS:,} s; shorten it, or give a speedup"
                raise InputError(cause, "window")
            options |= {"seconds": window.whole_seconds, "speedup": window.speedup}
        if topology is None:
            trace = trace if trace.whole else replace(trace, whole=True)
            topology = own_routers(trace, window)
        elif trace.whole and not (isinstance(topology, str) and is_generator(topology)):
            topology = in_one_piece(
                load_topology(topology, progress=options.get("progress")), trace
            )
        return super().plan(topology, **options | {"movement": trace})

    def __init__(self, setup: Setup, params: Params) -> None:
        super().__init__(setup, params)
        daemon = find_daemon(protocol := setup.protocol)
        if not daemon and find_protocol(protocol).overseer:
            raise InputError(
                f"{protocol} works out its routes once, so cannot move; choose another"
            )
        most = min(MOST_A_SECOND, MAX_PROBES / params.seconds)
        if not 0.01 <= params.interval <= params.seconds or params.pairs / params.interval > most:
            raise InputError(
                f"probes go every 10 ms at the most, {MOST_A_SECOND:,} a second and {MAX_PROBES:,} "
                "in all, and at least once; change the interval, the pairs or the seconds",
                "interval",
            )
        given = {k: v for k, v in vars(params).items() if k in choice.PARSERS and v is not None}
        self._movement, self._model = choice.choose(
            setup.source, params.movement, given, params.seconds, setup.settings.seed
        )
        if len(self._movement.topology.nodes) < 2:
            raise InputError("one router has nobody to send to; use a larger topology")
        if "delay" in setup.overrides and self._model.get("delays"):
            cause = "the orbits set the delays; to give your own, add delays: false"
            raise InputError(cause, "delay")
        if setup.overrides.get("delay") == DISTANCE:
            cause = "links would keep their first lengths as routers move; give a delay like 5 ms"
            raise InputError(cause, "delay")
        graph = overridden(self._movement.topology, setup.overrides)
        if setup.from_whole_graph:  # They stay those of the graph at rest.
            graph = with_landmarks(
                graph, [k for k, n in setup.topology.nodes.items() if n.landmark]
            )
        usual = setup.timeout == default_timeout(setup.topology, protocol)
        timeout = default_timeout(graph, protocol) if usual else setup.timeout
        for notice in self._movement.notices:
            setup.progress.notice(notice)
        notices = (*setup.notices, *self._movement.notices)
        self.setup = replace(
            setup, topology=graph, costs=link_costs(graph, "hops"), timeout=timeout, notices=notices
        )
        if daemon:
            check_links(daemon, graph, "set delays: false" if self._model.get("delays") else None)

    def run(self) -> Result:
        setup, params, movement = self.setup, self.params, self._movement
        begun, absent, lag = self.header(**self._model), ABSENT[params.changes], Tally()
        at_first = dict.fromkeys(movement.absent, absent)
        schedule, hosts = self._schedule(), movement.topology.hosts
        with started(setup, hosts, absent=at_first, often_silenced=absent == "silent") as network:
            if params.warm_up is None:
                converge(setup, network)
            else:
                network.wait(params.warm_up)
            names = {host: network.name_of(host) for host in hosts}
            names = names or {node: router_name(node) for node in setup.topology.nodes}
            setup.progress.stage("Moving", params.seconds)
            before = read_total(network)
            overhead, fidelity = Overhead(setup, network), Fidelity(setup, network)
            with real_time_priority(setup), full_collections_rare():
                samples, seen = self._play(network, schedule, names, lag)
            costs, counters = overhead.close(), growth(before, read_total(network))
            machine = fidelity.judge(counters, [lag])
            states = network.ask_all(Router.state)
            there = movement.present(params.seconds - params.interval)
            entries = [sum(states[node].values()) for node in there]
            network.wait(PROBE_PATIENCE)
            seen += network.sightings()
            built = network.as_built()
            timeline, overall = judge(movement, schedule, samples, seen, network)
        if (joined := overall["connected"]) < min(FEW_PROBES, overall["sent"] / 10):
            setup.progress.notice(
                f"only {joined} of {overall['sent']:,} probes had a path, and the figures rest on "
                "those; give more pairs, or a time when more nodes are in touch"
            )
        if machine and (signs := "; ".join(machine["warnings"])):
            setup.progress.notice(f"the machine may have set this result: {signs}. {_REMEDY}")
        return {
            **begun,
            **built,
            "counters": counters,
            "fidelity": machine,
            "timeline": timeline,
            "summary": {
                **overall,
                "processor": costs["processor"],
                "megabytes": costs["megabytes"],
                "state": spread(entries),
            },
        }

    def _schedule(self) -> list[Sample | Timed | Round]:
        """List the changes, the rounds of probes and the ends of seconds, in time order.

        Each round is at a random moment of its interval, so that it cannot keep in step with
        changes or with hellos. It goes between ground hosts if there are any.
        """
        params, topology, seed = self.params, self._movement.topology, self.setup.settings.seed
        ends, random = list(topology.hosts or topology.nodes), Random(f"rounds/{seed}")
        pairs = choose_pairs(ends, params.pairs, seed)
        schedule: list[Sample | Timed | Round] = [
            *(Sample(float(second), 0) for second in range(1, params.seconds + 1)),
            *self._movement.changes,
        ]
        for number in range(int(params.seconds / params.interval + 1e-9)):
            at = (number + random.random()) * params.interval
            if params.fresh:
                there = self._movement.present(at) if self._movement.stays else ends
                pairs = choose_pairs(
                    there if len(there) > 1 else ends, params.pairs, random.getrandbits(64)
                )
            schedule.append(Round(at, pairs, []))
        return sorted(schedule, key=lambda item: item.at)

    def _play(
        self,
        network: Network,
        schedule: Iterable[Sample | Timed | Round],
        names: Mapping[str, int],
        lag: Tally,
    ) -> tuple[list[Sample], Journey]:
        """Carry out the schedule on time, and note in ``lag`` how late it ever ran."""
        homes, seen = dict(self._movement.topology.hosts), Journey()
        samples, zero = [Sample(0.0, link_bytes(network))], network.now()
        each_second = self.params.pairs * ceil(1 / self.params.interval)
        reading = min(max(MOST_A_SECOND // each_second, 1), LONGEST_UNREAD)
        for item in schedule:
            network.wait(max(0, zero + item.at - network.now()))
            lag.most_late = max(lag.most_late, network.now() - zero - item.at)
            if lag.most_late > MOST_LAG:
                raise RunError(
                    f"the machine is too slow for this run: after {item.at:.0f} s of movement, "
                    f"it was {lag.most_late:.0f} s behind. {_REMEDY}"
                )
            match item:
                case Round(_, pairs, probes):
                    flows = [(homes.get(a, a), names[b]) for a, b in pairs]
                    probes.extend(network.launch(flows, first=False))
                    seen += network.sightings_so_far(ask=False)
                case Sample(at):
                    samples.append(Sample(network.now() - zero, link_bytes(network)))
                    seen += network.sightings_so_far(ask=not at % reading)
                    self.setup.progress.reach(at)
                case Timed(_, SetLink(a, b, "down")):
                    network.apply(SetLink(a, b, ABSENT[self.params.changes]))
                case Timed(_, change):
                    network.apply(change)
                    homes |= {change.host: change.node} if isinstance(change, MoveHost) else {}
        return samples, seen

    @classmethod
    def compare(cls, section: Section, runs: Sequence[Result]) -> None:
        cls.compare_series(section, series(runs))
        add_curves(section, "sweep", runs, [column for column in cls.columns if column.axis])

    @classmethod
    def compare_series(cls, section: Section, groups: Mapping[str, Sequence[Result]]) -> None:
        """Add the table and the charts over time, for runs that are grouped already."""
        add_table(section, "Among the pairs that were connected", groups, cls.columns, timers=True)
        section.notes.append("Costs are for one router. A dash is what could not be measured.")
        charts = [chart for y in _CURVES if any((chart := over_time(groups, y)).series.values())]
        for name, shown in (("delivery", charts[:2]), ("cost", charts[2:])):
            section.figures |= {name: shown} if shown else {}


def over_time(groups: Mapping[str, Sequence[Result]], y: str, title: str = "") -> Lines:
    """Chart one figure of the timeline, named by its axis, for each series."""
    read = _CURVES[y]
    curves = {
        name: {
            float(rows[0]["second"]): Estimate.of(map(read, rows))
            for rows in zip(*(run["timeline"] for run in runs), strict=True)
            if any(read(row) is not None for row in rows)
        }
        for name, runs in groups.items()
    }
    limits = (None if "stretch" in y else 0, None)
    return Lines(curves, "Seconds", y, title, limits, share=y.startswith("Share"))
