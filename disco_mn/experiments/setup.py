"""Checking what a run is to do, and bringing its network to convergence."""

import os
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import msgspec

from disco_mn.errors import InputError, blaming, flag, listed, unknown
from disco_mn.experiments.daemons import check_daemon, daemon_options, describe_daemon
from disco_mn.progress import Progress
from disco_mn.protocols.base import Settings
from disco_mn.protocols.registry import (
    find_daemon,
    find_protocol,
    find_routing,
    make_settings,
    option_names,
)
from disco_mn.router.config import DATAPATHS
from disco_mn.router.router_set import CONVERGENCE_TIMEOUT
from disco_mn.simulator.network import Simulation
from disco_mn.topology.changes import LinkState
from disco_mn.topology.costs import METRICS, Costs, link_costs
from disco_mn.topology.graph import largest_component, longest_flight
from disco_mn.topology.load import TopologyLike, load_topology
from disco_mn.topology.model import Topology, plural
from disco_mn.topology.units import DURATION, link_value

BACKENDS = ("emulate", "simulate", "static")
HELLO_LINKS = 64
"""By default, an emulation sends hellos on at most about this many links a second."""

DAEMON_TIMEOUT = 600.0
"""With its defaults, babeld takes minutes to settle on the shortest paths."""

MAX_SIMULATED = 8192
SHAPING_OPTIONS = ("rate", "delay", "loss", "queue")


@dataclass(frozen=True)
class Setup:
    """Everything that a run needs, checked. The topology is connected."""

    topology: Topology
    costs: Costs
    backend: str
    protocol: str
    settings: Settings
    wanted_datapath: str
    timeout: float
    overrides: dict[str, float]
    capture: Path | None
    progress: Progress
    servers: tuple[str, ...]
    source: Topology
    """The topology before ``overrides``."""
    slowdown: float = 1.0
    """How many real seconds an emulation takes for each of the experiment's."""
    offload: bool | None = None
    notices: tuple[str, ...] = ()
    """What was ignored or assumed in the topology, whether in reading it or for this run."""
    capture_gaps: list[dict[str, Any]] = field(default_factory=list)
    """What the captures lack. It is filled in as the network ends, and is part of the result."""

    @cached_property
    def datapath_choice(self) -> tuple[str | None, str | None]:
        """The datapath and the reason for it. Only emulation has one, and finding it takes root."""
        if self.backend != "emulate" or find_daemon(self.protocol):
            return None, None
        from disco_mn.testbed.readiness.datapaths import choose_datapath

        delay_lines = impairment_method(self) == "delay line"
        choice = choose_datapath(
            self.wanted_datapath, find_protocol(self.protocol), self.settings, delay_lines
        )
        if self.wanted_datapath == "auto" and choice.datapath != "ebpf":
            self.progress.notice(f"using the {choice.datapath} datapath: {choice.reason}")
        return choice

    @property
    def datapath(self) -> str | None:
        return self.datapath_choice[0]


