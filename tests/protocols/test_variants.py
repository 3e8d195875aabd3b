"""Variants of Disco, by a user's own rules; and what paths between domains say of policy."""

import runpy
from dataclasses import replace

import networkx as nx
import pytest

from disco_mn import (
    DiscoSwitch,
    DiscoVariant,
    InputError,
    load_topology,
    measure_mobility,
    measure_stretch,
    measure_throughput,
    register_protocol,
    run_experiment,
    write_report,
)
from disco_mn.papers import frontier
from disco_mn.protocols import registry
from disco_mn.topology.model import Link, Node, Topology
from disco_mn.topology.policy import valley_test
from tests.conftest import ROOT


class Hubs(DiscoVariant):
    @staticmethod
    def is_landmark(router, settings):
        return router.degree > 3 or router.draw < router.chance / 4


class Picky(DiscoVariant):
    @staticmethod
    def keeps(route, settings):
        """A rule by which the next hop need not keep what a router would."""
        return (route.cost + route.to_landmark + route.to_resolver) % 3 > 0 < route.from_landmark


class Meddling(Hubs):
    def known_address(self, name):
        return super().known_address(name)


@pytest.fixture(autouse=True)
def _variants(monkeypatch):
    monkeypatch.setattr(registry, "_registered", {})
    for name in ("betweenness", "spread"):
        runpy.run_path(str(ROOT / f"examples/{name}.py"))
    for variant in (Hubs, Picky, Meddling):
        register_protocol(variant.__name__.lower(), variant)


def outcome(topology, **options):
    result = measure_stretch(topology, pairs=400, **options)
    return result["map"], result["pairs"], [router["tables"] for router in result["routers"]]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*(whole graph|routes of its own)")
@pytest.mark.parametrize("protocol", ["betweenness", "hubs", "picky"])
def test_a_rule_changes_the_outcome_and_alike_in_two_backends(protocol):
    topology = "zoo:Geant2012"
    computed = outcome(topology, protocol=protocol, backend="static")
    assert outcome(topology, protocol=protocol, backend="simulate") == computed
    assert outcome(topology, backend="static")[2] != computed[2]


@pytest.mark.emulation(patient=True)
@pytest.mark.filterwarnings("ignore:.*(whole graph|routes of its own)")
def test_and_in_emulation():
    class Ranked(registry.find_protocol("betweenness"), Picky):
        pass

    class Local(Hubs, Picky):
        pass

    for variant in (Ranked, Local):
        register_protocol("both", variant)
        options = {"protocol": "both", "vicinity": 0.5, "landmark_factor": 0.5}
        with pytest.warns(UserWarning, match="under 1"):
            assert outcome("grid:3x4", **options) == outcome(
                "grid:3x4", backend="static", **options
            )


def test_landmarks_by_betweenness_are_networkxs_and_the_result_says_how():
    with pytest.warns(UserWarning, match="14 landmarks were ranked beforehand"):
        result = measure_stretch("zoo:Geant2012", protocol="betweenness", backend="static")
    graph = nx.Graph((link.a, link.b) for link in load_topology("zoo:Geant2012").links)
    scores = nx.betweenness_centrality(graph)
    chosen = {router["id"] for router in result["routers"] if router["landmark"]}
    assert chosen == set(sorted(scores, key=scores.get)[-14:])
    assert result["from_whole_graph"] is True
    assert "from_whole_graph" not in measure_stretch("ring:4", protocol="hubs", backend="static")


@pytest.mark.filterwarnings("ignore:.*(whole graph|routes of its own)")
def test_ranked_landmarks_stay_while_routers_move():
    brief = {"backend": "simulate", "seconds": 1, "movement": "still", "pairs": 1}
    states = [
        measure_mobility("line:20", protocol="betweenness", **brief)["summary"]["state"],
        measure_stretch("line:20", protocol="betweenness", backend="static")["summary"]["state"],
    ]
    assert states[0] == states[1]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*own next hops")
