"""Delivery, stretch and control traffic while the network moves.

The packets are probes, as only a probe tells its path. They go as a host's packets would.
"""

import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from math import ceil
from random import Random
from typing import Any

from disco_mn.collector import full_collections_rare
from disco_mn.errors import InputError, RunError, blaming, flag, unknown
from disco_mn.experiments.daemons import check_links
from disco_mn.experiments.fates import Round, Sample, judge
from disco_mn.experiments.fidelity import Fidelity, first_in_line
from disco_mn.experiments.overhead import Overhead, link_bytes
from disco_mn.experiments.probing import Pair
from disco_mn.experiments.record import Result, as_built, growth, header, spread, total
from disco_mn.experiments.setup import Setup, default_timeout, prepare, started, whole
from disco_mn.experiments.shown import ShownResult
from disco_mn.experiments.stretch import choose_pairs
from disco_mn.experiments.tally import Tally
from disco_mn.protocols.registry import find_daemon, find_protocol, make_settings, option_names
from disco_mn.router.calls import Router
from disco_mn.router.router_set import PROBE_PATIENCE, Journey
from disco_mn.topology.changes import Change, LinkState, MoveHost, SetLink, Timed
from disco_mn.topology.costs import link_costs
from disco_mn.topology.load import TopologyLike
from disco_mn.topology.mobility.choice import choose
from disco_mn.topology.mobility.movement import Movement
from disco_mn.topology.units import DURATION
from disco_mn.wire.names import router_name

ABSENT: dict[str, LinkState] = {"carrier": "down", "silent": "silent"}
"""The state of a link that is not there, by how changes are announced."""

MAX_SECONDS = 86400
MAX_PAIRS = 10_000
MAX_PROBES = 2_000_000
MOST_A_SECOND = 2000
"""Of probes. A router's queue of sightings holds that many, and is read once a second at most."""
LONGEST_UNREAD = 10
"""Seconds. Reading costs every router some time, so it is done no more often than need be."""
MOST_LAG = 10.0
"""Seconds. Movement that runs late is slower than was asked for, and so flatters a protocol."""
_REMEDY = "Use fewer routers or slower movement, or simulate"


@dataclass(frozen=True)
class _Traffic:
    seconds: int
    pairs: int
    fresh: bool
    interval: float
    changes: str
    warm_up: float | None


def measure_mobility(topology: TopologyLike, **options: Any) -> Result:
    """Move a network under steady probes, and return the result. See :func:`plan_mobility`."""
    return ShownResult(plan_mobility(topology, **options)())


def plan_mobility(
    topology: TopologyLike,
    *,
    movement: str | os.PathLike[str] | None = None,
    changes: str = "carrier",
    seconds: int | str = 60,
    pairs: int | str = 40,
    fresh: bool | str = False,
    interval: str = "100 ms",
    warm_up: str | float | None = None,
    range: str | float | None = None,
    side: str | float | None = None,
    speed: str | float | None = None,
    pause: str | float | None = None,
    steps: Sequence[str | float] | None = None,
    ground: int | str | Sequence[Sequence[float]] | None = None,
    speedup: str | float | None = None,
    delays: bool | str | None = None,
    **options: Any,
) -> Callable[[], Result]:
    """Check a run, and return what performs it. docs/mobility.md has the parameters."""
    protocol = options.get("protocol", "disco")
    if options.get("metric") not in (None, "hops"):
        raise InputError(
            "links that come and go count as one hop each; leave out the metric", "metric"
        )
    if "hello" in option_names(protocol):  # Or else a large emulation would lengthen it.
        options.setdefault("hello", make_settings(protocol, {}).hello)
    options["metric"] = "hops"
    setup = prepare(topology, **options)
    if setup.backend == "static" or setup.servers:
        raise InputError("movement needs running routers on one machine; emulate or simulate them")
    if not find_daemon(protocol) and find_protocol(protocol).overseer:
        raise InputError(f"{protocol} works out its routes once, so cannot move; choose another")
    if str(changes) not in ABSENT:
        raise InputError(unknown("kind of changes", str(changes), ABSENT), "changes", changes)
    length, count = whole("seconds", seconds, MAX_SECONDS), whole("pairs", pairs, MAX_PAIRS)
    with blaming("warm_up", warm_up):
        wait = None if warm_up is None else DURATION.parse(str(warm_up), "s")
    with blaming("interval", interval):
        gap = DURATION.parse(str(interval))
        if not 0.01 <= gap <= length or count / gap > min(MOST_A_SECOND, MAX_PROBES / length):
            raise ValueError(
                f"probes go every 10 ms at the most, {MOST_A_SECOND:,} a second and {MAX_PROBES:,} "
                "in all, and at least once; change the interval, the pairs or the seconds"
            )
    model: dict[str, Any] = {
        "range": range,
        "side": side,
        "speed": speed,
        "pause": pause,
        "steps": steps,
    }
    model |= {"ground": ground, "speedup": speedup, "delays": delays}
    given = {key: value for key, value in model.items() if value is not None}
    moving, described = choose(setup.source, movement, given, length, setup.settings.seed)
    if len(moving.topology.nodes) < 2:
        raise InputError("one router has nobody to send to; use a larger topology")
    if "delay" in setup.overrides and described.get("delays"):
        raise InputError("the orbits set the delays; to give your own, add delays: false", "delay")
    graph = moving.topology.shaped(**setup.overrides)
    timeout = setup.timeout if options.get("timeout") else default_timeout(graph, protocol)
    setup = replace(setup, topology=graph, costs=link_costs(graph, "hops"), timeout=timeout)
    if daemon := find_daemon(protocol):
        check_links(daemon, graph, "set delays: false" if described.get("delays") else None)
    traffic = _Traffic(length, count, flag("fresh", fresh), gap, changes, wait)
    return partial(_run, setup, moving, traffic, dict.fromkeys(model) | described | vars(traffic))


