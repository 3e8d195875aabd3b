"""ROFL within a domain and VRR, and the ring arithmetic that they share."""

from collections import Counter

import networkx as nx
import pytest
from hypothesis import Phase, given, settings, strategies as st

from disco_mn import measure_stretch
from disco_mn.measures.membership import Membership
from disco_mn.protocols.rofl import keys, protocol
from disco_mn.protocols.rofl.records import Join
from disco_mn.protocols.shared.ring import Ring
from disco_mn.router.calls import Router
from disco_mn.wire.names import host_name, router_name
from tests.oracle import (
    all_pairs,
    as_graph,
    check_greedy,
    check_ring,
    connected_graphs,
    ring_id,
    simulate,
    stretches,
)

BOTH = pytest.mark.parametrize("name", ["rofl", "vrr"])
names = st.sampled_from([0, 1, 2, 5, 2**63, 2**64 - 2, 2**64 - 1]) | st.integers(0, 2**64 - 1)


def with_hosts(spec, count, name="rofl", **options):
    graph = as_graph(spec)
    net = simulate(graph, name, **options)
    for number in range(count):
        net.add_host(f"h{number}", list(graph)[7 * number % len(graph)])
    net.converge()
    return net, graph


def to_hosts(net, graph):
    return [(a, h.name, h.router) for a in graph for h in net.hosts.values() if a != h.router]


def counted(net, counter):
    return sum(counts.get(counter, 0) for counts in net.ask_all(Router.counts).values())


@given(st.sets(names, min_size=1, max_size=9), names, st.integers(1, 3))
def test_ring_arithmetic(members, key, side):
    ring = Ring(members)
    after = sorted(members, key=lambda m: (m - key) % 2**64)
    before = sorted(members, key=lambda m: (key - m) % 2**64)
    assert (ring.at_or_after(key), ring.at_or_before(key)) == (after[0], before[0])
    others = [[m for m in order if m != key] for order in (after, before)]
    assert ring.around(key, side) == {*others[0][:side], *others[1][:side]}

    def apart(m):
        return min((m - key) % 2**64, (key - m) % 2**64)

    assert apart(ring.nearest(key)) == min(map(apart, members))
    assert apart(ring.nearest(key, but=key)) == min(map(apart, others[0]), default=0)


@BOTH
@settings(max_examples=15, phases=[Phase.generate])
@given(graph=connected_graphs(), seed=st.integers(0, 99))
def test_any_graph_forms_one_ring_and_delivers(name, graph, seed):
    net = simulate(graph, name, seed=seed)
    for number in range(5):
        net.add_host(f"h{number}", str(seed * number % len(graph)))
    net.converge()
    check_ring(net, graph)
    stretches(net, graph, all_pairs(graph) + to_hosts(net, graph))


@BOTH
def test_a_partition_makes_two_rings_and_its_end_makes_one(name):
    net, graph = with_hosts("ring:30", 30, name)
    cut = [("0", "29"), ("14", "15")]
    for state, parts in (("down", 2), ("up", 1)):
        for ends in cut:
            net.set_link(*ends, state)
        net.converge()
        alive = nx.restricted_view(graph, [], cut if state == "down" else [])
        assert nx.number_connected_components(alive) == parts
        for part in nx.connected_components(alive):
            check_ring(net, part)


@BOTH
def test_a_name_that_nobody_has_is_dropped_not_looped(name):
    net, _ = with_hosts("grid:4x4", 5, name)
    [trace] = net.trace([("0", host_name("10.9.9.9"))])
    assert trace.hops[-1].cause == "drop.unknown-name"


@BOTH
def test_every_hop_is_the_greedy_one(name):
    net = simulate(graph := as_graph("geometric:40"), name)
    net.converge()
    check_greedy(net, graph, name)


def test_a_cache_lets_go_of_hosts_that_leave_and_routers_that_stop():
    net, _ = with_hosts("line:7", 30)

    def cached():
        net.converge()
        return Counter(seat for t in net.ask_all(Router.tables).values() for seat in t["cache"])

    seats = {name: (ring_id(h.name, 0), router_name(h.router)) for name, h in net.hosts.items()}
    before = cached()
    host = max(seats, key=lambda name: before[seats[name]])
    net.remove_host(host)
    assert cached()[seats[host]] < before[seats[host]]
    assert any(router == router_name("0") for _, router in cached())
    net.set_router("0", "stopped")
    assert not any(router == router_name("0") for _, router in cached())


def test_membership_counts_a_probe_that_is_lost(monkeypatch):
    monkeypatch.setattr(protocol.Rofl, "launch", lambda _, packet: setattr(packet, "hop_limit", 0))
    result = Membership.plan("line:3", protocol="rofl", hosts=3, pairs=5, samples=1).run()
    assert result["summary"]["delivered"] == 0


def test_running_vrr_is_like_the_static_model():
    running, static = (
        measure_stretch("gnm:200", protocol="vrr", backend=backend)["summary"]
        for backend in ("simulate", "static")
    )
    for key in ("later", "state"):
        assert running[key]["mean"] == pytest.approx(static[key]["mean"], rel=0.25)


