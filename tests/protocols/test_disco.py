"""Whole networks, in the simulator, held to the oracle and to the paper's bounds."""

import math
from statistics import fmean

import networkx as nx
import pytest
from hypothesis import Phase, given, settings, strategies as st

from disco_mn import InputError, RunError, measure_stretch
from disco_mn.backends import running
from disco_mn.backends.setup import prepare
from disco_mn.protocols.disco import sizes
from disco_mn.protocols.disco.database import LIFETIME, REFRESH
from disco_mn.protocols.disco.flows import EXPIRE_AFTER, RENEW_AFTER
from disco_mn.protocols.disco.group import BINDING_LIFETIME
from disco_mn.protocols.shared.vector import Vector
from disco_mn.router.calls import Router
from disco_mn.wire.frames import FALLBACK, Kind, Mode, Packet
from disco_mn.wire.labels import Route
from disco_mn.wire.names import host_name, router_name
from tests.oracle import (
    all_pairs,
    as_graph,
    check_bounds,
    check_names,
    check_tables,
    connected_graphs,
    simulate,
    stretches,
    with_unlucky_names,
)


def converged(spec, protocol="disco", **options):
    graph = as_graph(spec)
    network = simulate(graph, protocol, **options)
    network.converge()
    return network, graph


@pytest.mark.slow
@settings(max_examples=60, phases=[Phase.generate])
@given(connected_graphs(), st.integers(0, 1000), st.sampled_from([1, 3]))
def test_any_graph_converges_to_dijkstra_within_the_bounds(graph, seed, fingers):
    network = simulate(graph, seed=seed, fingers=fingers)
    network.converge()
    check_names(check_tables(network, graph))
    check_bounds(stretches(network, graph, all_pairs(graph)))


@pytest.mark.slow
@pytest.mark.parametrize("protocol", ["disco", "nddisco", "path-vector"])
@pytest.mark.parametrize(
    "spec",
    ["line:1", "line:2", "line:3", "ring:3", "ring:48", "star:40", "tree:40", "geometric:48"],
)
def test_shapes(spec, protocol):
    network, graph = converged(spec, protocol)
    tables = check_tables(network, graph)
    found = stretches(network, graph, all_pairs(graph))
    if protocol == "path-vector":
        assert all(first == later == 1 for first, later, _ in found)
    else:
        check_names(tables)
        check_bounds(found, 7 if protocol == "disco" else math.inf)


@pytest.mark.slow
def test_hosts_keep_the_bounds():
    graph = as_graph("geometric:80")
    network = simulate(graph)
    homes = {host_name(f"10.0.{i}.{node}"): node for node in graph for i in range(int(node) % 3)}
    for name, node in homes.items():
        network.attach(name, node, print)
    network.converge()
    check_names(check_tables(network, graph))
    flows = [(a, name, b) for a in list(graph)[::4] for name, b in homes.items() if a != b]
    found = stretches(network, graph, flows)
    check_bounds(found)
    assert not any(fell_back for _, _, fell_back in found)


def two_sites():
    graph = nx.disjoint_union(nx.path_graph(22), nx.path_graph(6))
    graph.add_edge(21, 22, weight=1000)
    return with_unlucky_names(graph, 6)


def test_a_router_takes_on_a_group_that_its_vicinity_lacks():
    network = simulate(graph := two_sites())
    network.converge()
    check_names(tables := check_tables(network, graph))
    assert sum(table["taken_on"] == [1] for table in tables.values()) == 22
    check_bounds(found := stretches(network, graph, all_pairs(graph)))
    assert not any(fell_back for _, _, fell_back in found)


def test_a_group_of_hosts_alone_is_taken_on_too():
    network = simulate(graph := with_unlucky_names(as_graph("ring:30"), 0))
    homes = {host_name(f"10.0.0.{at}"): node for at, node in enumerate(graph)}
    for name, node in homes.items():
        network.attach(name, node, print)
    network.converge()
    check_names(check_tables(network, graph))
    flows = [(a, name, b) for a in graph for name, b in homes.items() if a != b]
    assert not any(fell_back for _, _, fell_back in stretches(network, graph, flows))


def test_groups_grow_in_number_with_the_hosts():
    network, graph = converged("gnm:40")

    def bits():
        network.converge()
        check_names(tables := check_tables(network, graph))
        return {table["group_bits"] for table in tables.values()}

    assert bits() == {1}
    for number in range(400):
        network.add_host(f"h{number}", str(number % 40))
    assert bits() == {2}


def test_the_radius_spares_a_router_offers_that_it_would_not_keep(monkeypatch):
    def offers_and_tables():
        network, graph = converged("gnm:150", "nddisco")
        tables = {node: table["routes"] for node, table in check_tables(network, graph).items()}
        return sum(network.ask_all(Router.control_state).values()), tables

    offers, tables = offers_and_tables()
    monkeypatch.setattr(Vector, "_tell_radius", lambda *_: None)
    offers_without, tables_without = offers_and_tables()
    assert tables == tables_without
    assert offers < 0.8 * offers_without