def prepare(
    topology: TopologyLike,
    *,
    backend: str = "emulate",
    protocol: str = "disco",
    datapath: str = "auto",
    metric: str | None = None,
    timeout: float | str | None = None,
    capture: str | os.PathLike[str] | None = None,
    servers: Sequence[str] = (),
    offload: bool | str | None = None,
    progress: Progress | None = None,
    **options: Any,
) -> Setup:
    """``options`` are the protocol's, and rate, delay, loss or queue for all links."""
    progress = progress or Progress()
    for key, value, known in (("backend", backend, BACKENDS), ("datapath", datapath, DATAPATHS)):
        if value not in known:
            raise InputError(unknown(key, str(value), known), key, value)
    if backend != "emulate" and datapath != "auto":
        raise InputError(f"the backend {backend} has no datapath; leave it out", "datapath")
    if offload is not None and "offload" in option_names(protocol):  # A plugin's option goes first.
        options["offload"], offload = offload, None
    if backend != "emulate" and offload is not None:
        raise InputError(f"the backend {backend} has no offloads; leave it out", "offload")
    if not isinstance(capture, str | os.PathLike | None):
        raise InputError(f"capture names a folder, and {capture!r} is none", "capture")
    folder = None if capture is None else Path(capture)
    if backend != "emulate" and folder:
        raise InputError("only emulation has links to capture; use the backend emulate", "capture")
    machines = tuple(map(str, listed(servers)))
    if machines and (backend != "emulate" or folder):
        raise InputError("servers are for emulation, without captures", "servers")
    if "landmark" in options:
        raise InputError("pin landmarks in the topology file, or choose 'landmarks'", "landmark")
    shaping = {}
    for key in sorted(options.keys() & SHAPING_OPTIONS):
        with blaming(key, options[key]):
            shaping[key] = link_value(key, str(options.pop(key)))
    settings = make_settings(protocol, options)
    source = largest_component(load_topology(topology, settings.seed, progress))
    graph = source.shaped(**shaping)
    if not (daemon := backend == "emulate" and find_daemon(protocol)):
        find_protocol(protocol)
    if find_routing(protocol).hops_only:
        if metric in METRICS and metric != "hops":
            raise InputError(f"{protocol} counts hops; leave the metric {metric} out", "metric")
        if metric is None and any(link.cost is not None for link in graph.links):
            progress.notice(f"{protocol} counts hops, so the costs of {graph.name} are not used")
        metric = metric or "hops"
    # Hellos at the usual rate would alone keep two cores busy at a thousand routers.
    hello = len(graph.links) // HELLO_LINKS
    if backend == "emulate" and not daemon and "hello" not in options and hello > settings.hello:
        settings = msgspec.structs.replace(settings, hello=float(hello))
        progress.notice(
            f"hellos are {hello} s apart, to spare the machine; the option hello sets it"
        )
    unchosen = hasattr(settings, "landmarks") and "landmarks" not in options
    if unchosen and any(node.landmark for node in graph.nodes.values()):
        settings = msgspec.structs.replace(settings, landmarks="pinned")
    if backend == "simulate" and len(graph.nodes) > MAX_SIMULATED:
        raise InputError(
            f"{graph.name} has {len(graph.nodes):,} nodes, and simulation takes {MAX_SIMULATED:,}; "
            "use the backend static",
            "backend",
        )
    with blaming("metric", metric):
        costs = link_costs(graph, metric)
    with blaming("timeout", timeout):
        seconds = default_timeout(graph, protocol)
        if timeout is not None and not (seconds := DURATION.parse(str(timeout), "s")):
            raise ValueError("the timeout must be above zero")
    notices = [*graph.notices, *_unused_inputs(graph, backend, protocol, settings)]
    for notice in notices:
        progress.notice(f"{graph.name}: {notice}")
    if daemon:
        check_daemon(daemon, graph, costs, datapath, machines)
        for notice in describe_daemon(daemon, settings)["daemon_notices"]:
            progress.notice(notice)
    return Setup(
        graph,
        costs,
        backend,
        protocol,
        settings,
        datapath,
        seconds,
        shaping,
        folder,
        progress,
        machines,
        source,
        offload=None if offload is None else flag("offload", offload),
        notices=tuple(notices),
    )


def _unused_inputs(
    graph: Topology, backend: str, protocol: str, settings: Settings
) -> Iterator[str]:
    """Say what the topology holds that this run will not follow, or that alters what was asked."""
    if (choice := getattr(settings, "landmarks", "pinned")) != "pinned":
        pins = Counter(node.landmark for node in graph.nodes.values())
        if pins[True]:
            yield f"its pinned landmarks are not used, since landmarks is {choice}"
        if pins[False]:
            yield f"it bars {plural(pins[False], 'router')} from being drawn as a landmark"
    obeyed = False
    if backend == "static":
        from disco_mn.static.registry import find_model

        obeyed = find_model(protocol).obeys_relations
    if not obeyed and any(link.relation for link in graph.links):
        yield (
            "the relations between autonomous systems are not used, so a path may break their "
            "policies; only rofl on the backend static obeys them"
        )
    if backend == "static" and any(link.loss for link in graph.links):
        yield "the backend static loses nothing, so the links' loss is not used; simulate it"