def test_an_id_is_the_hash_of_its_key():
    proof = keys.prove("0/", host_name("10.0.0.1"), 7, False)
    member = keys.id_of_name("0/", host_name("10.0.0.1"))
    assert member == ring_id(host_name("10.0.0.1"), 0)
    assert keys.is_proven(member, 7, False, proof)
    assert not keys.is_proven(member, 8, False, proof)  # Replayed by another router.
    assert not keys.is_proven(member, 7, True, proof)
    assert not keys.is_proven(member, 7, False, proof._replace(key=b"short"))


@pytest.mark.parametrize("forgery", ["another key", "the right key, another's signature"])
def test_a_join_with_the_wrong_key_is_refused(forgery, monkeypatch):
    net, _ = with_hosts("grid:4x4", 4)
    victim = net.hosts["h1"]

    def forge(secret, name, router, ephemeral):
        forged = keys.prove("not the secret", name, router, ephemeral)
        real = keys.prove(secret, name, router, ephemeral)
        return forged if forgery == "another key" else forged._replace(key=real.key)

    monkeypatch.setattr(protocol, "prove", forge)
    net.attach(victim.name, "15", id)
    net.wait(3)
    assert counted(net, "drop.bad-key") > 0
    assert "joins to be accepted" in str(net.missing()["15"])
    for table in net.ask_all(Router.tables).values():
        seat = (ring_id(victim.name, 0), router_name("15"))
        assert seat not in [*table["pointers"], *table["cache"]]


def test_the_cache_is_bounded_and_shortens_paths():
    means = []
    for size in (0, 4, 1000):
        net, graph = with_hosts("barabasi:30", 90, cache=size)
        most = max(state["cache"] for state in net.ask_all(Router.state).values())
        assert most == size or 4 < most < size
        found = stretches(net, graph, to_hosts(net, graph)[::9])
        means.append(sum(first for first, _, _ in found) / len(found))
    assert means[0] > means[1] > means[2]


def test_a_stale_cached_pointer_is_routed_round_and_torn_down():
    net, graph = with_hosts("grid:5x5", 10)
    host = net.hosts["h1"]
    net.routers["24"].protocol.cache.add(ring_id(host.name, 0), router_name("20"))
    [(_, _, fell_back)] = stretches(net, graph, [("24", host.name, host.router)])
    assert fell_back
    assert not net.trace([("24", host.name)])[0].fallback


def test_ephemeral_hosts_are_known_to_their_predecessors_alone():
    net, graph = with_hosts("grid:4x4", 12, ephemeral=True)
    check_ring(net, graph)
    stretches(net, graph, to_hosts(net, graph))
    routers = {ring_id(router_name(node), 0): node for node in graph}
    tables = net.ask_all(Router.tables)
    for host in net.hosts.values():
        member = ring_id(host.name, 0)
        predecessor = routers[min(routers, key=lambda r, m=member: (m - r) % 2**64)]
        knowing = {
            n for n, t in tables.items() if member in [*dict(t["pointers"]), *dict(t["cache"])]
        }
        assert knowing == {predecessor} - {host.router}


def test_the_cap_keeps_out_late_ids_and_says_so():
    net, _ = with_hosts("line:3", 0, max_ids=3)
    for number in range(3):
        net.add_host(f"h{number}", "0")
        net.converge()
    traces = net.trace([("2", host.name) for host in net.hosts.values()])
    assert [trace.delivered for trace in traces] == [True, True, False]
    assert "over max_ids" in net.ask("0", Router.log)[-1][1]


def test_peers_refuse_a_router_that_claims_more_than_the_cap():
    net, _ = with_hosts("line:2", 0, max_ids=2)
    cheat, target = net.routers["0"].protocol, net.routers["1"].protocol
    for name in range(1, 5):
        proof = keys.prove("0/", name, cheat.me, False)
        cheat.courier.post(
            target.me, name, Join(ring_id(name, 0), target.member, 1, 0, *proof, (), ())
        )
    net.wait(1)
    assert target.counters["drop.id-cap"] == 3


def test_anycast_reaches_one_holder_and_outlives_it():
    net, graph = with_hosts("grid:5x5", 10)
    service, holders = host_name("10.9.9.9"), {"0", "12", "24"}
    for node in holders:
        net.attach(service, node, id)
    for leaving in sorted(holders):
        net.converge()
        traces = net.trace([(node, service) for node in graph])
        assert all(trace.delivered for trace in traces)
        assert {trace.path[-1] for trace in traces} == holders
        holders.remove(leaving)
        del net.routers[leaving].hosts[service]
        net.routers[leaving].announce_hosts()


@pytest.mark.parametrize("name", ["rofl", "vrr", "disco"])
def test_membership_measures_joins_and_repairs(name):
    result = Membership.plan("grid:4x4", protocol=name, hosts=40, pairs=50, samples=2).run()
    summary = result["summary"]
    assert (summary["delivered"], len(result["changes"])) == (1, 12)
    assert 0 < summary["host_join"]["mean"] < summary["router_join"]["mean"]