def test_a_simulated_router_refuses_more_hosts_than_a_live_one_takes():
    network = simulate(as_graph("line:2"), "path-vector")
    network.routers["0"].hosts.update(dict.fromkeys(range(1, 2048), print))
    network.add_host("last", "0")
    with pytest.raises(InputError, match="already has 2,048 hosts"):
        network.add_host("too many", "0")
    network.converge()
    assert network.ask("1", Router.state)["hosts"] == 2048


def test_more_hosts_than_fit_one_frame_are_announced_in_fragments():
    network, _ = converged("line:3", "path-vector")
    for number in range(600):
        network.attach(number + 1, "0", print)
    network.converge()
    assert network.ask("2", Router.state)["hosts"] == 600


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_converges_over_lossy_links(seed):
    graph = as_graph("gnm:40", seed)
    network = simulate(graph, shaping={"loss": 0.15, "delay": 0.005}, seed=seed)
    network.converge()
    check_names(check_tables(network, graph))
    assert sum(c.get("retransmissions", 0) for c in network.ask_all(Router.counts).values()) > 0


@pytest.mark.slow
@pytest.mark.parametrize(
    ("spec", "links"), [("line:100", {"delay": "300 ms"}), ("gnm:50", {"loss": "20%"})]
)
def test_long_and_lossy_paths_converge_within_the_default_timeout(spec, links):
    with running.converged(prepare(spec, backend="simulate", **links)) as (network, _):
        check_names(check_tables(network, as_graph(spec)))


@pytest.mark.slow
def test_routers_without_a_landmark_nearby_promote_as_few_as_the_rule_allows(monkeypatch):
    monkeypatch.setattr("disco_mn.protocols.disco.landmarks.landmark_probability", lambda n: 0)
    network, graph = converged("ring:100")
    tables = check_tables(network, graph)
    promoted = set()
    for table in sorted(tables.values(), key=lambda table: table["name"]):
        if not promoted.intersection(table["vicinity"]):
            promoted.add(table["name"])
    assert tables["0"]["landmarks"] == sorted(promoted)
    check_bounds(stretches(network, graph, all_pairs(graph)[::7]))


def test_landmark_status_flips_only_after_a_factor_of_two():
    network, _ = converged("line:1")
    landmarks = network.routers["0"].protocol.landmarks
    network.routers["0"].protocol.census.cold = False
    landmarks._draw, flips_at = sizes.landmark_probability(100) + 1e-9, 100

    def drawn_after(n):
        network.wait(10)
        landmarks.set_estimate(n)
        return landmarks.role.name == "DRAWN"

    assert drawn_after(flips_at - 1)
    assert drawn_after(2 * flips_at - 3)
    assert not drawn_after(2 * flips_at)


def test_sizes_match_the_router_map():
    assert sizes.vicinity_size(192_244) == 1837
    assert sizes.group_bits(192_244) == 6
    assert [sizes.group_bits(n) for n in (1, 2, 16, 1024)] == [0, 0, 1, 3]


@pytest.mark.slow
def test_each_shortcut_helps():
    means = {}
    for shortcut in ("none", "to-destination", "shorter-of-both", "no-path-knowledge"):
        network, graph = converged("gnm:100", shortcut=shortcut)
        found = stretches(network, graph, all_pairs(graph)[::9])
        check_bounds(found)
        means[shortcut] = fmean(later for _, later, _ in found)
    assert means["none"] > means["to-destination"] > means["no-path-knowledge"] > 1
    assert means["none"] > means["shorter-of-both"] > means["no-path-knowledge"]


@pytest.mark.slow
def test_database_is_the_counted_fallback():
    network, graph = converged("ring:60")
    for router in network.routers.values():
        router.protocol.group.names.clear()
    found = stretches(network, graph, all_pairs(graph)[::5])
    counted = sum(c.get("fallbacks", 0) for c in network.ask_all(Router.counts).values())
    assert counted == sum(fell_back for _, _, fell_back in found) > 0


def test_unknown_name_is_dropped_with_its_reason():
    network, _ = converged("ring:30")
    [trace] = network.trace([("0", host_name("10.9.9.9"))], first=True)
    assert trace.hops[-1].cause == "drop.unknown-name"


def test_stale_route_is_noticed_reported_and_resolved_anew():
    network, _ = converged("ring:60", shortcut="shorter-of-both")
    source = network.routers["0"].protocol
    target = next(
        router_name(str(n)) for n in range(25, 60) if router_name(str(n)) not in source.vector.ports
    )
    network.trace([("0", target)], first=True)
    network.converge()
    source.flows._flows[target].trail = Route(0, 2)
    [salvaged] = network.trace([("0", target)])
    assert salvaged.delivered
    assert salvaged.fallback
    network.converge()
    assert source.counters["stale_reports"] == 1
    assert not network.trace([("0", target)])[0].fallback


