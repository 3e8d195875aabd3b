"""RDVRP, distance vector, and the links that they are measured on."""

from collections import Counter

import networkx as nx
import pytest
from mininet.link import TCLink
from mininet.topo import Topo

from disco_mn import measure_throughput
from disco_mn.protocols.shared.fifo import Fifo
from disco_mn.router.calls import Router
from disco_mn.wire.frames import Kind, Packet
from disco_mn.wire.names import router_name
from tests.emulation import network, round_trips
from tests.oracle import all_pairs, as_graph, check_tables, simulate, stretches

CEILING = 1.5 * 512 / (512 + 28 + 14 + 32 + 14)


def goodput(protocol, backend="simulate", **options):
    options = {"interval": "1 ms", "seconds": 2} | options
    return measure_throughput("nsfnet", backend=backend, protocol=protocol, **options)


@pytest.mark.parametrize(("protocol", "options"), [("dv", {}), ("rdvrp", {"k": 0})])
def test_without_detours_paths_are_shortest(protocol, options):
    graph = as_graph("geometric:30")
    fleet = simulate(graph, protocol, **options)
    fleet.converge()
    check_tables(fleet, graph)
    assert {found[:2] for found in stretches(fleet, graph, all_pairs(graph))} == {(1, 1)}


@pytest.mark.parametrize(("k", "expected_k"), [(None, 2), (1, 1), (3, 3)])
def test_intermediates_are_drawn_evenly_from_within_k_hops(k, expected_k):
    graph = as_graph("nsfnet")
    fleet = simulate(graph, "rdvrp", k=k)
    fleet.converge()
    source, drawn = fleet.routers["1"].protocol, Counter()
    for _ in range(3000):
        source.launch(packet := Packet(Kind.IPV4, router_name("14"), source.me, b""))
        drawn[packet.landmark] += 1
    assert set(drawn) == set(map(router_name, nx.ego_graph(graph, "1", expected_k)))
    assert max(drawn.values()) < 1.5 * min(drawn.values())
    traces = fleet.trace([("1", router_name("14"))] * 50)
    assert all(trace.delivered for trace in traces)
    assert len({tuple(trace.path) for trace in traces}) > 1


def test_the_default_k_is_the_mean_distance_with_the_routers_own():
    fleet = simulate(graph := as_graph("nsfnet"), "rdvrp")
    fleet.converge()
    means = {node: sum(own.values()) // 14 for node, own in nx.shortest_path_length(graph)}
    assert {node: table["k"] for node, table in fleet.ask_all(Router.tables).items()} == means
    assert set(means.values()) == {1, 2}


def test_per_flow_keeps_a_flow_on_one_path_and_spreads_flows():
    one = goodput("rdvrp", per_flow=True, flows=[("1", "14")])
    assert one["summary"]["mbit_s"] == pytest.approx(CEILING, rel=0.03)
    many = goodput("rdvrp", per_flow=True, flows=[("1", "14")] * 8)
    assert many["summary"]["mbit_s"] > 1.5 * CEILING


@pytest.mark.parametrize("ends", [{}, {"sources": [2, 4, 5], "sinks": [9, 12, 13]}])
@pytest.mark.parametrize("connections", [1, 14])
def test_adaptive_keeps_up_with_the_better_of_the_two(ends, connections):
    dv, plain, adaptive = (
        goodput(protocol, connections=connections, **ends, **options)["summary"]["mbit_s"]
        for protocol, options in (("dv", {}), ("rdvrp", {}), ("rdvrp", {"adaptive": True}))
    )
    assert adaptive >= 0.95 * max(dv, plain)


def test_adaptive_takes_no_detour_without_congestion():
    result = goodput("rdvrp", adaptive=True, interval="10 ms", connections=2)
    assert "detours" not in result["counters"]
    assert result["summary"]["loss"] == 0


def test_fifo_frees_room_a_whole_frame_at_a_time():
    fifo = Fifo(rate=8000, limit=2000)
    assert [fifo.add(1000, 0) for _ in range(4)] == [1, 2, 3, None]
    assert (fifo.fits(1, 0.9), fifo.fits(1000, 1.0)) == (False, True)


@pytest.mark.parametrize(
    "backend", ["simulate", pytest.param("emulate", marks=pytest.mark.emulation)]
)
def test_a_flood_is_held_to_the_rate_and_costs_no_neighbour(backend):
    result = goodput("dv", backend, flows=[("1", "2")], hello=0.1)
    assert CEILING / 2 < result["summary"]["mbit_s"] < CEILING * 1.02
    assert result["counters"]["drop.queue-full"] > 500
    assert "neighbours_lost" not in result["counters"]
    busiest = max(result["link_load"], key=lambda link: link["utilisation"])
    assert (busiest["src"], busiest["dst"]) == ("1", "2")
    methods = {"simulated"} if backend == "simulate" else {"netem", "delay line"}
    assert result["links"]["delay_and_loss_by"] in methods


@pytest.mark.emulation
def test_emulated_loss():
    result = measure_throughput("line:2", interval="1 ms", seconds=2, loss="10%")
    assert result["summary"]["loss"] == pytest.approx(0.1, abs=0.04)


@pytest.mark.emulation
def test_stock_tclink_delays_with_or_without_netem():
    topo = Topo()
    topo.addLink(topo.addSwitch("s1"), topo.addSwitch("s2"), delay="20ms")
    topo.addLink(topo.addHost("h1"), "s1", delay="5ms")
    topo.addLink(topo.addHost("h2"), "s2")
    with network(topo, {"link": TCLink}) as net:
        assert min(round_trips(net["h1"], "10.0.0.2")) >= 49
