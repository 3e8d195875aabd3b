"""Which hosts talk to which."""

from collections.abc import Sequence
from itertools import cycle, islice
from random import Random

from disco_mn.errors import InputError, blaming, listed
from disco_mn.topology.graph import far_apart
from disco_mn.topology.model import Topology

Flow = tuple[str, str]
MAX_PAIRS = 5_000_000


def check_flows(topology: Topology, flows: Sequence[Flow]) -> list[Flow]:
    """Check a user's flows. If there are none, return one between two nodes far apart."""
    pairs = list(map(listed, listed(flows)))
    if any(len(pair) != 2 for pair in pairs):
        raise InputError("flows are a list of pairs, as in [[1, 14], [2, 9]]")
    checked = [(str(a), str(b)) for a, b in pairs] or [far_apart(topology)]
    for a, b in checked:
        if a == b:
            raise InputError(f"a flow from {a!r} to itself crosses no link; name two ends")
    place_hosts(topology, checked)
    return checked


def place_hosts(topology: Topology, flows: Sequence[Flow]) -> tuple[dict[str, str], dict[str, str]]:
    """Give each end of a flow a host. Returns the host of each end, and the node of each host."""
    ends = dict.fromkeys(end for flow in flows for end in flow)
    names = {end: f"h{number}" for number, end in enumerate(ends, 1)}
    hosts = {names[end]: topology.hosts.get(end) or topology.require_node(end) for end in ends}
    return names, hosts


def choose_pairs(nodes: Sequence[str], pairs: int | str, seed: int) -> list[Flow]:
    """Draw ordered pairs of distinct nodes, without repeats. The protocol has no say in them.

    ``pairs`` is a number; ``all``; or ``each``, one random destination for every node.
    """
    others, random = len(nodes) - 1, Random(f"pairs/{seed}")
    possible = len(nodes) * others
    if pairs == "each":
        drawn = [start + random.randrange(others) for start in range(0, possible, max(others, 1))]
    else:
        wanted = possible if pairs == "all" else min(int(pairs), possible)
        if wanted > MAX_PAIRS:
            raise InputError(f"that is {wanted:,} pairs; ask for {MAX_PAIRS:,} at most", "pairs")
        drawn = sorted(random.sample(range(possible), wanted))
    places = (divmod(number, others) for number in drawn)
    return [(nodes[a], nodes[b + (b >= a)]) for a, b in places]


def draw_flows(
    topology: Topology, seed: int, count: int, sources: Sequence[str], sinks: Sequence[str]
) -> list[Flow]:
    """Draw random flows. No pair repeats until all are used, and more flows extend fewer."""
    sides = []
    for key, nodes in (("sources", sources), ("sinks", sinks)):
        with blaming(key):
            chosen = dict.fromkeys(topology.require_node(str(node)) for node in nodes)
            sides.append(list(chosen or topology.nodes))
    random = Random(f"connections/{seed}")
    possible = len(sides[0]) * len(sides[1]) - len(set(sides[0]) & set(sides[1]))
    if not possible:
        raise InputError("the sources and sinks are one node; name another", "sinks")
    drawn: dict[Flow, None] = {}
    while len(drawn) < min(count, possible):
        if (a := random.choice(sides[0])) != (b := random.choice(sides[1])):
            drawn[a, b] = None
    return list(islice(cycle(drawn), count))