def default_timeout(topology: Topology, protocol: str) -> float:
    """A cold start takes up to about ten crossings of the network, one after another."""
    least = DAEMON_TIMEOUT if find_daemon(protocol) else CONVERGENCE_TIMEOUT
    return least + len(topology.nodes) / 2 + 30 * longest_flight(topology, 1)


def whole(key: str, value: object, most: int) -> int:
    """A count, which a file gives as text."""
    if not str(value).isdecimal() or not 1 <= int(str(value)) <= most:
        raise InputError(
            f"{key} must be a whole number from 1 to {most:,}, not {value!r}", key, value
        )
    return int(str(value))


def impairment_method(setup: Setup) -> str | None:
    """What provides the links' delay and loss, if they have any."""
    if not any(link.delay or link.loss for link in setup.topology.links):
        return None
    if setup.backend != "emulate":
        return "simulated" if setup.backend == "simulate" else None
    from disco_mn.testbed.readiness.checks import has_qdisc, require_essentials

    require_essentials()
    return "netem" if has_qdisc("netem") else "delay line"


def simulation_of(setup: Setup, hosts: Mapping[str, str]) -> Simulation:
    protocol = find_protocol(setup.protocol)
    simulation = Simulation(setup.topology, setup.costs, protocol, setup.settings)
    for host, node in hosts.items():
        simulation.add_host(host, node)
    return simulation


@contextmanager
def converged(
    setup: Setup, hosts: Mapping[str, str] | None = None, flood: bool = False
) -> Iterator[tuple[Any, float]]:
    """Yield the network and the seconds it took to converge."""
    with started(setup, hosts or {}, flood) as network:
        setup.progress.stage("Converging", len(setup.topology.nodes))
        yield network, network.converge(setup.timeout, setup.progress.reach)


@contextmanager
def started(
    setup: Setup,
    hosts: Mapping[str, str],
    flood: bool = False,
    absent: Mapping[tuple[str, str], LinkState] | None = None,
    often_silenced: bool = False,
) -> Iterator[Any]:
    """``absent`` links start in the state given. ``often_silenced`` makes silencing quick.

    Measurements do not ``flood``, so that all they count is the routing protocol's own doing.
    """
    if setup.backend == "simulate":
        simulation = simulation_of(setup, hosts)
        for ends, state in (absent or {}).items():
            simulation.set_link(*ends, state)
        yield simulation
        return
    from disco_mn.testbed.runs.network import emulate

    options: dict[str, Any]
    if daemon := find_daemon(setup.protocol):
        options = daemon_options(daemon, setup.settings, setup.topology, setup.costs)
        plain = setup.capture or any(k.rate or k.delay or k.loss for k in setup.topology.links)
        options["offload"] = not plain if setup.offload is None else setup.offload
    else:
        options = {"offload": setup.offload, "flood": flood}
        options |= msgspec.structs.asdict(setup.settings)
        options |= {"datapath": setup.datapath, "hello": setup.settings.hello * setup.slowdown}
    options |= {"protocol": setup.protocol, "capture": setup.capture}
    graph, slowdown = setup.topology.slowed(setup.slowdown), setup.slowdown
    with emulate(
        graph,
        setup.costs,
        hosts,
        options,
        setup.progress,
        setup.servers,
        slowdown,
        absent,
        often_silenced,
    ) as emulation:
        yield emulation
    setup.capture_gaps[:] = [g._asdict() for s in emulation.net.switches for g in s.capture_gaps]
