"""Whether a path between autonomous systems keeps to their business relations."""

from collections.abc import Callable, Sequence
from itertools import pairwise

from disco_mn.topology.model import Topology

_UP, _ACROSS, _DOWN = 0, 1, 2
_STEPS = {"customer": (_UP, _DOWN), "provider": (_DOWN, _UP), "peer": (_ACROSS, _ACROSS)}
"""By what a link's ``a`` is to its ``b``: the step from a to b, and the step back."""


def valley_test(topology: Topology) -> Callable[[Sequence[str]], bool] | None:
    """Return the test of whether a path is valley-free, or None if no link has a relation.

    Such a path climbs to providers, crosses at most one peering, and descends to customers (Gao,
    2001). A link between siblings, or without a relation, may come anywhere.
    """
    if not any(link.relation for link in topology.links):
        return None
    steps = {}
    for link in topology.links:
        if link.relation in _STEPS:
            steps[link.a, link.b], steps[link.b, link.a] = _STEPS[link.relation]

    def is_valley_free(path: Sequence[str]) -> bool:
        taken = [steps[hop] for hop in pairwise(path) if hop in steps]
        return taken == sorted(taken) and taken.count(_ACROSS) <= 1

    return is_valley_free
