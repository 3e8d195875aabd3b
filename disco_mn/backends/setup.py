"""Checking the options that all runs share, and making a Setup of them."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from disco_mn.backends.base import Ability, Setup
from disco_mn.backends.landmarks import Landmarks, settle_landmarks
from disco_mn.backends.registry import DEFAULT_BACKEND, find_backend, require
from disco_mn.errors import InputError, blaming, flag, listed, unknown
from disco_mn.progress import Progress
from disco_mn.protocols.registry import (
    Options,
    find_daemon,
    find_protocol,
    find_routing,
    make_settings,
    option_names,
)
from disco_mn.router.config import DATAPATHS
from disco_mn.router.router_set import CONVERGENCE_TIMEOUT
from disco_mn.router.user_code import UserFunction
from disco_mn.topology.costs import METRICS, link_costs
from disco_mn.topology.graph import largest_component, longest_flight
from disco_mn.topology.latency import DISTANCE, with_distance_delays
from disco_mn.topology.load import TopologyLike, load_topology
from disco_mn.topology.model import Topology
from disco_mn.topology.units import DURATION, link_value

DAEMON_TIMEOUT = 600.0
"""With its defaults, babeld takes minutes to settle on the shortest paths."""

SHAPING_OPTIONS = ("rate", "delay", "loss", "queue")
HOOK_OPTIONS = ("hook", "whole_frames")
SHARED_OPTIONS = (
    *("backend", "datapath", "metric", "timeout", "capture", "servers", "offload"),
    "processes",
    *HOOK_OPTIONS,
    *SHAPING_OPTIONS,
)
"""The options of :func:`prepare` that an experiment may give as parameters."""


def prepare(
    topology: TopologyLike,
    *,
    backend: str = DEFAULT_BACKEND,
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
    """Check a run. ``options`` are the protocol's, and rate, delay, loss or queue for all links."""
    progress, chosen = progress or Progress(), find_backend(backend)
    if datapath not in DATAPATHS:
        raise InputError(unknown("datapath", str(datapath), DATAPATHS), "datapath", datapath)
    if offload is not None and "offload" in option_names(protocol):  # A plugin's option goes first.
        options["offload"], offload = offload, None
    processes = (
        "auto" if "processes" in option_names(protocol) else options.pop("processes", "auto")
    )
    hook, whole_frames = _take_hook(options, protocol, datapath)
    if not isinstance(capture, str | os.PathLike | None):
        raise InputError(f"capture names a folder, and {capture!r} is none", "capture")
    machines = tuple(map(str, listed(servers)))
    for key, given, ability in (
        ("datapath", datapath != "auto", Ability.KERNEL),
        ("offload", offload is not None, Ability.KERNEL),
        ("processes", processes != "auto", Ability.KERNEL),
        ("hook", hook, Ability.KERNEL),
        ("servers", machines, Ability.KERNEL),
        ("capture", capture is not None, Ability.CAPTURES),
    ):
        if given:
            require(chosen, ability, f"the option {key}", key)
    if machines and capture is not None:
        raise InputError("captures would stay on the servers; leave one of them out", "servers")
    if "landmark" in options:
        raise InputError("pin landmarks in the topology file, or choose 'landmarks'", "landmark")
    shaping = {k: _shaping(k, options.pop(k)) for k in sorted(options.keys() & SHAPING_OPTIONS)}
    settings = make_settings(protocol, options)
    if find_daemon(protocol):
        require(chosen, Ability.KERNEL, f"the daemon {protocol}", "protocol")
    source = largest_component(load_topology(topology, settings.seed, progress))
    graph = overridden(source, shaping)
    if find_routing(protocol).hops_only:
        if metric in METRICS and metric != "hops":
            raise InputError(f"{protocol} counts hops; leave the metric {metric} out", "metric")
        if metric is None and any(link.cost is not None for link in graph.links):
            progress.notice(f"{protocol} counts hops, so the costs of {graph.name} are not used")
        metric = metric or "hops"
    with blaming("metric", metric):
        costs = link_costs(graph, metric)
    marks, cautions = Landmarks(graph, settings), []
    if not find_daemon(protocol):
        marks = settle_landmarks(protocol, graph, costs, settings, "landmarks" in options)
        graph, settings = marks.topology, marks.settings
        running = len(graph.nodes) * chosen.has(Ability.TIME)
        cautions = find_protocol(protocol).cautions(settings, running)
    with blaming("timeout", timeout):
        seconds = default_timeout(graph, protocol)
        if timeout is not None and not (seconds := DURATION.parse(str(timeout), "s")):
            raise ValueError("the timeout must be above zero")
    setup = Setup(
        graph,
        costs,
        chosen,
        protocol,
        settings,
        datapath,
        seconds,
        shaping,
        None if capture is None else Path(capture),
        progress,
        machines,
        source,
        None if offload is None else flag("offload", offload),
        from_whole_graph=marks.from_whole_graph,
        hook=hook,
        whole_frames=whole_frames,
        wanted_processes=processes,
    )
    notices = (*graph.notices, *marks.unused(), *chosen.unused_inputs(setup), *cautions)
    for notice in notices:
        progress.notice(f"{graph.name}: {notice}")
    return chosen.adapt(replace(setup, notices=notices), options)


def _take_hook(options: Options, protocol: str, datapath: str) -> tuple[UserFunction | None, bool]:
    """Take a hook and its flag out of the options. A plugin's option of either name goes first."""
    own = option_names(protocol)
    hook, whole = (None if key in own else options.pop(key, None) for key in HOOK_OPTIONS)
    whole_frames = whole is not None and flag("whole_frames", whole)
    if hook is None:
        if whole_frames:
            raise InputError("whole_frames is for a hook; give one too", "whole_frames")
        return None, False
    if not callable(hook) and not isinstance(hook, UserFunction):
        cause = "a hook is a function hook(node, frame), so give it from Python"
        raise InputError(f"{cause}, and not as {hook!r}", "hook", hook)
    if find_daemon(protocol):
        raise InputError(f"{protocol} forwards by itself, and runs no hooks; leave it out", "hook")
    if datapath not in ("auto", "scapy"):
        raise InputError(f"the {datapath} datapath runs no hooks; use scapy", "datapath", datapath)
    return UserFunction.of(hook), whole_frames


def _shaping(key: str, value: object) -> float | str:
    text = str(value).strip()
    with blaming(key, value):
        if key == "delay" and text[:1].isalpha():
            if text.lower() != DISTANCE:
                raise ValueError(f"{text!r} is not a delay; write one like '5 ms', or {DISTANCE}")
            return DISTANCE
        return link_value(key, text)


def overridden(topology: Topology, shaping: Mapping[str, float | str]) -> Topology:
    """Give all links the rate, delay, loss or queue that a run's options ask for."""
    shaped = topology.shaped(**{k: v for k, v in shaping.items() if not isinstance(v, str)})
    return with_distance_delays(shaped) if shaping.get("delay") == DISTANCE else shaped


def default_timeout(topology: Topology, protocol: str) -> float:
    """Return the seconds allowed for a cold start, which takes about ten crossings at most."""
    least = DAEMON_TIMEOUT if find_daemon(protocol) else CONVERGENCE_TIMEOUT
    return least + len(topology.nodes) / 2 + 30 * longest_flight(topology, 1)
