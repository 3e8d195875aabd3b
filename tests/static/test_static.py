"""The static model against running routers, and both against the paper's options."""

from dataclasses import replace
from itertools import pairwise

import msgspec
import networkx as nx
import pytest
from hypothesis import Phase, given, settings, strategies as st

from disco_mn import InputError, load_topology, measure_stretch, run_experiment
from disco_mn.papers import disco as paper
from disco_mn.progress import Progress
from disco_mn.protocols.disco.shortcuts import SHORTCUTS
from disco_mn.report.build import build
from disco_mn.static.model import ShortestPaths
from tests.oracle import as_graph, connected_graphs, with_unlucky_names


def agree(topology, **options):
    running, computed = (
        measure_stretch(topology, backend=b, pairs=400, **options) for b in ("simulate", "static")
    )
    assert computed["map"] == running["map"]
    assert [r["tables"] for r in computed["routers"]] == [r["tables"] for r in running["routers"]]
    assert computed["pairs"] == running["pairs"]
    return running


@settings(max_examples=40, phases=[Phase.generate])
@given(
    connected_graphs(30),
    st.sampled_from(["disco", "nddisco", "s4"]),
    st.sampled_from(["random", "degree", "pinned"]),
    st.integers(0, 99),
)
def test_static_equals_simulated(graph, protocol, landmarks, seed):
    assert (
        agree(graph, protocol=protocol, landmarks=landmarks, seed=seed)["summary"]["delivered"] == 1
    )


@pytest.mark.slow
@pytest.mark.parametrize("shortcut", SHORTCUTS)
@pytest.mark.parametrize("spec", ["barabasi:90", "geometric:70"])
def test_every_shortcut_runs_as_computed(spec, shortcut):
    assert agree(spec, shortcut=shortcut)["summary"]["later"]["max"] <= 3


@settings(max_examples=15, phases=[Phase.generate])
@given(connected_graphs(36, least=16), st.integers(0, 6))
def test_static_equals_simulated_with_unlucky_names(graph, strays):
    summary = agree(with_unlucky_names(graph, strays))["summary"]
    assert (summary["fallbacks"], summary["first"]["max"] <= 7) == (0, True)


@pytest.mark.slow
def test_static_equals_simulated_with_hundreds_of_routers():
    assert agree("gnm:300")["summary"]["delivered"] == 1


def test_path_vector_agrees():
    assert agree("grid:5x5", protocol="path-vector")["summary"]["first"]["max"] == 1


def test_knowing_the_path_helps():
    means = {
        name: measure_stretch("barabasi:3000", backend="static", shortcut=name, pairs=400)[
            "summary"
        ]["later"]["mean"]
        for name in SHORTCUTS
    }
    assert means["path-knowledge"] < min(means["up-down-stream"], means["no-path-knowledge"])
    assert means["up-down-stream"] < means["to-destination"] < means["none"]


def test_routers_find_the_best_connected_by_gossip():
    result, degrees = agree("barabasi:150", landmarks="degree"), as_graph("barabasi:150").degree
    chosen, rest = (
        [degrees[r["id"]] for r in result["routers"] if r["landmark"] is kind]
        for kind in (True, False)
    )
    assert len(chosen) == 33
    assert min(chosen) >= max(rest)
    assert result["summary"]["first"]["max"] <= 7


@pytest.mark.parametrize(
    "backend", ["static", "simulate", pytest.param("emulate", marks=pytest.mark.emulation)]
)
def test_pinned_landmarks(tmp_path, backend):
    (tmp_path / "a.yaml").write_text(
        "nodes: [a, {id: b, landmark: yes}, c, d]\nlinks: [[a, b], [b, c], [c, d]]"
    )
    result = measure_stretch(tmp_path / "a.yaml", backend=backend)
    assert [router["id"] for router in result["routers"] if router["landmark"]] == ["b"]


def test_a_router_can_be_barred_from_the_draw():
    star = load_topology("star:30")
    barred = replace(
        star, nodes=star.nodes | {"0": msgspec.structs.replace(star.nodes["0"], landmark=False)}
    )
    assert [agree(t, landmarks="degree")["routers"][0]["landmark"] for t in (star, barred)] == [
        True,
        False,
    ]


@pytest.mark.emulation
@pytest.mark.parametrize(
    "options", [{"protocol": "s4"}, {"shortcut": "up-down-stream", "landmarks": "degree"}]
)
def test_emulated_equals_static(options):
    emulated, computed = (
        measure_stretch("grid:6x6", backend=b, pairs=300, **options) for b in ("emulate", "static")
    )
    assert emulated["pairs"] == computed["pairs"]


