"""What faults cost: time to repair, packets lost and control messages."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from random import Random
from typing import Annotated

from msgspec import Meta
from typing_extensions import NotRequired, TypedDict

from disco_mn.averages import Spread, spread
from disco_mn.backends.base import Ability, Setup
from disco_mn.backends.counters import read_total, spent
from disco_mn.backends.fault_plan import EventRow, check_events, describe_event
from disco_mn.backends.fault_roles import Chooser
from disco_mn.backends.running import converged
from disco_mn.errors import InputError, blaming
from disco_mn.measures.base import Measure
from disco_mn.measures.parameters import as_given, interval, parameter
from disco_mn.presentation.charts import Bars, Lines
from disco_mn.presentation.estimates import Estimate, bounds_note
from disco_mn.presentation.parts import Section, Table
from disco_mn.results.columns import (
    against,
    numeric_axes,
    panels,
)
from disco_mn.results.record import Header, as_lists
from disco_mn.results.series import along, one_series, seeds_note, series
from disco_mn.router.calls import Router
from disco_mn.router.network import Network
from disco_mn.traffic.attempts import attempt
from disco_mn.traffic.audit import Audit
from disco_mn.traffic.datagrams import WatchedStream
from disco_mn.traffic.fidelity import Fidelity
from disco_mn.traffic.flows import Flow, check_flows, place_hosts

LEAD_IN = 0.5
"""Seconds of traffic before time 0, so that flows are established."""

RUN_OUT = 0.5
IN_FLIGHT = 0.02
"""A datagram sent this soon before an event, plus eight link delays, is charged to that event."""

MAX_MESSAGES = 20_000_000
_TERMS = {
    "Outage": "The longest time without a datagram that arrived, in the worst flow.",
    "Recovered": "The runs in which every flow was working again before the next event.",
    "Converged": "The time until no router had anything left to change.",
    "Control frames": "The frames that routers sent each other meanwhile, hellos included.",
}
_HEADS = ("Event", "Recovered", "Outage, s", "Converged, s", "Packets lost", "Control frames")
_BOUNDS = (
    "≥ marks a time that had not ended, in some run, when the next event came or the run ended. "
    "That run counts with the time so far, so the true figure is larger."
)


@dataclass(frozen=True)
class Params:
    """What happens to the network, and the flows that feel it."""

    flows: Sequence[Flow] = parameter(
        as_given, (), "SRC DST", "Two nodes or hosts; by default, two far apart.", each="--flow"
    )
    interval: float = parameter(interval, "5 ms", "TIME", "How often each flow sends a datagram.")
    events: Sequence[object] = parameter(
        as_given, (), "EVENT", "As in a file: '{at: 1 s, link-down: [0, 1]}'.", each="--event"
    )


class FaultRow(EventRow):
    """One event, and what it cost until the next. A time is None if it had not ended by then."""

    seconds: NotRequired[float]
    converged_seconds: float | None
    control_frames: int | None
    control_bytes: int | None
    lost: int
    outage_seconds: float | None
    outage_at_least: NotRequired[float]


class FlowRow(TypedDict):
    """The datagrams that one flow sent and lost over the whole run."""

    src: str
    dst: str
    sent: int
    lost: int


class Summary(TypedDict):
    """All events together. A time that had not ended counts with its length so far."""

    outage_seconds: Spread
    converged_seconds: Spread
    unrecovered: NotRequired[int]
    unconverged: NotRequired[int]
    lost: int
    control_frames: int | None


class Result(Header):
    """The cost of each event of a fault plan."""

    interval: float
    flows: list[FlowRow]
    faults: Annotated[list[FaultRow], Meta(min_length=1)]
    summary: Summary


class Faults(Measure[Params, Result]):
    """Applies a fault plan under steady datagrams, and times each outage and each repair."""

    needs = (Ability.FAULTS, Ability.HOSTS)

    def __init__(self, setup: Setup, params: Params) -> None:
        super().__init__(setup, params)
        with blaming("flows"):
            self._flows = check_flows(setup.topology, params.flows)
        ends = [end for flow in self._flows for end in flow]
        self._events = check_events(params.events, setup, self._flows, ends)
        if (
            len(self._flows) * (self._events[-1].at + setup.timeout)
            > MAX_MESSAGES * params.interval
        ):
            raise InputError(
                "that is too many datagrams to follow; lengthen the interval", "interval"
            )

    def run(self) -> Result:
        return attempt(self.setup, self._run_once)

    def _run_once(self) -> Result:
        setup, events, flows, gap = self.setup, self._events, self._flows, self.params.interval
        begun = self.header(
            flows=as_lists(flows) if self.params.flows else [],
            events=[event.words for event in events],
        )
        names, hosts = place_hosts(setup.topology, flows)
        margin = IN_FLIGHT + max((link.delay or 0 for link in setup.topology.links), default=0) * 8
        with converged(setup, hosts) as (network, _):
            built = network.as_built()
            streams = [
                WatchedStream(network.hosts_here, (names[a], names[b]), gap) for a, b in flows
            ]
            chooser = Chooser(setup, network, [(names[a], names[b]) for a, b in flows])
            audit, fidelity = Audit(setup, network, len(hosts)), Fidelity(setup, network)
            zero = network.now() + LEAD_IN
            for number, stream in enumerate(streams):
                stream.begin(network.now(), Random(f"phases/{setup.settings.seed}/{number}"))
            setup.progress.stage("Applying events", len(events))
            starts, repairs, costs, happened = [], [], [], []
            network.wait(zero + events[0].at - network.now())
            for event, following in zip(events, [*events[1:], None], strict=True):
                happened.append(event.chosen(chooser))
                audit.mark()
                before = network.ask_all(Router.counts)
                starts.append(network.now())
                for change in happened[-1].changes(names, setup.costs.scale):
                    network.apply(change)
                end = zero + following.at if following else network.now() + setup.timeout
                repairs.append(_await_convergence(network, end))
                network.wait(end - network.now() if following else RUN_OUT)
                costs.append(spent(before, network.ask_all(Router.counts)))
                setup.progress.reach(len(costs))
            starts.append(network.now())
            for stream in streams:
                stream.stop()
            audit.mark()
            tallies = [stream.tally() for stream in streams]
            network.wait(RUN_OUT)
            audit.drain(lambda: tallies)
            counters = read_total(network)
            machine = fidelity.judge(counters, tallies)
            findings = audit.close(
                tallies,
                unplugged=any(event.unplugs for event in events),
                cut=len(events) * len(flows) * math.ceil(margin / gap),
            )
        rows: list[FaultRow] = []
        periods = zip(happened, pairwise(starts), repairs, costs, strict=True)
        for event, (start, end), repaired, cost in periods:
            damage = [stream.damage(start - margin, end - margin) for stream in streams]
            outage = max(each.outage for each in damage)
            rows.append(
                {
                    **event.row(),
                    "seconds": end - start,
                    "converged_seconds": repaired and max(0, repaired - start),
                    "control_frames": cost.get("control_frames", 0) if network.ours else None,
                    "control_bytes": cost.get("control_bytes", 0) if network.ours else None,
                    "lost": sum(each.lost for each in damage),
                    "outage_seconds": outage if all(each.recovered for each in damage) else None,
                    "outage_at_least": outage,
                }
            )
        frames = sum(row["control_frames"] or 0 for row in rows)
        return {
            **begun,
            **built,
            "interval": gap,
            "counters": counters,
            "fidelity": machine,
            "audit": findings,
            "flows": [
                {"src": a, "dst": b, "sent": tally.sent, "lost": tally.sent - tally.arrived}
                for (a, b), tally in zip(flows, tallies, strict=True)
            ],
            "faults": rows,
            "summary": {
                "outage_seconds": spread([_outage([row]).value for row in rows]),
                "converged_seconds": spread([_repair([row]).value for row in rows]),
                "unrecovered": sum(row["outage_seconds"] is None for row in rows),
                "unconverged": sum(row["converged_seconds"] is None for row in rows),
                "lost": sum(row["lost"] for row in rows),
                "control_frames": frames if network.ours else None,
            },
        }

    @classmethod
    def describe(cls, result: Result) -> Table:
        rows = [_cells([row]) for row in result["faults"]]
        return Table("", _HEADS, rows, note=bounds_note(rows, _BOUNDS))

    @classmethod
    def compare(cls, section: Section, runs: Sequence[Result]) -> None:
        rows, outages = [], {}
        for name, group in series(runs).items():
            for repeats in _by_event(group):
                rows.append([name, *_cells(repeats)])
                remark = f"{_recovered(repeats)} recovered"
                bar = f"{name}, {describe_event(repeats)}"
                outages[bar] = _outage(repeats)._replace(remark=remark)
        note = f"{seeds_note(runs)} {bounds_note(rows, _BOUNDS)}".strip()
        section.tables.append(Table("Faults", ["", *_HEADS], rows, 2, note))
        section.terms |= _TERMS
        section.figures["outage"] = [Bars(outages, "Outage, s")]
        x, second = numeric_axes(runs)
        if x:
            parts = panels(runs, second).items()
            section.figures["sweep"] = [_outage_curves(part, x, title) for title, part in parts]


def _await_convergence(network: Network, deadline: float) -> float | None:
    while network.now() < deadline:
        network.wait(min(network.poll_interval, deadline - network.now()))
        if not network.missing(deadline - network.now()):
            return network.converged_at()
    return None


def _by_event(runs: Sequence[Result]) -> Iterable[Sequence[FaultRow]]:
    return zip(*(run["faults"] for run in one_series(runs)), strict=False)


def _recovered(repeats: Sequence[FaultRow]) -> str:
    return f"{sum(row['outage_seconds'] is not None for row in repeats)} of {len(repeats)}"


def _outage(repeats: Sequence[FaultRow]) -> Estimate:
    return Estimate.so_far(
        [(row["outage_seconds"], row.get("outage_at_least", 0)) for row in repeats]
    )


def _repair(repeats: Sequence[FaultRow]) -> Estimate:
    return Estimate.so_far([(row["converged_seconds"], row.get("seconds", 0)) for row in repeats])


def _cells(repeats: Sequence[FaultRow]) -> list[str]:
    return [
        describe_event(repeats),
        _recovered(repeats),
        f"{_outage(repeats):.3f}",
        f"{_repair(repeats):.2f}",
        *(f"{Estimate.of(row[key] for row in repeats):,.0f}" for key in ("lost", "control_frames")),
    ]


def _outage_curves(runs: Sequence[Result], x: str, title: str) -> Lines:
    lines: dict[str, dict[float, Estimate]] = {}
    for name, group in series(runs, [x]).items():
        for at, same in (along(group, x) or dict.fromkeys(along(runs, x), group)).items():
            for number, repeats in enumerate(_by_event(same)):
                event = describe_event([run["faults"][number] for run in group])
                lines.setdefault(f"{name}, {event}", {})[at] = _outage(repeats)
    return against(x, lines, "Outage, s (↑ at least)", title)
