"""The load on each link, from the bytes that it has carried between two readings."""

from collections.abc import Iterable

from disco_mn.lab.stamps import Stamp
from disco_mn.router.network import Network, Reading

Pair = tuple[str, str]


class Load:
    """The mean rate of each direction of each link, over the latest span between readings."""

    def __init__(self, network: Network) -> None:
        self._network = network
        self._readings: dict[Pair, Reading] = {}
        self._read_in = -1
        self._rates: dict[Pair, int] = {}
        self._seconds = 0.0
        self.stamp = Stamp(network=-1)
        """That of the span's start, so a span with a change in it is old from the first."""

    def read(self, changes: int) -> None:
        """End one span and begin the next. ``changes`` is the network's count, as in a stamp."""
        before, now = self._readings, self._network.carried()
        spans = {way: now[way].time - before[way].time for way in now.keys() & before.keys()}
        if not now or any(spans.values()):  # A paused simulation keeps the load that it had.
            self._rates = {
                way: _rounded(8 * max(0, now[way].bytes - before[way].bytes) / seconds)
                for way, seconds in spans.items()
                if seconds > 0
            }
            self._seconds = max(spans.values(), default=0.0)
            self.stamp = Stamp(network=self._read_in)
        self._readings, self._read_in = now, changes

    def forget(self) -> None:
        """Drop all readings, as none was taken for a long time."""
        self._readings, self._rates = {}, {}

    def picture(self, links: Iterable[Pair]) -> dict[str, object]:
        """A link that has not been measured yet has None."""
        rates = self._rates
        return {
            "load": [[rates[a, b], rates[b, a]] if (a, b) in rates else None for a, b in links],
            "load_seconds": float(f"{self._seconds:.1g}"),
        }


def _rounded(rate: float) -> int:
    return int(float(f"{rate:.2g}"))