def test_hop_limit_ends_a_frame():
    network, _ = converged("line:5", "path-vector")
    network.routers["0"].protocol.forward(Packet(Kind.IPV4, router_name("4"), 1, b"", hop_limit=2))
    network.wait(1)
    assert network.ask("2", Router.counts)["drop.hop-limit"] == 1


def test_soft_state_lasts_and_an_idle_network_stays_converged():
    network, graph = converged("grid:5x6", hello=100)
    before = network.ask_all(Router.status)
    network.wait(2 * BINDING_LIFETIME)
    assert network.ask_all(Router.status) == before
    check_names(check_tables(network, graph))


def test_a_dead_routers_name_lapses_from_the_database_and_then_from_its_group():
    network, _ = converged("ring:20", hello=100)
    tables = network.ask_all(Router.tables)
    dead = next(node for node, table in tables.items() if table["role"] == "ordinary")
    network.set_router(dead, "stopped")
    held = []
    for seconds in (1, LIFETIME + REFRESH, BINDING_LIFETIME):
        network.wait(seconds)
        tables = network.ask_all(Router.tables).values()
        held.append(
            [any(router_name(dead) in t[key] for t in tables) for key in ("database", "group")]
        )
    assert held == [[True, True], [False, True], [False, False]]


def test_a_flow_in_use_finds_a_better_route_and_an_idle_one_lapses():
    network, _ = converged("line:40", shortcut="path-knowledge")
    network.add_link("2", "6", 1)  # It takes its labels now, so that the flow's stay valid.
    network.set_link("2", "6", "down")
    network.converge()
    routes = network.ask("0", Router.tables)["routes"]
    target = next(n for n in map(str, range(39, 0, -1)) if router_name(n) not in routes)

    def hops():
        [trace] = network.trace([("0", router_name(target))])
        network.converge()
        return len(trace.path) - 1

    assert hops() >= hops() == int(target)
    network.set_link("2", "6", "up")
    network.wait(RENEW_AFTER + 1)
    assert hops() == int(target) > hops() == int(target) - 3
    network.wait(2 * EXPIRE_AFTER + 1)
    assert network.ask("0", Router.tables)["flows"] == 0


def test_more_fingers_bring_bindings_in_fewer_hops():
    results = (measure_stretch("gnm:100", backend="simulate", fingers=n, pairs=1) for n in (1, 3))
    one, three = (result["summary"]["overlay_hops"]["mean"] for result in results)
    assert three < one < 50 / 3 / 2  # Successors alone take a third of a group of 50.


def test_many_hosts_make_more_landmarks():
    network, _ = converged("gnm:12", "nddisco")
    drawn = []
    for names in (range(0), range(1, 2000)):
        network.routers["0"].hosts.update(dict.fromkeys(names, print))
        network.routers["0"].announce_hosts()
        network.converge()
        drawn.append(sum(t["role"] == "drawn" for t in network.ask_all(Router.tables).values()))
    assert drawn[0] < drawn[1] == 12


def test_a_landmark_whose_labels_do_not_fit_a_header_does_not_count(monkeypatch):
    monkeypatch.setattr("disco_mn.protocols.disco.landmarks.MAX_ROUTE_BITS", 2)
    network, _ = converged("line:30", landmarks="pinned")
    assert {router.protocol.address.route.length for router in network.routers.values()} == {
        0,
        1,
        2,
    }


def test_a_packet_is_salvaged_only_once():
    network, _ = converged("ring:60")
    source = network.routers["0"].protocol
    for flags in (0, FALLBACK):
        lost = Packet(Kind.IPV4, router_name("30"), 1, b"", 99, Mode.EXPLICIT, flags)
        source.forward(lost)
    assert (source.counters["fallbacks"], source.counters["drop.stale-address"]) == (1, 1)


def test_a_network_that_cannot_converge_says_what_is_missing():
    network = simulate(nx.path_graph(["a", "b"]), shaping={"loss": 0.99999})
    with pytest.raises(RunError, match="after 3 s: a waits for a hello from b"):
        network.converge(timeout=3)


@pytest.mark.slow
def test_same_seed_same_result():
    one, again, other = (
        measure_stretch("ring:20", backend="simulate", seed=seed, loss="5%") for seed in (1, 1, 2)
    )
    assert (one["pairs"], one["counters"]) == (again["pairs"], again["counters"])
    assert one["routers"] != other["routers"]


@pytest.mark.slow
def test_the_papers_1024_nodes():
    """Other tests hold the simulator equal to this model; benchmarks/release.py, at this size."""
    result = measure_stretch("gnm:1024", backend="static", pairs=1000)
    summary = result["summary"]
    assert summary["delivered"] == 1
    assert summary["fallbacks"] == 0
    assert summary["later"]["mean"] == pytest.approx(1.10, abs=0.03)
    assert summary["later"]["max"] <= 3
    assert summary["first"]["max"] <= 7
    assert summary["state"]["max"] < 512
