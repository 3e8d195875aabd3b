"""Which transfers a run makes: when, between whom and how large, all drawn from its seed."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from random import Random

from disco_mn.traffic.flows import Flow
from disco_mn.traffic.sizes import Sizes


@dataclass(slots=True)
class Transfer:
    """One transfer, and what became of it. Its times are seconds from the start of the run."""

    due: float
    ends: Flow
    size: int
    begun: float | None = None
    connected: float | None = None
    """When the sender had the answer to its SYN."""
    ended: float | None = None
    """When the receiver had the last byte."""
    received: int = 0
    error: str | None = None


def poisson(
    rate: float, seconds: float, ends: Callable[[Random], Flow], sizes: Sizes, seed: int
) -> Iterator[Transfer]:
    """Draw the transfers. Times, ends and sizes are drawn apart, so each leaves the others be."""
    when, who, how_much = (Random(f"{what}/{seed}") for what in ("arrivals", "ends", "sizes"))
    due = 0.0
    while (due := due + when.expovariate(rate)) < seconds:
        yield Transfer(due, ends(who), sizes.draw(how_much))


def first_contacts(transfers: Sequence[Transfer]) -> list[bool]:
    """Say of each whether it began before any other between its ends, either way, had connected."""
    met: dict[frozenset[str], float] = {}
    for transfer in transfers:
        if (when := transfer.connected) is not None:
            pair = frozenset(transfer.ends)
            met[pair] = min(when, met.get(pair, when))
    starts = ((t.due if t.begun is None else t.begun, frozenset(t.ends)) for t in transfers)
    return [start < met.get(pair, start + 1) for start, pair in starts]
