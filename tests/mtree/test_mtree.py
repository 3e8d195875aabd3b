"""The shortest-path store, its file, and the protocol that uses it."""

import pickle
import subprocess
import sys
from itertools import pairwise

import networkx as nx
import pytest
from hypothesis import given, settings, strategies as st

from disco_mn import InputError, MTree, build_mtree, measure_stretch
from disco_mn.measures.store import Store
from disco_mn.mtree.build import tree_count
from disco_mn.mtree.cache import PositiveCache
from tests.oracle import as_graph, connected_graphs, simulate


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    path = tmp_path_factory.mktemp("store") / "grid.mtree"
    build_mtree("grid:4x4", trees=2).save(path)
    return path


@settings(max_examples=40)
@given(
    connected_graphs(),
    st.none() | st.integers(0, 30),
    st.sampled_from(["degree", "random"]),
    st.integers(0, 20),
)
def test_every_path_is_as_short_as_breadth_first_search_finds(graph, trees, roots, cache):
    built = build_mtree(graph, trees=trees, roots=roots)
    for store in (built, built.plain(cache)):
        for source, lengths in nx.all_pairs_shortest_path_length(graph):
            for target, hops in lengths.items():
                path = store.path(source, target)
                assert (path[0], path[-1], len(path)) == (source, target, hops + 1)
                assert all(graph.has_edge(*hop) for hop in pairwise(path))


def test_the_saving_is_counted_as_in_the_paper():
    # Of a square's six pairs, four have paths of two nodes and two of three. One tree of four
    # nodes holds all but one link.
    assert build_mtree("ring:4", trees=0).words == 14
    store = build_mtree("ring:4", trees=1)
    assert (store.words, store.saving) == (6, pytest.approx(1 - 6 / 14))
    assert [tree_count(n) for n in (1, 10_400, 15_600, 22_320)] == [1, 248, 318, 397]  # Table 1.


def test_it_saves_95_percent_of_a_barabasi_graph():
    summary = Store.plan("barabasi:1000").run()["summary"]
    assert summary["best_saving"] >= summary["saving"] >= 0.95


def test_it_saves_95_percent_of_ebone(shared):
    with pytest.warns(UserWarning, match="self-loop"):
        assert build_mtree(shared / "rocketfuel/1755.cch").saving >= 0.95


def test_a_saved_store_is_the_same_in_a_process_without_numpy(saved):
    store = MTree.open(saved, "grid:4x4")
    code = (
        "import pickle, sys; store = pickle.load(sys.stdin.buffer).plain(0);"
        "print(*store.path('0', '15'), 'numpy' in sys.modules)"
    )
    for each in (store, build_mtree("grid:4x4", trees=2)):
        done = subprocess.run(
            [sys.executable, "-c", code], input=pickle.dumps(each), capture_output=True
        )
        assert done.stdout.decode().split() == [*store.path("0", "15"), "False"]


def test_format_1_stays_readable(tmp_path):
    (tmp_path / "a").write_bytes(
        bytes.fromhex(
            "646973636f4d540a01000000e09409f701000000000000000e000000000000001400000000000000"
            "14000000000000001000000000000000080000000000000008000000000000001400000000000000"
            "0200000000000000080000000000000000000000000000005b2230222c202231222c202232222c20"
            "2233225d000000000000000002000000040000000600000008000000000000000100030000000200"
            "01000300000002000100010001000000010000000100020000000000000000000000000001000000"
            "010000000000000003000000000000000000000000000000"
        )
    )
    assert MTree.open(tmp_path / "a", "ring:4").path("3", "1") in (["3", "0", "1"], ["3", "2", "1"])


@given(st.data())
def test_any_damage_is_refused(saved, tmp_path, data):
    content = bytearray(saved.read_bytes())
    at = data.draw(st.integers(0, len(content) - 1))
    if data.draw(st.booleans()):
        content[at] ^= data.draw(st.integers(1, 255))
    else:
        del content[at:]
    (tmp_path / "damaged").write_bytes(content)
    with pytest.raises(InputError, match=r"cannot use the store .*; build it again"):
        MTree.open(tmp_path / "damaged")


@pytest.mark.parametrize("other", ["grid:2x8", "grid:4x5", "ring:16"])
def test_a_store_for_another_graph_is_refused(saved, other):
    with pytest.raises(InputError, match="for another graph"):
        MTree.open(saved, other)
    with pytest.raises(InputError, match="for another graph"):
        measure_stretch(other, protocol="mtree", backend="simulate", store=str(saved))


def test_a_line_of_the_cache_gives_up_its_least_recently_used():
    cache = PositiveCache(10)
    for key in range(10):
        cache.put(key, (key,))
    cache.get(0)
    cache.put(10, (10,))
    assert [key for key in range(11) if cache.get(key) is None] == [1]
    assert (cache.hits, cache.misses) == (11, 1)


def test_it_counts_hops_and_says_so():
    with pytest.raises(InputError, match="counts hops"):
        build_mtree("nsfnet", metric="delay")
    with pytest.raises(InputError, match="counts hops"):
        measure_stretch("nsfnet", protocol="mtree", backend="simulate", metric="delay")
    with pytest.warns(UserWarning, match="counts hops, so the costs of geometric:30 are not used"):
        result = measure_stretch("geometric:30", protocol="mtree", backend="simulate")
    assert (result["metric"], result["summary"]["first"]["max"]) == ("hops", 1)


def test_routers_take_the_stores_paths():
    static, simulated = (
        measure_stretch("waxman:60", protocol="mtree", backend=backend, pairs=300)
        for backend in ("static", "simulate")
    )
    assert static["pairs"] == simulated["pairs"]
    assert static["summary"]["state"] == simulated["summary"]["state"]


def test_hosts_may_move_but_a_dead_link_is_not_routed_round():
    net = simulate(as_graph("ring:6"), "mtree")
    net.add_host("h", "2")
    for home in ("2", "5"):
        net.move_host("h", home)
        net.converge()
        assert net.trace([("0", net.hosts["h"].name)])[0].path[-1] == home
    net.set_link("0", "5", "down")
    net.converge()
    assert net.trace([("0", net.hosts["h"].name)])[0].hops[-1].cause == "drop.dead-label"


def test_hit_rates_follow_the_repeats():
    rows = Store.plan("barabasi:300", lookups=2000).run()["lookups"]
    assert [row["hit_rate"] for row in rows] == pytest.approx(
        [r["repeats"] for r in rows], abs=0.04
    )


@pytest.mark.parametrize("topology", ["line:1", "ring:7", "barabasi:60"])
def test_the_size_of_a_whole_table_is_that_of_one_built(topology):
    assert build_mtree(topology).table_bytes == build_mtree(topology, trees=0).nbytes
