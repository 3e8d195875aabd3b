"""Arithmetic on the routers' counters."""

from collections import Counter
from collections.abc import Mapping

from disco_mn.router.calls import Router
from disco_mn.router.router_set import RouterSet

Counts = Mapping[str, int]


def total(counts: Mapping[str, Counts]) -> dict[str, int]:
    """Add up the counters of several routers."""
    added: Counter[str] = Counter()
    for counters in counts.values():
        added.update(counters)
    return dict(sorted((+added).items()))


def read_total(routers: RouterSet) -> dict[str, int]:
    """Ask all running routers for their counters, and add them up."""
    return total(routers.ask_all(Router.counts))


def growth(before: Counts, after: Counts) -> dict[str, int]:
    return dict(Counter(after) - Counter(before))


def spent(before: Mapping[str, Counts], after: Mapping[str, Counts]) -> dict[str, int]:
    """Add up how each router's counters grew. A router that stops loses its own, not the sum."""
    return total({name: growth(before.get(name, {}), counts) for name, counts in after.items()})
