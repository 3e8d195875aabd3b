"""One seed gives one answer: a cold start ends the same, however fast its messages travel."""

from random import Random

import networkx as nx
import pytest
from hypothesis import Phase, given, settings, strategies as st

from disco_mn import measure_stretch
from disco_mn.protocols.disco.shortcuts import SHORTCUTS
from disco_mn.router.calls import Router
from tests.oracle import simulate

VARIANTS = [
    *({"protocol": p, "shortcut": s} for p in ("disco", "nddisco") for s in SHORTCUTS),
    {"protocol": "s4"},
]
SIZES = (15, 16, 17, 31, 32, 33, 108, 109, 110)
"""Groups gain a bit at 16 and at 109 routers, and from 32 a router is within the count's slack."""

LONGEST_ONE_WAY = 0.8
"""Seconds across the network. A route may be several times that long, and must be answered
within the limit that docs/disco.md gives."""


def random_graph(n, random):
    """Long paths with a few chords, so that many ways tie and a quick way is seldom the best."""
    graph, reach = nx.empty_graph(map(str, range(n))), random.choice([1, 3, n])
    ends = [(node, random.randrange(max(0, node - reach), node)) for node in range(1, n)]
    ends += [random.sample(range(n), 2) for _ in range(random.choice([1, n // 4, n]))]
    most = random.choice([1, 1, 3])
    graph.add_weighted_edges_from((str(a), str(b), random.randint(1, most)) for a, b in ends)
    return graph


def with_uneven_delays(graph, random):
    """A copy in which some links are thousands of times slower than the rest."""
    graph, slow = graph.copy(), random.choice([0.05, 0.25, 0.5])
    for _, _, link in graph.edges(data=True):
        link["ms"] = random.choice([20, 300, 300]) if random.random() < slow else 0.1
    paths = (p for _, own in nx.all_pairs_dijkstra_path(graph) for p in own.values())
    scale = min(1, 1000 * LONGEST_ONE_WAY / max(nx.path_weight(graph, p, "ms") for p in paths))
    for _, _, link in graph.edges(data=True):
        link["delay"] = f"{link.pop('ms') * scale:.3f} ms"
    return graph


def check_equal_to_static(n, seed, variant):
    random = Random(seed)
    graph = with_uneven_delays(random_graph(n, random), random)
    options = {"landmarks": random.choice(["random", "random", "degree"]), **variant}
    ran, computed = (
        measure_stretch(graph, backend=backend, metric="cost", pairs=300, seed=seed, **options)
        for backend in ("simulate", "static")
    )
    assert ran["map"] == computed["map"]  # With the landmarks and the vicinities.
    assert [r["tables"] for r in ran["routers"]] == [r["tables"] for r in computed["routers"]]
    assert ran["pairs"] == computed["pairs"]


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("variant", VARIANTS, ids=lambda variant: "-".join(variant.values()))
@settings(max_examples=3, phases=[Phase.generate])
@given(seed=st.integers(0, 10**6))
def test_simulate_equals_static_whatever_the_delays(variant, seed):
    random = Random(f"{variant}/{seed}")
    check_equal_to_static(random.choice(SIZES), random.randrange(10**6), variant)


def check_same_tables_with_hosts(n, seed):
    random = Random(seed)
    graph = random_graph(n, random)
    homes = random.choices(list(graph), k=random.choice([n // 2, 3 * n]))
    found = []
    for _ in range(2):
        net = simulate(with_uneven_delays(graph, random), seed=seed, fingers=3)
        for number, node in enumerate(homes):
            net.add_host(f"h{number}", node)
        net.converge()
        found.append(net.ask_all(Router.tables))
    assert found[0] == found[1]


@pytest.mark.slow
@settings(max_examples=12, phases=[Phase.generate])
@given(st.sampled_from(SIZES[:6]), st.integers(0, 10**6))
def test_with_hosts_every_table_and_the_overlay_are_the_same_whatever_the_delays(n, seed):
    check_same_tables_with_hosts(n, seed)


@pytest.mark.slow
def test_handshakes_that_crowd_a_slow_link_are_made_again_in_smaller_batches():
    graph = nx.path_graph(36)
    graph.edges[18, 19]["delay"] = "900 ms"
    ran, computed = (
        measure_stretch(graph, backend=backend, shortcut="path-knowledge", pairs=600)
        for backend in ("simulate", "static")
    )
    assert ran["counters"]["tours_lost"] > 0
    assert ran["pairs"] == computed["pairs"]


def test_handshakes_that_never_finish_get_a_notice(monkeypatch):
    monkeypatch.setattr("disco_mn.protocols.disco.flows.Flows.on_handshake", lambda *_: None)
    with pytest.warns(UserWarning, match="handshakes did not finish"):
        measure_stretch("ring:30", backend="simulate", pairs=100)


def test_a_wrong_first_count_leaves_no_landmark_behind():
    net = simulate(nx.path_graph("ab"))
    net.converge()
    router = net.routers["a"].protocol
    router.landmarks._draw = 0.4  # Drawn up to n = 30.
    roles = []
    for n in (30, 32):
        router.landmarks.set_estimate(n)
        roles.append(router.landmarks._drawn)
        net.wait(600)
    assert roles == [True, False]


@pytest.mark.parametrize(
    "change",
    [
        lambda net: net.set_link("0", "1", "down"),
        lambda net: net.set_router("5", "killed"),
        lambda net: (net.add_router("new"), net.add_link("new", "3", 1)),
        lambda net: [net.add_host(host, "3") for host in "abc"],
    ],
)
def test_word_of_a_change_ends_the_cold_start_wherever_a_new_count_arrives(change):
    net = simulate(nx.path_graph(map(str, range(9))))
    net.wait(1000)
    assert all(router.protocol.census.cold for router in net.routers.values())
    change(net)
    net.converge()
    assert not any(net.routers[node].protocol.census.cold for node in net.running())


def test_a_count_that_was_a_little_too_high_is_corrected_however_late():
    net = simulate(nx.star_graph(map(str, range(40))))
    net.converge()
    census = net.routers["0"].protocol.census
    link, tally = next(iter(census._tallies.items()))
    for routers in (2, 1):  # As if a router had been counted under two parents.
        census._on_tally(link, tally._replace(routers=routers, names=routers))
        net.wait(600)
        assert {table["n"] for table in net.ask_all(Router.tables).values()} == {39 + routers}
