"""What routers need when nobody has wired or named them: introductions, claims, real Ethernet."""

import networkx as nx
import pytest
from hypothesis import given, settings, strategies as st

from disco_mn import measure_stretch
from disco_mn.backends.running import converged
from disco_mn.backends.setup import prepare
from disco_mn.protocols.shared.claims import PERIOD, Claims
from disco_mn.protocols.shared.clock import Clock
from disco_mn.protocols.shared.context import Context
from disco_mn.protocols.shared.introductions import LIFETIME, Introductions
from disco_mn.simulator.network import SimulatedRouter
from disco_mn.wire.names import router_name
from tests.wire.test_wire import damaged


class Radio:
    """Routers on one link, each of which hears only its neighbours in a graph."""

    def __init__(self, graph, terms=lambda node: {}, carries=2000):
        self.clock, self.graph, self.carries, self.sent = Clock(), graph, carries, []
        self.routers = {node: self._router(node, terms(node)) for node in graph}

    def _router(self, node, terms):
        def transmit(frame):
            self.sent.append(frame)
            for other in self.graph[node] if len(frame) - 14 <= self.carries else ():
                self.clock.call_at(self.clock.now + 0.001, self.routers[other].receive, frame)

        return Introductions(Context(str(node), 0, self.clock), node, terms, 1618, transmit, bool)


@settings(max_examples=30)
@given(st.integers(2, 7), st.integers(0, 999))
def test_neighbours_are_those_in_reach_with_equal_terms_and_both_ends_agree_on_sharing(n, seed):
    graph = nx.gnp_random_graph(n, 0.4, seed)
    radio = Radio(graph, lambda node: {"fingers": 3 if node % 3 == 0 else 1})
    radio.clock.run_until(0.1)
    for node, router in radio.routers.items():
        alike = [other for other in graph[node] if (other % 3 == 0) == (node % 3 == 0)]
        assert sorted(router.neighbours()) == sorted(router_name(str(other)) for other in alike)
        assert len(router.problems()) == graph.degree[node] - len(alike)
        assert router.is_shared() == (len(nx.node_connected_component(graph, node)) > 2)
    radio.sent.clear()
    radio.clock.run_until(20.1)
    assert len(radio.sent) == 10 * n
    assert max(map(len, radio.sent)) < 200
    graph.clear_edges()
    radio.clock.run_until(23 + LIFETIME)
    assert not any(router.neighbours() or router.problems() for router in radio.routers.values())


@pytest.mark.parametrize(("carries", "told"), [(1617, True), (1618, False)])
def test_a_link_that_loses_the_largest_frames_is_told_of_until_it_is_mended(carries, told):
    radio = Radio(nx.path_graph(2), carries=carries)
    radio.clock.run_until(11)
    assert bool(radio.routers[0].problems()) == told
    radio.carries = 1618
    radio.clock.run_until(14)
    assert not radio.routers[0].problems()


def introduction():
    radio = Radio(nx.path_graph(2), lambda node: {"fingers": 1})
    radio.clock.run_until(3)
    return radio.sent[-1]


@settings(max_examples=300)
@given(damaged(st.just(introduction())))
def test_a_damaged_introduction_stops_no_router(frame):
    radio = Radio(nx.path_graph(2), lambda node: {"fingers": 1})
    radio.routers[0].receive(frame)
    radio.clock.run_until(3 + LIFETIME)
    assert radio.routers[0].neighbours() == [router_name("1")]


def test_namesakes_find_each_other_across_routers_that_had_kept_silent():
    with converged(prepare("line:6", backend="simulate", protocol="dv")) as (network, _):
        protocols = [router.protocol for router in network.routers.values()]
        protocols[-1].context.name = "0"
        claims = [Claims(p.context, p.links, boot, bool) for boot, p in enumerate(protocols)]
        network.wait(2 * PERIOD)
        assert not any(each.names() for each in claims)
        claims[0].start()
        network.wait(2)
        assert [each.has_namesake() for each in claims] == [True, *[False] * 4, True]
        network.set_link("2", "3", "down")
        network.wait(4 * PERIOD)
        assert (claims[0].has_namesake(), claims[0].names()) == (False, ["1", "2"])


@pytest.mark.parametrize("protocol", ["disco", "vrr", "rofl"])
def test_a_network_cards_padding_changes_nothing(monkeypatch, protocol):
    expected = measure_stretch("gnm:24", backend="simulate", protocol=protocol)
    transmit = SimulatedRouter.transmit
    monkeypatch.setattr(
        SimulatedRouter,
        "transmit",
        lambda router, port, frame, control: transmit(
            router, port, frame.ljust(60, b"\0"), control
        ),
    )
    padded = measure_stretch("gnm:24", backend="simulate", protocol=protocol, timeout=60)
    assert padded["pairs"] == expected["pairs"]
    assert "drop.malformed" not in padded["convergence"]["counters"]