def test_spreading_gives_one_flow_more_than_one_link_can_carry():
    """Three paths with no link in common join 1 and 5."""
    load = {"backend": "simulate", "flows": [[1, 5]], "interval": "1 ms", "seconds": 1}
    stock, spread = (measure_throughput("nsfnet", protocol=p, **load) for p in ("disco", "spread"))
    assert spread["summary"]["mbit_s"] > 1.5 > stock["summary"]["mbit_s"]
    assert spread["audit"]["failures"] == []
    assert (
        measure_stretch("nsfnet", protocol="spread", backend="simulate")["summary"]["delivered"]
        == 1
    )


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"protocol": "spread", "backend": "static"}, "cannot follow spread's own next_hop"),
        ({"protocol": "meddling", "backend": "static"}, "own known_address"),
        ({"protocol": "betweenness", "landmarks": "pinned"}, "ranks its own landmarks"),
        ({"protocol": "hubs", "landmarks": "degree"}, "own rule for landmarks"),
        ({"protocol": "picky", "forgetful": True}, "leave one of them out"),
        ({"protocol": "spread", "forgetful": True}, "no ways to choose from"),
        ({"protocol": "spread", "datapath": "p4"}, "chooses its next hops in Python"),
        ({"protocol": "spread", "datapath": "ebpf"}, "chooses its next hops in Python"),
    ],
)
def test_what_cannot_follow_a_variant_refuses_it(options, words):
    with pytest.raises(InputError, match=words):
        measure_stretch("ring:4", **options)


def test_mistakes_in_a_variant_are_named():
    with pytest.raises(InputError, match="only the commands and experiments"):
        DiscoSwitch("s1", protocol="betweenness")
    with pytest.raises(TypeError, match=r"Bad\.keeps must take route, settings"):
        type("Bad", (DiscoVariant,), {"keeps": lambda self, route, settings: True})
    register_protocol("bad", type("Bad", (DiscoVariant,), {"rank_routers": lambda graph: [1]}))
    with pytest.raises(InputError, match="dict of routers' scores"):
        measure_stretch("ring:4", protocol="bad", backend="static")
    register_protocol("bad", type("Bad", (DiscoVariant,), {"next_hop": lambda *_: 1}))
    with pytest.warns(UserWarning, match="no bound"), pytest.raises(TypeError, match="of its ways"):
        measure_stretch("ring:4", protocol="bad", backend="simulate")


def domains(*links):
    nodes = {end: Node(end) for ends, _ in links for end in ends}
    return Topology("domains", nodes, [Link(*ends, relation=kind) for ends, kind in links])


@pytest.mark.parametrize(
    ("path", "free"),
    [
        ("cabd", True),
        ("dbac", True),
        ("acsd", False),
        ("abe", False),
        ("cac", True),
        ("scab", True),
    ],
)
def test_a_valley_free_path_climbs_crosses_once_and_descends(path, free):
    links = [("ac", "provider"), ("db", "customer"), ("ab", "peer"), ("be", "peer")]
    assert valley_test(domains(*links, ("cs", "sibling"), ("sd", "customer")))(path) == free


@pytest.mark.parametrize(
    "options", [{"backend": "static"}, {"backend": "simulate", "protocol": "dv"}]
)
def test_stretch_counts_the_paths_through_a_customer(options):
    with pytest.warns(UserWarning, match="stretch counts those that do"):
        result = measure_stretch(domains(("ac", "provider"), ("bc", "provider")), **options)
    assert result["summary"]["not_valley_free"] == {"first": 1 / 3, "later": 1 / 3}
    assert {r["src"] + r["dst"] for r in result["pairs"] if not r["later_valley_free"]} == {
        "ab",
        "ba",
    }


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*under 1")
def test_the_frontier_has_a_point_for_every_choice(tmp_path):
    small = {"topologies": ["gnm:64"], "seeds": [1]}
    runs = run_experiment(replace(frontier.experiments(False)[0], **small), tmp_path)
    worst = {run["experiment"]["label"]: run["summary"]["first"]["max"] for run in runs}
    assert (len(worst), worst["path-vector"]) == (12, 1)
    assert worst["first_stretch=3"] <= 3
    page = write_report(tmp_path).read_text()
    assert all(words in page for words in ("Frontier on gnm:64", "vicinity=0.5", 'alt="frontier"'))
