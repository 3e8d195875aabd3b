"""ROFL between domains."""

from itertools import pairwise

import networkx as nx
import pytest
from hypothesis import given, settings, strategies as st

from disco_mn import InputError, load_topology, measure_stretch
from disco_mn.progress import Progress
from disco_mn.protocols.registry import make_settings
from disco_mn.static.graph import Graph
from disco_mn.static.rofl import Rofl
from disco_mn.topology.builder import Builder
from disco_mn.topology.costs import link_costs
from disco_mn.topology.model import Link


@st.composite
def hierarchies(draw, tree=False):
    builder, n = Builder("test"), draw(st.integers(2, 30))
    for node in range(1, n):
        relation = "provider" if tree else draw(st.sampled_from(["provider"] * 4 + ["peer"]))
        builder.add_link(Link(str(draw(st.integers(0, node - 1))), str(node), relation=relation))
    extra = st.tuples(
        *[st.integers(0, n - 1)] * 2, st.sampled_from(["customer", "peer", "sibling"])
    )
    for a, b, relation in [] if tree else draw(st.lists(extra, max_size=n)):
        if a != b:
            builder.add_link(Link(str(a), str(b), relation=relation))
    return builder.build()


def check_isolation(topology, rows):
    """Each path stays among the customers of a common ancestor, or of two peers, than which no
    other is smaller. Returns how many pairs have one."""
    down, peers = nx.DiGraph(), nx.Graph()
    for graph in (down, peers):
        graph.add_nodes_from(topology.nodes)
    for link in topology.links:
        ends = (link.b, link.a) if link.relation == "customer" else (link.a, link.b)
        (down if link.relation in ("customer", "provider") else peers).add_edge(*ends)
    cones, checked = {}, 0

    def cone(top):
        return cones.get(top) or cones.setdefault(top, nx.descendants(down, top) | {top})

    for row in rows:
        path = row["later"]
        assert (path[0], path[-1]) == (row["src"], row["dst"])
        assert all(peers.has_edge(a, b) or b in down[a] or a in down[b] for a, b in pairwise(path))
        ours, theirs = (nx.ancestors(down, end) | {end} for end in (path[0], path[-1]))
        levels = [(a, a) for a in ours & theirs]
        levels += [(a, b) for a in ours for b in theirs if peers.has_edge(a, b)]
        assert row["fallback"] == (not levels)
        if levels:
            least = min(max(len(cone(a)), len(cone(b))) for a, b in levels)
            sets = [
                cone(a) | cone(b) for a, b in levels if max(len(cone(a)), len(cone(b))) <= 2 * least
            ]
            smallest = min(map(len, sets))
            assert any(len(level) == smallest and level >= set(path) for level in sets)
            checked += 1
    return checked


def stretch(topology, **options):
    return measure_stretch(topology, backend="static", protocol="rofl", **options)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*merged")
@settings(max_examples=30)
@given(hierarchies(), st.sampled_from([0, 1, 4]))
def test_multihoming_and_peering_keep_isolation(topology, bits):
    result = stretch(topology, pairs=60, finger_bits=bits)
    check_isolation(topology, result["pairs"])
    assert stretch(topology, pairs=60, finger_bits=bits, scoped=False)["summary"]["delivered"] == 1


@settings(max_examples=20)
@given(hierarchies(tree=True))
def test_in_a_tree_successors_alone_keep_isolation(topology):
    rows = stretch(topology, pairs=60, finger_bits=0, scoped=False)["pairs"]
    assert check_isolation(topology, rows) == len(rows)


@settings(max_examples=20)
@given(hierarchies())
def test_the_count_of_peering_pointers_is_of_those_used(topology):
    model = Rofl(Graph(topology, link_costs(topology), Progress()), make_settings("rofl", {}))
    listed = [len(model._peering_pointers(node)) for node in range(len(topology.nodes))]
    assert model.tables["peering"].tolist() == listed


@pytest.mark.slow
def test_the_internet_of_1998(shared):
    topology = load_topology(shared / "caida/19980101.as-rel.txt.bz2")
    scoped, greedy, bare = (
        stretch(topology, pairs=200, **how) for how in ({}, {"scoped": False}, {"finger_bits": 0})
    )
    assert check_isolation(topology, scoped["pairs"]) > 150
    assert greedy["summary"]["isolated"] < scoped["summary"]["isolated"] == 1
    assert 1 < scoped["summary"]["later"]["mean"] < bare["summary"]["later"]["mean"] / 2
    with pytest.raises(AssertionError):
        check_isolation(topology, greedy["pairs"])


def test_a_graph_without_relations_is_refused():
    with pytest.raises(InputError, match="no relation; give an AS relationship file"):
        stretch("ring:4")
