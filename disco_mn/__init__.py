"""Compact routing on flat names, with real packets, in Mininet. docs/api.md lists the API."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from disco_mn.errors import DiscoError, InputError, RunError
    from disco_mn.experiments.stretch import measure_stretch
    from disco_mn.experiments.throughput import measure_throughput
    from disco_mn.protocols.registry import register_protocol
    from disco_mn.testbed.switch import DiscoSwitch
    from disco_mn.topology.load import load_topology

__version__ = "0.1.0"

# Names load on first use: a router must not pay for Mininet, nor --help for NumPy.
_HOMES = {
    "DiscoError": "errors",
    "DiscoSwitch": "testbed.switch",
    "InputError": "errors",
    "RunError": "errors",
    "load_topology": "topology.load",
    "measure_stretch": "experiments.stretch",
    "measure_throughput": "experiments.throughput",
    "register_protocol": "protocols.registry",
}
__all__ = [
    "DiscoError",
    "DiscoSwitch",
    "InputError",
    "RunError",
    "load_topology",
    "measure_stretch",
    "measure_throughput",
    "register_protocol",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'disco_mn' has no attribute {name!r}")
    return getattr(import_module(f"disco_mn.{_HOMES[name]}"), name)
