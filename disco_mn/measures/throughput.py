"""Throughput between hosts, and the load that it puts on each link."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import zip_longest
from typing import Annotated, Any

from msgspec import Meta
from typing_extensions import NotRequired, TypedDict

from disco_mn.backends.base import Ability, Setup
from disco_mn.backends.counters import growth, read_total
from disco_mn.backends.registry import require
from disco_mn.backends.running import converged
from disco_mn.errors import InputError, blaming, listed
from disco_mn.measures.base import Measure
from disco_mn.measures.parameters import as_given, count_up_to, interval, parameter
from disco_mn.presentation.charts import Distribution, Lines
from disco_mn.presentation.estimates import Estimate
from disco_mn.presentation.parts import Section, Table, cell
from disco_mn.protocols.registry import find_daemon
from disco_mn.results.columns import (
    Column,
    add_charts,
    add_table,
    numeric_axes,
    panels,
)
from disco_mn.results.record import Header, as_lists, backend_of
from disco_mn.results.series import series
from disco_mn.topology.demands import Demands, load_demands
from disco_mn.topology.units import RATE, number
from disco_mn.traffic.attempts import attempt
from disco_mn.traffic.audit import Audit, LinkLoad
from disco_mn.traffic.demands import READING, TOO_SMALL, TrafficMatrix
from disco_mn.traffic.fidelity import Fidelity
from disco_mn.traffic.flows import Flow, check_flows, draw_flows, place_hosts
from disco_mn.traffic.tally import SAMPLE_SECONDS, Window
from disco_mn.traffic.workload import Load, Workload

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

_WORKLOADS = {"tcp": "TCP", "udp": "UDP", "window": "Acknowledged messages"}
_RATE = Column("Mbit/s", "mbit_s", ",.2f", "The payload that arrived.", "Throughput, Mbit/s")
_LOSS = Column("Loss", "packet_loss", ".1%", "The share that never arrived.", "Share lost")
_AGAIN = Column("Sent again", "again", ".1%", "TCP's repeats, of lost and of late segments alike.")


def _nodes(key: str, value: object) -> list[str]:
    return list(map(str, listed(value)))


def _scale(key: str, value: object) -> float:
    if not 1e-12 <= (factor := number(str(value))) <= 1e12:
        raise ValueError(f"the scale is a factor above zero, such as 0.5; not {value}")
    return factor


def _slowdown(key: str, value: object) -> float:
    if not 1 <= (factor := number(str(value))) <= MAX_SLOWDOWN:
        raise ValueError(f"the slowdown is from 1 to {MAX_SLOWDOWN:,}, not {value}")
    return factor


@dataclass(frozen=True)
class Params:
    """Who sends what, and for how long. The traffic is TCP unless it is said to be another."""

    flows: Sequence[Flow] = parameter(
        as_given, (), "SRC DST", "Two nodes or hosts; by default, two far apart.", each="--flow"
    )
    connections: int | None = parameter(
        count_up_to(MAX_FLOWS), None, "N", "Draw this many flows at random."
    )
    sources: list[str] = parameter(_nodes, (), "NODE", "Draw them from these.", each="--source")
    sinks: list[str] = parameter(_nodes, (), "NODE", "Draw them to these.", each="--sink")
    udp: float | None = parameter(
        lambda _, value: RATE.parse(str(value)), None, "RATE", "Send UDP at this rate."
    )
    interval: float | None = parameter(
        interval, None, "1ms", "Send the RDVRP paper's acknowledged messages, this far apart."
    )
    congestion_control: str | None = parameter(
        as_given, None, "NAME", "TCP's, such as reno or bbr. [default: cubic]"
    )
    demands: Demands | str | os.PathLike[str] | None = parameter(
        as_given,
        None,
        "FILE",
        "Send this traffic matrix, as UDP.",
        load=load_demands,
        load_with=READING,
    )
    scale: float | None = parameter(
        _scale, None, "FACTOR", "Multiply every demand by this. [default: 1]"
    )
    demand_unit: str | None = parameter(
        as_given, None, "Mbit/s", "The unit of bare numbers among the demands."
    )
    demand_format: str | None = parameter(as_given, None, "NAME", "The demands' file format.")
    seconds: int = parameter(count_up_to(MAX_SECONDS), 5, "N", "How long to send.")
    slowdown: float = parameter(_slowdown, 1, "FACTOR", "Emulate datagrams this many times slower.")


class FlowRow(TypedDict):
    """What one flow got through. For TCP, ``lost`` counts the segments that were sent again."""

    src: str
    dst: str
    mbit_s: float
    sent: int
    lost: int
    timeline: list[float]
    offered_mbit_s: NotRequired[float]


class Summary(TypedDict):
    """The figures of all flows together. The last two are for demands."""

    mbit_s: float
    loss: float
    lost: NotRequired[int]
    packet_loss: NotRequired[float | None]
    delivered: NotRequired[float]
    busiest: NotRequired[LinkLoad]


class Result(Header):
    """What was sent, what each flow got through, and the load on each link."""

    workload: str
    seconds: Annotated[float, Meta(gt=0)]
    offered_mbit_s: float | None
    interval: float | None
    sample_seconds: Annotated[float, Meta(gt=0)]
    link_load: list[LinkLoad]
    flows: Annotated[list[FlowRow], Meta(min_length=1)]
    summary: Summary


class Throughput(Measure[Params, Result]):
    """Runs all flows at once, over one window, and audits what they report."""

    needs = (Ability.HOSTS,)

    def __init__(self, setup: Setup, params: Params) -> None:
        super().__init__(setup, params)
        self._load, self._matrix = _load(params), _matrix(setup, params)
        if params.connections and params.flows:
            raise InputError("give flows or a number of connections, not both", "connections")
        flows = list(self._matrix.rates) if self._matrix else params.flows
        if params.connections:
            sides = params.sources, params.sinks
            flows = draw_flows(setup.topology, setup.settings.seed, params.connections, *sides)
        elif params.sources or params.sinks:
            raise InputError("sources and sinks need a number of connections", "sources")
        with blaming("flows"):
            self._flows = check_flows(setup.topology, flows)
        self._loads = [self._load] * len(self._flows)
        if self._matrix:
            self._load = Load()
            self._loads = [Load(udp=rate) for rate in self._matrix.rates.values()]
        if params.slowdown > 1 and find_daemon(setup.protocol):
            raise InputError(
                f"{setup.protocol} keeps real time; leave out the slowdown", "slowdown"
            )
        if setup.backend.has(Ability.KERNEL):
            self.setup = replace(setup, slowdown=params.slowdown)
        if self._load.congestion_control:
            self._check_tcp(self._load.congestion_control)
        else:
            self._check_datagrams()

    def _check_tcp(self, congestion_control: str) -> None:
        if self.params.slowdown > 1:
            cause = "TCP's timers cannot be slowed; leave out the slowdown, or send UDP"
            raise InputError(cause, "slowdown")
        require(self.setup.backend, Ability.TCP, "throughput without udp, interval or demands")
        from disco_mn.traffic.tcp import check_congestion_control

        check_congestion_control(congestion_control)

    def _check_datagrams(self) -> None:
        seconds = self.params.seconds
        key = "scale" if self._matrix else "udp" if self.params.udp else "interval"
        datagrams = sum(seconds / load.gap for load in self._loads if load.gap)
        if self._matrix and datagrams < MIN_DATAGRAMS:
            raise InputError(TOO_SMALL, key)
        if not self._matrix and datagrams < len(self._loads):
            self.setup.progress.notice(
                f"a flow may send no datagram in {seconds} s; change the {key}"
            )
        if datagrams > MAX_SIMULATED_DATAGRAMS and not self.setup.backend.has(Ability.KERNEL):
            raise InputError(
                f"that is {datagrams:,.0f} datagrams, and the simulator follows at most "
                f"{MAX_SIMULATED_DATAGRAMS:,}; lower the load, the flows or the seconds",
                key,
            )

    def run(self) -> Result:
        return attempt(self.setup, self._run_once)

    def _run_once(self) -> Result:
        setup, seconds, load, matrix = self.setup, self.params.seconds, self._loads[0], self._matrix
        begun = self.header(
            flows=as_lists(self._flows) if self.params.flows else [],
            demands=matrix and matrix.name,
            scale=matrix and matrix.scale,
            **vars(self._load),
        )
        if not setup.backend.has(Ability.KERNEL):  # A virtual clock is never too slow.
            del begun["parameters"]["slowdown"]
        (names, hosts), tcp = place_hosts(setup.topology, self._flows), load.name == "tcp"
        with converged(setup, hosts) as (network, _):
            built = network.as_built()
            ends = [(names[a], names[b]) for a, b in self._flows]
            workload = Workload(network, list(zip(self._loads, ends, strict=True)))
            before, audit = read_total(network), Audit(setup, network, len(hosts))
            setup.progress.stage("Sending", seconds)
            window = Window(network.now() + _notice(setup, len(ends)), seconds)
            audit.start_at(window)
            workload.start(window, setup.settings.seed)
            network.wait(window.start - network.now())
            fidelity = Fidelity(setup, network)
            while (left := window.end - network.now()) > 0:
                network.wait(min(left, SAMPLE_SECONDS))
                setup.progress.reach(network.now() - window.start)
            audit.mark()
            counters = growth(before, read_total(network))
            machine = fidelity.judge(counters, workload.tallies())
            audit.drain(workload.tallies, tcp)
            tallies = workload.tallies()
            findings = audit.close(tallies, tcp)
        rows: list[FlowRow] = [
            {
                "src": a,
                "dst": b,
                "mbit_s": 8e-6 * tally.samples.total() / seconds,
                "sent": tally.sent,
                "lost": tally.sent - tally.arrived,
                "timeline": tally.timeline(seconds),
            }
            for (a, b), tally in zip(self._flows, tallies, strict=True)
        ]
        sent, lost = (sum(row[key] for row in rows) for key in ("sent", "lost"))
        result: Result = {
            **begun,
            **built,
            "counters": counters,
            "fidelity": machine,
            "audit": findings,
            "workload": load.name,
            "seconds": seconds,
            "offered_mbit_s": load.udp and load.udp / 1e6,
            "interval": load.interval,
            "sample_seconds": SAMPLE_SECONDS,
            "link_load": audit.link_load(),
            "flows": rows,
            "summary": {
                "mbit_s": sum(row["mbit_s"] for row in rows),
                "loss": lost / sent if sent else 0.0,
                "lost": lost,
            },
        }
        result["summary"]["packet_loss"] = _packet_loss(result)
        if matrix:
            _add_demands(result, list(matrix.rates.values()))
        return result

    @classmethod
    def describe(cls, result: Result) -> Table:
        asked, summary = result["parameters"], result["summary"]
        heading = f"{_WORKLOADS[result['workload']]} for {result['seconds']} s"
        if asked["congestion_control"]:
            heading += f", with {asked['congestion_control']}"
        if asked.get("slowdown", 1) != 1:
            heading += f", emulated {asked['slowdown']:g} times slower"
        if busiest := summary.get("busiest"):  # Demands are too many to list.
            link = f"Busiest link ({busiest['src']} to {busiest['dst']}), Mbit/s"
            facts = [
                ("Demands", f"{len(result['flows']):,}"),
                ("Offered, Mbit/s", cell(result["offered_mbit_s"], ",.2f")),
                ("Delivered", f"{summary['delivered']:.2%}"),
                (link, f"{busiest['mbit_s']:,.2f}"),
                ("Its utilisation", cell(busiest["utilisation"], ".1%")),
            ]
            return Table(heading, ("Scale", f"{asked['scale']:g}"), facts)
        rows = [
            (f["src"], f["dst"], f"{f['mbit_s']:,.2f}", f"{f['lost'] / max(f['sent'], 1):.2%}")
            for f in result["flows"]
        ]
        if len(rows) > 1:
            rows.append(("all", "", f"{summary['mbit_s']:,.2f}", f"{summary['loss']:.2%}"))
        if result["workload"] != "tcp":
            return Table(heading, ("From", "To", "Mbit/s", "Loss"), rows, 2)
        lost = cell(summary["packet_loss"], ".2%")
        note = f"Lost: {lost} of all packets. TCP also sends again what is late or out of order."
        return Table(heading, ("From", "To", "Mbit/s", "Sent again"), rows, 2, note)

    @classmethod
    def compare(cls, section: Section, runs: Sequence[Result]) -> None:
        runs = list(map(with_both_losses, runs))
        add_table(section, "Throughput", series(runs), [_RATE, *loss_columns(runs)])
        rated = [[link["utilisation"] is not None for link in run["link_load"]] for run in runs]
        if backend_of(runs[0]).has(Ability.KERNEL) and not all(map(any, rated)):
            section.notes.append("Where no link has a rate, the machine sets the throughput.")
        if demanded := [run for run in runs if "busiest" in run["summary"]]:
            columns = [
                Column("Delivered", "delivered", ".1%", axis="Share delivered"),
                Column("Busiest link, utilisation", "busiest.utilisation", ".1%")
                if all(map(all, rated))
                else Column("Busiest link, Mbit/s", "busiest.mbit_s", ",.2f"),
            ]
            add_table(section, "Demands", series(demanded), columns)
            add_charts(section, "demands", demanded, columns)
        add_charts(section, "throughput", runs, [_RATE, _LOSS])
        # Time and links are shown for one value of the first axis, the middle one.
        x, second = numeric_axes(runs)
        loads = list(panels(runs, x).items())
        load, middle = loads[len(loads) // 2]
        parts = {
            ", ".join(filter(None, (load, title))): series(part)
            for title, part in panels(middle, second).items()
        }
        section.figures["timeline"] = [
            Lines({n: _timeline(g) for n, g in groups.items()}, "Seconds", _RATE.axis, title)
            for title, groups in parts.items()
        ]
        section.figures["link-load"] = [
            _link_chart(groups, title, all(map(all, rated))) for title, groups in parts.items()
        ]


def with_both_losses(run: Result) -> Result:
    """Copy a result of any release, with lost packets and TCP's repeats apart in its summary."""
    again = run["summary"]["loss"] if run["workload"] == "tcp" else None
    both: Any = {"packet_loss": _packet_loss(run), "again": again}
    return {**run, "summary": run["summary"] | both}