def _announced(change: Change, absent: LinkState) -> Change:
    """Return the change, with a link that goes away put into the state ``absent``."""
    gone = isinstance(change, SetLink) and change.state == "down"
    return replace(change, state=absent) if isinstance(change, SetLink) and gone else change


def _rounds(movement: Movement, traffic: _Traffic, seed: int) -> list[tuple[float, list[Pair]]]:
    """Between ground hosts if there are any, and else between routers. Each round is at a random
    moment of its interval, so that it cannot keep in step with changes or with hellos."""
    ends, random = (
        list(movement.topology.hosts or movement.topology.nodes),
        Random(f"rounds/{seed}"),
    )
    pairs = choose_pairs(ends, traffic.pairs, seed)
    return [
        (
            (number + random.random()) * traffic.interval,
            choose_pairs(ends, traffic.pairs, random.getrandbits(64)) if traffic.fresh else pairs,
        )
        for number in range(int(traffic.seconds / traffic.interval + 1e-9))
    ]


def _run(setup: Setup, movement: Movement, traffic: _Traffic, parameters: dict[str, Any]) -> Result:
    result, absent = header("mobility", setup, parameters), ABSENT[traffic.changes]
    homes = dict(movement.topology.hosts)
    ends = [Sample(float(second), 0) for second in range(1, traffic.seconds + 1)]
    sending = [
        Round(at, pairs, []) for at, pairs in _rounds(movement, traffic, setup.settings.seed)
    ]
    schedule: list[Sample | Timed | Round] = [*ends, *movement.changes, *sending]
    schedule.sort(key=lambda item: item.at)
    at_first = dict.fromkeys(movement.absent, absent)
    with started(setup, homes, absent=at_first, often_silenced=absent == "silent") as network:
        if traffic.warm_up is None:
            setup.progress.stage("Converging", len(setup.topology.nodes))
            network.converge(setup.timeout, setup.progress.reach)
        else:
            network.wait(traffic.warm_up)
        names = {host: network.name_of(host) for host in homes}
        names = names or {node: router_name(node) for node in setup.topology.nodes}
        setup.progress.stage("Moving", traffic.seconds)
        before = total(network.ask_all(Router.counts))
        overhead, fidelity, lag = Overhead(setup, network), Fidelity(setup, network), Tally()
        seen: Journey = []
        samples, zero = [Sample(0.0, link_bytes(network))], network.now()
        each_second = traffic.pairs * ceil(1 / traffic.interval)
        reading = min(max(MOST_A_SECOND // each_second, 1), LONGEST_UNREAD)
        with first_in_line(setup), full_collections_rare():
            for item in schedule:
                network.wait(max(0, zero + item.at - network.now()))
                lag.most_late = max(lag.most_late, network.now() - zero - item.at)
                if lag.most_late > MOST_LAG:
                    raise RunError(
                        f"the machine is too slow for this run: after {item.at:.0f} s of movement, "
                        f"it was {lag.most_late:.0f} s behind. {_REMEDY}"
                    )
                if isinstance(item, Round):
                    flows = [(homes.get(a, a), names[b]) for a, b in item.pairs]
                    item.probes.extend(network.launch(flows, first=False))
                    seen += network.sightings_so_far(ask=False)
                elif isinstance(item, Sample):
                    samples.append(Sample(network.now() - zero, link_bytes(network)))
                    seen += network.sightings_so_far(ask=not item.at % reading)
                    setup.progress.reach(item.at)
                else:
                    network.apply(change := _announced(item.change, absent))
                    homes |= {change.host: change.node} if isinstance(change, MoveHost) else {}
        costs = overhead.close()
        result["counters"] = growth(before, total(network.ask_all(Router.counts)))
        result["fidelity"] = fidelity.judge(result["counters"], [lag])
        entries = [sum(tables.values()) for tables in network.ask_all(Router.state).values()]
        network.wait(PROBE_PATIENCE)
        seen += network.sightings()
        result |= as_built(setup, network) | judge(movement, schedule, samples, seen, network)
    result["summary"] |= {key: costs[key] for key in ("processor", "megabytes")}
    result["summary"]["state"] = spread(entries)
    if warnings := result["fidelity"] and result["fidelity"]["warnings"]:
        signs = "; ".join(warnings)
        setup.progress.notice(f"the machine may have set this result: {signs}. {_REMEDY}")
    return result
