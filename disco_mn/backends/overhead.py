"""What routing costs beside its tables, measured from outside and so alike for every protocol."""

from statistics import fmean

from typing_extensions import TypedDict

from disco_mn.backends.base import Ability, Setup
from disco_mn.router.network import Network


def link_bytes(network: Network) -> int:
    """Return all bytes that have crossed the links between routers, by the links' counters."""
    return sum(reading.bytes for reading in network.carried().values())


class RouterCosts(TypedDict):
    """Means for one router. Its share of a core and its memory are None if it is no process."""

    link_bytes_s: float
    control_bytes_s: float | None
    processor: float | None
    megabytes: float | None


class Overhead:
    """Measures the routers' traffic, processor time and memory, from now until :meth:`close`."""

    def __init__(self, setup: Setup, network: Network) -> None:
        self._network, self._routers = network, len(setup.topology.nodes)
        self._has_processes = setup.backend.has(Ability.KERNEL) and not setup.servers
        self._spent = network.processor_seconds() if self._has_processes else {}
        self._bytes, self._start = link_bytes(network), network.now()

    def close(self) -> RouterCosts:
        """Return the costs so far, with all traffic counted as routing's own."""
        carried = link_bytes(self._network) - self._bytes
        seconds = self._network.now() - self._start
        each = seconds * self._routers
        processor = megabytes = None
        if self._has_processes:
            spent = self._network.processor_seconds()
            processor = sum(now - self._spent.get(pid, 0) for pid, now in spent.items()) / each
            megabytes = fmean(self._network.megabytes())
        return {
            "link_bytes_s": carried / each,
            "control_bytes_s": carried / each,
            "processor": processor,
            "megabytes": megabytes,
        }
