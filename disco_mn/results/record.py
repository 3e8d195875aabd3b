"""The result record: plain JSON, with what it takes to repeat the run. See docs/results.md.

The types here and in each measure are checked twice: by mypy where a result is made, and by msgspec
where one is read back. A field that an earlier release did not store is ``NotRequired``.
"""

import json
import os
import platform
from collections.abc import Iterable, Mapping
from datetime import datetime, timezone
from importlib.metadata import version
from pathlib import Path
from typing import Annotated, Any, cast

import msgspec
from typing_extensions import NotRequired, TypedDict

from disco_mn.backends.base import Ability, Backend, Setup
from disco_mn.backends.daemons import RoutingFacts, describe_daemon
from disco_mn.backends.registry import BACKENDS
from disco_mn.backends.setup import SHAPING_OPTIONS, default_timeout
from disco_mn.files import slug, unused_path, write_text
from disco_mn.privileges import is_rootless
from disco_mn.protocols.registry import Options, find_daemon
from disco_mn.protocols.shared.links import detection_time
from disco_mn.results.digest import protocol_digest, texts_of
from disco_mn.router.network import DaemonSetup
from disco_mn.version import __version__

FORMAT = 1


class TopologyFacts(TypedDict):
    """Which graph a run used, and what was assumed or ignored in it."""

    name: str
    nodes: Annotated[int, msgspec.Meta(gt=0)]
    links: int
    digest: NotRequired[str]
    drawn_by_seed: NotRequired[bool]
    notices: NotRequired[list[str]]


class LinkFacts(TypedDict):
    """How the links of a run were shaped."""

    lossy: NotRequired[bool]
    delay_and_loss_by: str | None
    overrides: dict[str, float | str]


Environment = TypedDict(
    "Environment",
    {
        "started": str,
        "kernel": str,
        "python": str,
        "disco-mn": str,
        "mininet": str,
        "scapy": str,
        "networkx": str,
    },
)


class SweepPoint(TypedDict):
    """The experiment that a run belongs to, and its place in it."""

    name: str
    label: str
    parameters: Options


class MachineLoad(TypedDict, total=False):
    """What the fidelity check saw of the machine during an emulated run."""

    cpu: float
    stolen: float
    busiest_process: float
    socket_drops: int
    late_timers: float
    sender_lag: float
    warnings: list[str]
    attempts: int


class AuditFindings(TypedDict):
    """The checks that a run's figures failed, and the counts of packets behind them."""

    failures: list[str]
    offered: float
    sent: int
    received: int
    tolerance: int
    dropped: dict[str, int] | None


class Rootless(TypedDict):
    """The bytes that routers' sockets were granted, in an emulation without root."""

    receive_buffer: int
    send_buffer: int


class Header(RoutingFacts):
    """The fields that every result has. A measure's result adds its own, and a ``summary``."""

    format: NotRequired[int]
    kind: str
    backend: str
    protocol: str
    protocol_digest: NotRequired[str]
    measure_digest: NotRequired[str]
    from_whole_graph: NotRequired[bool]
    datapath: str | None
    datapath_reason: NotRequired[str | None]
    servers: list[str]
    seed: int
    metric: str
    settings: Options
    parameters: NotRequired[Options]
    topology: TopologyFacts
    links: LinkFacts
    environment: Environment
    capture_gaps: NotRequired[list[dict[str, object]]]
    experiment: NotRequired[SweepPoint]
    counters: NotRequired[Mapping[str, float]]
    fidelity: NotRequired[MachineLoad | None]
    audit: NotRequired[AuditFindings]
    offloads: NotRequired[list[str]]
    kernels: NotRequired[list[str]]
    processes: NotRequired[str]
    rootless: NotRequired[Rootless]
    daemon_setup: NotRequired[DaemonSetup]


class Record(Header):
    """The result of any measure, as seen by code that does not know which."""

    summary: Any


