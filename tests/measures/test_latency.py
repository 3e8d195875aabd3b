"""Delays from distances, stretch by delay, and round trips."""

import math
from itertools import pairwise

import networkx as nx
import numpy as np
import pytest

from disco_mn import (
    Experiment,
    InputError,
    load_topology,
    measure_mobility,
    measure_stretch,
    run_experiment,
    write_report,
)
from disco_mn.backends.setup import prepare
from disco_mn.topology.model import Link, Node, Topology
from tests.emulation import needs_p4

GEANT = "zoo:Geant2012"
LONDON, NEW_YORK, FIJI, SAMOA = (-0.1278, 51.5074), (-74.006, 40.7128), (178, -15), (-172, -15)


def kilometres(a, b):
    """By the angle between two vectors, where the product uses haversines."""
    u, v = (
        np.array([np.cos(n) * np.cos(e), np.cos(n) * np.sin(e), np.sin(n)])
        for e, n in np.radians([a, b])
    )
    return 6371 * math.atan2(np.linalg.norm(np.cross(u, v)), u @ v)


def delays(places, links, **more):
    nodes = {name: Node(name, position=place) for name, place in places.items()}
    topology = Topology("map", nodes, links, **{"geographic": True} | more)
    return [k.delay for k in prepare(topology, delay="distance", backend="static").topology.links]


def test_distances_agree_with_another_formula_and_with_topohubs_own():
    geant = load_topology(GEANT)
    places = {node.id: node.position for node in geant.nodes.values()}
    found = delays(places, [Link(k.a, k.b) for k in geant.links])
    assert found == pytest.approx([kilometres(places[k.a], places[k.b]) / 2e5 for k in geant.links])
    assert found == pytest.approx([k.length / 2e5 for k in geant.links], rel=0.02)
    [atlantic] = delays({"a": LONDON, "b": NEW_YORK}, [Link("a", "b")])
    assert atlantic == pytest.approx(5570 / 2e5, rel=0.001)


def test_a_length_goes_first_and_one_place_has_a_floor():
    places = {"a": LONDON, "b": LONDON, "c": NEW_YORK}
    assert delays(places, [Link("a", "b", delay=1), Link("b", "c", length=8000)]) == [50e-6, 0.04]


def test_nodes_without_coordinates_go_amid_their_neighbours():
    places = {"a": FIJI, "x": None, "b": SAMOA, "y": None, "z": None}
    links = [Link("a", "x"), Link("x", "b"), Link("x", "y"), Link("b", "z", delay=0.003)]
    with pytest.warns(UserWarning, match="delay") as notices:
        found = delays(places, links)
    half = kilometres(FIJI, SAMOA) / 4e5
    assert found == pytest.approx([half, half, 50e-6, 0.003])
    said = " ".join(str(notice.message) for notice in notices)
    assert "2 nodes without coordinates (x, y)" in said
    assert "kept the delay of 1 link" in said


@pytest.mark.parametrize(
    ("topology", "options", "words"),
    [
        ("ring:4", {"delay": "distance"}, "longitudes and latitudes"),
        ("nsfnet", {"delay": "distance"}, "longitudes and latitudes"),
        ("geometric:20", {"delay": "distance"}, "longitudes and latitudes"),
        (GEANT, {"delay": "distnace"}, "like '5 ms', or distance"),
        (GEANT, {"round_trips": 5}, "round_trips needs running routers"),
        (GEANT, {"round_trips": -1}, "whole number"),
    ],
)
def test_refusals(topology, options, words):
    with pytest.raises(InputError, match=words):
        measure_stretch(topology, backend="static", **options)


def test_moving_routers_have_no_fixed_distances():
    with pytest.raises(InputError, match="as routers move"):
        measure_mobility(GEANT, backend="simulate", delay="distance")


@pytest.mark.parametrize("backend", ["static", "simulate"])
@pytest.mark.parametrize("shaping", [{}, {"delay": "distance"}])
def test_routing_by_delay_has_no_stretch_by_delay(backend, shaping):
    options = {"protocol": "path-vector", "metric": "delay", "backend": backend, **shaping}
    found = measure_stretch(GEANT, **options)["summary"]["later_by_delay"]
    assert 1 <= found["mean"] <= found["max"] < 1.001


def test_stretch_by_delay_is_as_networkx_has_it():
    result = measure_stretch(GEANT, backend="simulate", delay="distance", pairs=200, round_trips=40)
    graph = nx.Graph((k.a, k.b, {"weight": k.length / 2e5}) for k in load_topology(GEANT).links)
    fastest = dict(nx.all_pairs_dijkstra_path_length(graph))
    for row in result["pairs"]:
        for which in ("first", "later"):
            delay = sum(graph.edges[hop]["weight"] for hop in pairwise(row[which]))
            assert row[f"{which}_delay"] == pytest.approx(delay)
            assert row[f"{which}_by_delay"] == pytest.approx(
                delay / fastest[row["src"]][row["dst"]]
            )
    summary, timed = result["summary"], [row for row in result["pairs"] if "first_rtt" in row]
    assert summary["first_by_delay"]["mean"] > summary["later_by_delay"]["mean"] > 1.05
    assert len(timed) == 40
    assert all(row["first_rtt"] > row["first_delay"] + row["fastest_delay"] for row in timed)
    assert summary["first_rtt"]["mean"] > 1.05 * summary["later_rtt"]["mean"]


def test_links_without_a_delay_are_told_of_and_none_at_all_gives_no_figure():
    graph = nx.path_graph(3)
    assert "later_by_delay" not in measure_stretch(graph, backend="static")["summary"]
    graph.edges[0, 1]["delay"] = "5 ms"
    with pytest.warns(UserWarning, match="1 link without a delay"):
        assert measure_stretch(graph, backend="static")["summary"]["later_by_delay"]["max"] == 1


@pytest.mark.slow
def test_a_sweep_may_mix_distance_with_fixed_delays(tmp_path):
    asked = {"backend": "static", "delay": ["distance", "5 ms"], "pairs": 30}
    run_experiment(Experiment("", ["zoo:Abilene"], ["disco"], asked), tmp_path)
    page = write_report(tmp_path).read_text()
    assert all(words in page for words in ("delay distance", "delay 5 ms", "By delay: later"))


@pytest.mark.emulation
def test_emulated_round_trips_are_twice_the_delay():
    rows = measure_stretch("line:4", delay="20 ms")["pairs"]
    for which in ("first_rtt", "later_rtt"):
        ratios = [row[which] / (0.04 * row["shortest"]) for row in rows if which in row]
        assert (len(ratios), np.median(ratios)) == (6, pytest.approx(1, rel=0.15))


@pytest.mark.emulation(patient=True)
@pytest.mark.parametrize(
    "options",
    [
        {"datapath": "ebpf"},
        pytest.param({"datapath": "p4"}, marks=needs_p4),
        {"protocol": "babeld", "hello": 0.25, "smoothing": 0},
    ],
    ids=["ebpf", "p4", "babeld"],
)
def test_every_forwarder_answers_an_echo(options):
    rows = measure_stretch("line:3", round_trips=3, **options)["pairs"]
    times = [row[key] for row in rows for key in ("first_rtt", "later_rtt") if key in row]
    assert len(times) == 6
    assert all(0 < time < 2 for time in times)
