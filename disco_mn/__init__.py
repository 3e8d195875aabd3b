"""Compact routing on flat names, with real packets, in Mininet. docs/api.md lists the API."""

import sys
from importlib import import_module
from typing import TYPE_CHECKING, Any

from disco_mn.version import __version__ as __version__

if TYPE_CHECKING:
    from disco_mn.api import (
        measure_faults as measure_faults,
        measure_mobility as measure_mobility,
        measure_stretch as measure_stretch,
        measure_throughput as measure_throughput,
        measure_transfers as measure_transfers,
        run_experiment as run_experiment,
    )
    from disco_mn.errors import (
        DiscoError as DiscoError,
        InputError as InputError,
        RunError as RunError,
    )
    from disco_mn.experiments.plan import Experiment as Experiment
    from disco_mn.lab.client import connect_lab as connect_lab
    from disco_mn.measures.registry import register_measure as register_measure
    from disco_mn.mtree.build import build_mtree as build_mtree
    from disco_mn.mtree.store import MTree as MTree
    from disco_mn.protocols.base import Drop as Drop, Protocol as Protocol, Settings as Settings
    from disco_mn.protocols.disco.variant import DiscoVariant as DiscoVariant
    from disco_mn.protocols.forwarding import Forwarding as Forwarding, Rules as Rules
    from disco_mn.protocols.registry import register_protocol as register_protocol
    from disco_mn.report.build import write_report as write_report
    from disco_mn.testbed.links.link import DiscoLink as DiscoLink
    from disco_mn.testbed.plugin.debug import (
        capture as capture,
        inspect_router as inspect_router,
        trace as trace,
    )
    from disco_mn.testbed.plugin.dynamics import move_host as move_host, set_link as set_link
    from disco_mn.testbed.plugin.switch import DiscoSwitch as DiscoSwitch
    from disco_mn.testbed.prompt.commands import DiscoCLI as DiscoCLI
    from disco_mn.testbed.servers.cluster import (
        DiscoCluster as DiscoCluster,
        MinCutPlacer as MinCutPlacer,
        RemoteDiscoHost as RemoteDiscoHost,
        RemoteDiscoSwitch as RemoteDiscoSwitch,
    )
    from disco_mn.topology.load import load_topology as load_topology

# Names load on first use: a router must not pay for Mininet, nor --help for NumPy.
_HOMES = {
    "DiscoCLI": "testbed.prompt.commands",
    "DiscoCluster": "testbed.servers.cluster",
    "DiscoError": "errors",
    "DiscoLink": "testbed.links.link",
    "DiscoSwitch": "testbed.plugin.switch",
    "DiscoVariant": "protocols.disco.variant",
    "Drop": "protocols.base",
    "Experiment": "experiments.plan",
    "Forwarding": "protocols.forwarding",
    "InputError": "errors",
    "MTree": "mtree.store",
    "MinCutPlacer": "testbed.servers.cluster",
    "Protocol": "protocols.base",
    "RemoteDiscoHost": "testbed.servers.cluster",
    "RemoteDiscoSwitch": "testbed.servers.cluster",
    "Rules": "protocols.forwarding",
    "RunError": "errors",
    "Settings": "protocols.base",
    "build_mtree": "mtree.build",
    "capture": "testbed.plugin.debug",
    "connect_lab": "lab.client",
    "inspect_router": "testbed.plugin.debug",
    "load_topology": "topology.load",
    "measure_faults": "api",
    "measure_mobility": "api",
    "measure_stretch": "api",
    "measure_throughput": "api",
    "measure_transfers": "api",
    "move_host": "testbed.plugin.dynamics",
    "register_measure": "measures.registry",
    "register_protocol": "protocols.registry",
    "run_experiment": "api",
    "set_link": "testbed.plugin.dynamics",
    "trace": "testbed.plugin.debug",
    "write_report": "report.build",
}
_NEED_LINUX = () if sys.platform == "linux" else ("testbed.", "lab.")
__all__ = [name for name, home in _HOMES.items() if not home.startswith(_NEED_LINUX)]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'disco_mn' has no attribute {name!r}")
    return getattr(import_module(f"disco_mn.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*_HOMES, "__version__"]
