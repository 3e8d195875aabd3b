"""Once convergence is declared, nothing more changes."""

from random import Random

import networkx as nx
import pytest
from hypothesis import Phase, given, settings, strategies as st

from disco_mn.protocols.base import Status
from disco_mn.protocols.disco.records import Release
from disco_mn.router.calls import Router
from disco_mn.router.convergence import Convergence
from disco_mn.wire.names import router_name
from tests.oracle import as_graph, simulate
from tests.protocols.test_one_answer import random_graph, with_uneven_delays

KEPT = ("n", "role", "landmarks", "vicinity", "address", "routes", "group_bits", "taken_on", "ring")


def parts(net):
    graph = nx.empty_graph(net.running())
    graph.add_edges_from(
        (a, b) for a, ports in net.expected_ports().items() for b in ports.values()
    )
    return list(nx.connected_components(graph))


def snapshot(net):
    """All that routers know, less the names that they cannot reach, which lapse in their time."""
    tables, found = net.ask_all(Router.tables), {}
    for part in parts(net):
        alive = {name for node in part for name in net.routers[node].protocol.residents}
        for node in part:
            router = net.routers[node].protocol
            found |= {(node, key): tables[node].get(key) for key in KEPT}
            for key in tables[node].keys() & {"group", "database"}:
                store = getattr(router, key)
                found[node, key] = {
                    n: store.look_up(n) for n in alive.intersection(tables[node][key])
                }
    return found


def make_fault(net, graph, random):
    root = min(net.running() or graph, key=router_name)
    node = random.choice([root, *random.sample(list(graph), 2)])
    other = random.choice(list(graph[node]))
    match random.choice(["router", "router", "link", "link", "mend", "host"]):
        case "router":
            net.set_router(node, random.choice(["killed", "killed", "stopped"]))
        case "link":
            net.set_link(node, other, random.choice(["silent", "silent", "down"]))
        case "mend":
            net.set_router(min(graph, key=lambda n: n in net.running()), "running")
            for ends in graph.edges:
                net.set_link(*ends, "up")
        case "host":
            net.move_host(random.choice(list(net.hosts)), node)


def check_nothing_changes(protocol, n, seed):
    random = Random(seed)
    graph = random_graph(n, random)
    graph = with_uneven_delays(graph, random) if random.random() < 0.5 else graph
    net = simulate(graph, protocol, seed=seed)
    for number in range(4):
        net.add_host(f"h{number}", random.choice(list(graph)))
    for faults in (0, 1, 1, 3):
        for _ in range(faults):
            make_fault(net, graph, random)
            net.wait(random.choice([0, 0, 0.02, 2, 14]))
        net.converge(300)
        declared, at = snapshot(net), net.now()
        for pause in (0.01, 0.09, 0.4, 0.5, 1, 3, 5, 10, 20, 20):
            net.wait(pause)
            changed = [key for key, value in snapshot(net).items() if value != declared[key]]
            assert not changed, f"{net.now() - at:.2f} s after convergence"
        # The log also shows what has changed and changed back.
        logs = net.ask_all(Router.log).values()
        assert not [text for log in logs for when, text in log if when > at and "is now" in text]


@pytest.mark.slow
@settings(max_examples=30, phases=[Phase.generate])
@given(
    st.sampled_from(["disco", "disco", "disco", "nddisco", "s4", "path-vector", "rofl", "vrr"]),
    st.sampled_from([5, 16, 17, 18, 33]),
    st.integers(0, 10**6),
)
def test_nothing_changes_for_a_minute_after_convergence(protocol, n, seed):
    check_nothing_changes(protocol, n, seed)


def test_a_router_that_has_yet_to_report_to_a_new_root_has_not_converged():
    net = simulate(as_graph("grid:4x4"))
    net.add_router("dead")
    net.set_router("dead", "killed")
    net.converge()
    net.set_router(min(net.running(), key=router_name), "stopped")
    net.add_link("0", "dead", 1)  # It waits some seconds for an answer before it counts.
    net.converge()
    assert {table["n"] for table in net.ask_all(Router.tables).values()} == {15}


def test_what_was_excused_is_awaited_again_when_its_landmark_is_back():
    net = simulate(as_graph("line:9"))
    net.converge()
    router = next(r.protocol for r in net.routers.values() if not r.protocol.landmarks.role)
    terms, waits = router._terms, []
    router.courier.post(min(terms), 7, Release(7))
    for known in ({}, terms):
        router.leases.locate(known, router.address)
        waits.append(len(router.courier.pending()))
    assert waits == [0, 1]


def test_it_takes_two_idle_surveys_with_nothing_sent_between_them():
    test, verdicts = Convergence(), []
    for status in ([], 1), ([], 2), ([], 2), (["a route"], 2), ([], 2), ([], 2):
        test.add_survey({"a": {}}, {"a": Status(*status, [])})
        verdicts.append(test.converged)
    assert verdicts == [False, False, True, False, False, True]
