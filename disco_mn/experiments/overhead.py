"""What routing costs beside its tables, measured from outside and so alike for every protocol."""

from statistics import fmean
from typing import Any

from disco_mn.experiments.setup import Setup


def link_bytes(network: Any) -> int:
    """All that has crossed the links between routers, by the links' own counters."""
    return sum(reading.bytes for reading in network.carried().values())


class Overhead:
    """From its creation until :meth:`close`. A simulation has no processes to measure."""

    def __init__(self, setup: Setup, network: Any) -> None:
        self._network, self._routers = network, len(setup.topology.nodes)
        self._has_processes = setup.backend == "emulate" and not setup.servers
        self._spent = network.processor_seconds() if self._has_processes else {}
        self._bytes, self._start = link_bytes(network), network.now()

    def close(self, data_bytes: int | None = 0) -> dict[str, float | None]:
        """Means for one router. ``data_bytes`` is what was not routing's, if that is known."""
        carried, seconds = (
            link_bytes(self._network) - self._bytes,
            self._network.now() - self._start,
        )
        each = seconds * self._routers
        processor = megabytes = None
        if self._has_processes:
            spent = self._network.processor_seconds()
            processor = sum(now - self._spent.get(pid, 0) for pid, now in spent.items()) / each
            megabytes = fmean(self._network.megabytes())
        return {
            "link_bytes_s": carried / each,
            "control_bytes_s": None if data_bytes is None else (carried - data_bytes) / each,
            "processor": processor,
            "megabytes": megabytes,
        }