def test_s4_has_no_bound_on_state():
    """The tree of the paper's footnote: most leaves are nearer the root than a landmark."""
    tree = nx.balanced_tree(40, 2)
    nx.set_edge_attributes(tree, {edge: 1 if 0 in edge else 2 for edge in tree.edges}, "weight")
    s4, disco = (
        measure_stretch(tree, backend="static", protocol=p, pairs=50)["summary"]
        for p in ("s4", "nddisco")
    )
    assert s4["state"]["max"] > 1200 > 3 * disco["state"]["max"]


@settings(max_examples=40)
@given(connected_graphs(), st.integers(0, 99))
def test_vrr_delivers_over_real_links(graph, seed):
    result = measure_stretch(graph, backend="static", protocol="vrr", pairs="all", seed=seed)
    for pair in result["pairs"]:
        assert (pair["later"][0], pair["later"][-1]) == (pair["src"], pair["dst"])
        assert all(graph.has_edge(*hop) for hop in pairwise(pair["later"]))
    assert min(router["tables"]["paths"] for router in result["routers"]) >= min(4, len(graph) - 1)


def test_bytes_addresses_and_congestion_on_a_line(tmp_path):
    (tmp_path / "a.yaml").write_text(
        "nodes: [{id: a, landmark: true}, b, c]\nlinks: [[a, b], [b, c]]"
    )
    result = measure_stretch(tmp_path / "a.yaml", backend="static", protocol="nddisco", pairs="all")
    assert result["summary"]["route_bytes"]["max"] == 2 / 8
    assert [r["bytes_ipv4"] for r in result["routers"]] == [3 * 6 + 3 * 8 + 3 / 8, 4 * 6, 3 * 6]
    assert result["histograms"]["congestion"] == [[4, 2]]


def test_running_routers_deliver_despite_a_wrong_n():
    result = measure_stretch("gnm:100", backend="simulate", n_error=0.6, pairs=500)
    sizes = [len(node["vicinity"]) for node in result["map"]["nodes"]]
    assert min(sizes) < 20 < 30 < max(sizes)  # The right n gives 26.
    assert result["summary"]["delivered"] == 1


@pytest.mark.parametrize("spoil", [lambda p: p[:-1], lambda p: p[1:], lambda p: [p[0], p[-1]]])
def test_a_models_path_is_delivered_only_if_it_leads_there(monkeypatch, spoil):
    route = ShortestPaths.route

    def spoilt(model, pairs):
        return [p._replace(later=spoil(p.later)) if p.later[2:] else p for p in route(model, pairs)]

    monkeypatch.setattr(ShortestPaths, "route", spoilt)
    result = measure_stretch("line:3", backend="static", protocol="dv", pairs="all")
    assert result["summary"]["delivered"] == 10 / 12


def test_first_packets_that_go_by_the_database_are_counted():
    result = agree("ring:40", protocol="nddisco")
    assert result["summary"]["fallbacks"] == sum(pair["fallback"] for pair in result["pairs"]) > 0


def test_a_protocol_that_a_backend_lacks():
    with pytest.raises(InputError, match="no static model; simulate it"):
        measure_stretch("ring:4", protocol="rdvrp", backend="static")


@pytest.mark.slow
def test_the_reproduction_reports_every_figure_and_what_it_left_out(tmp_path):
    (tmp_path / "as.txt").write_text("1|2|-1\n2|3|0\n")
    for sweep in paper.experiments(False, None, tmp_path / "as.txt"):
        names = [getattr(topology, "name", topology) for topology in sweep.topologies[:2]]
        small = [
            replace(load_topology(f"gnm:{20 + 9 * at}"), name=name) for at, name in enumerate(names)
        ]
        parameters = sweep.parameters | {"pairs": 20}
        seeds = [1, 2] if "errors" in sweep.name else [1]
        run_experiment(
            replace(sweep, topologies=small, parameters=parameters, seeds=seeds), tmp_path / "out"
        )
    _, sections = build(tmp_path / "out", Progress())
    assert "router map was left out" in sections[0].notes[0]
    assert [name.split("-")[1] for s in sections for name in s.figures] == [
        "2",
        "3",
        "4",
        "5",
        "8",
        "9",
        "10",
    ]
    assert ["gnm:16384", "none", "1.351"] in [row[:3] for row in sections[1].tables[0].rows]
    notes = {table.title: table.note for section in sections for table in section.tables}
    assert "means over 2 runs" in notes["Mean stretch"]
    assert "from one run with one seed" in notes["Fig. 6: mean stretch of later packets"]
    assert "no mean" in notes["Worst stretch of a first packet"]
    assert "no mean" in notes["Paths over the busiest link"]