def loss_columns(runs: Sequence[Result]) -> list[Column]:
    """Choose the columns that show the losses of such copies."""
    return [_LOSS, _AGAIN] if any(run["workload"] == "tcp" for run in runs) else [_LOSS]


def _packet_loss(result: Result) -> float | None:
    """Return the share of packets that never arrived, or None if that was not counted.

    TCP's ``loss`` is the share of segments sent again, which reordering causes too. So this goes
    by the audit's counts at the hosts' interfaces, with acknowledgements.
    """
    if result["workload"] != "tcp":
        return float(result["summary"]["loss"])
    audit = result.get("audit")
    return max(0.0, 1 - audit["received"] / audit["sent"]) if audit and audit["sent"] else None


def _load(params: Params) -> Load:
    if params.interval is not None and (params.udp or params.interval < MIN_INTERVAL):
        raise InputError(
            "give an interval of at least 10 us, and no UDP rate beside it", "interval"
        )
    if not params.udp and not params.interval:
        return Load(congestion_control=str(params.congestion_control or CONGESTION_CONTROL).lower())
    if params.congestion_control:
        raise InputError("only TCP has congestion control; leave it out", "congestion_control")
    return Load(params.udp, params.interval)


def _matrix(setup: Setup, params: Params) -> TrafficMatrix | None:
    others = (
        params.flows,
        params.connections,
        params.udp,
        params.interval,
        params.congestion_control,
    )
    if params.demands is None and params.scale is not None:
        raise InputError("a scale is for demands; give those too", "scale")
    if params.demands is not None and any(others):
        raise InputError("demands give the flows and their rates; leave those out", "demands")
    return TrafficMatrix.of(setup, params, params.scale or 1.0)