class Unfinished(TypedDict):
    """A run of a sweep that has no result."""

    experiment: SweepPoint
    kind: str
    topology: str
    backend: str
    protocol: str
    seed: int
    cause: str
    traceback: NotRequired[str]


def header(kind: str, setup: Setup, parameters: Mapping[str, object]) -> Header:
    """Begin a result. ``parameters`` are the measure's, in base units and with their defaults."""
    topology = setup.topology
    usual = default_timeout(topology, setup.protocol)
    begun: Header = {
        "format": FORMAT,
        "kind": kind,
        "backend": setup.backend.name,
        "protocol": setup.protocol,
        "datapath": setup.datapath,
        "datapath_reason": setup.datapath_choice[1],
        "servers": list(setup.servers),
        "seed": setup.settings.seed,
        "metric": setup.costs.metric,
        "settings": msgspec.structs.asdict(setup.settings),
        "parameters": {
            **parameters,
            **{key: setup.overrides.get(key) for key in SHAPING_OPTIONS},
            "datapath": setup.wanted_datapath,
            "offload": setup.offload,
            "processes": setup.wanted_processes,
            "timeout": None if setup.timeout == usual else setup.timeout,
            "capture": setup.capture is not None,
            "hook": setup.hook and str(setup.hook),
            "whole_frames": setup.whole_frames,
        },
        "topology": {
            "name": topology.name,
            "digest": setup.source.digest,
            "drawn_by_seed": setup.source.drawn_by == setup.settings.seed,
            "nodes": len(topology.nodes),
            "links": len(topology.links),
            "notices": list(dict.fromkeys([*setup.notices, *topology.notices])),
        },
        "links": {
            "lossy": any(link.loss for link in topology.links),
            "delay_and_loss_by": setup.backend.impairment_method(setup),
            "overrides": setup.overrides,
        },
        "environment": {
            "started": datetime.now(timezone.utc).isoformat(timespec="milliseconds"),
            "kernel": platform.release(),
            "python": platform.python_version(),
            "disco-mn": __version__,
            "mininet": version("mininet"),
            "scapy": version("scapy"),
            "networkx": version("networkx"),
        },
    }
    begun.update(cast("Header", _routing(setup)))
    if digest := protocol_digest(setup.protocol, texts_of(setup.settings)):
        begun["protocol_digest"] = digest
    if processes := setup.backend.choose_processes(setup):
        begun["processes"] = processes
    if setup.from_whole_graph:
        begun["from_whole_graph"] = True
    if setup.capture:
        begun["capture_gaps"] = setup.capture_gaps
    if setup.backend.has(Ability.KERNEL) and is_rootless():
        from disco_mn.router.ports import buffer_sizes

        receive, send = buffer_sizes()
        begun["rootless"] = {"receive_buffer": receive, "send_buffer": send}
    return begun


def _routing(setup: Setup) -> RoutingFacts:
    if daemon := find_daemon(setup.protocol):
        return describe_daemon(daemon, setup.settings)
    seconds = round(detection_time(setup.settings.hello), 6)
    return {"detection_seconds": seconds if setup.backend.has(Ability.TIME) else None}


def as_lists(tuples: Iterable[Iterable[object]]) -> Any:
    """Turn tuples into lists, so that a result equals what is read back from its file."""
    return [list(each) for each in tuples]


def backend_of(result: Header) -> Backend:
    return BACKENDS[result["backend"]]


def label_of(result: Header) -> str:
    return result["experiment"]["label"] if "experiment" in result else result["protocol"]


def experiment_of(result: Header) -> str:
    """Return the name of a run's experiment, or an empty one if it was run alone."""
    return result["experiment"]["name"] if "experiment" in result else ""


def to_json(value: object) -> str:
    return json.dumps(value, allow_nan=False, default=os.fspath)


def save(result: Header, folder: Path) -> Path:
    """Write a result into a folder, under a name that overwrites nothing."""
    path = unused_path(folder / f"{result['kind']}-{slug(result['protocol'])}.json")
    write_text(path, to_json(result) + "\n")
    return path