def _notice(setup: Setup, flows: int) -> float:
    """Return the seconds from now until all senders can have been told to start."""
    real = NOTICE + NOTICE_A_FLOW * flows + NOTICE_A_SERVER * len(setup.servers)
    return real / setup.slowdown if setup.backend.has(Ability.KERNEL) else 0.0


def _add_demands(result: Result, rates: Sequence[float]) -> None:
    """Add to a finished result what was asked of each flow, and how the network bore it."""
    if not any(row["sent"] for row in result["flows"]):
        raise InputError(TOO_SMALL, "scale")
    for row, rate in zip(result["flows"], rates, strict=True):
        row["offered_mbit_s"] = rate / 1e6
    result["offered_mbit_s"] = sum(rates) / 1e6
    rated = all(link["utilisation"] is not None for link in result["link_load"])
    result["summary"]["delivered"] = 1 - result["summary"]["loss"]
    result["summary"]["busiest"] = max(result["link_load"], key=lambda k: _load_on(k, rated))


def _load_on(link: LinkLoad, rated: bool) -> float:
    return link["utilisation"] or 0.0 if rated else link["mbit_s"]


def _link_chart(groups: Mapping[str, Sequence[Result]], title: str, rated: bool) -> Distribution:
    loads = {
        n: [[_load_on(k, rated) for k in r["link_load"]] for r in g] for n, g in groups.items()
    }
    x = "Utilisation" if rated else "Load, Mbit/s"
    # Links that carry only hellos would stretch a logarithmic axis over many powers.
    return Distribution(loads, x, "Share of link directions", title, linear=True)


def _timeline(runs: Sequence[Result]) -> dict[float, Estimate]:
    totals = [
        [sum(rates) for rates in zip_longest(*(f["timeline"] for f in run["flows"]), fillvalue=0)]
        for run in runs
    ]
    step = runs[0]["sample_seconds"]
    return {(at + 1) * step: Estimate.of(rates) for at, rates in enumerate(zip_longest(*totals))}
