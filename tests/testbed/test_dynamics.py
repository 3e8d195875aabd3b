"""Faults, churn and moving hosts."""

import math
import os
import random
import signal
import time

import networkx as nx
import pytest
from hypothesis import Phase, settings, strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, rule
from mininet.topolib import TorusTopo

from disco_mn import InputError, inspect_router, measure_faults, move_host, set_link, trace
from disco_mn.backends.running import converged
from disco_mn.backends.setup import prepare
from disco_mn.protocols.registry import option_names
from disco_mn.protocols.shared.announcements import Announce, Withdraw
from disco_mn.router.calls import Router
from disco_mn.simulator.wire import Wire
from disco_mn.testbed.processes.programs import running
from disco_mn.testbed.runs.network import tear_down
from disco_mn.topology.shaping import Shaping
from disco_mn.wire.frames import Kind
from disco_mn.wire.labels import Route
from disco_mn.wire.names import router_name
from tests.emulation import counters, network, pings, until, web_server
from tests.fuzzing import Fuzzer
from tests.oracle import (
    all_pairs,
    as_graph,
    check_bounds,
    check_names,
    check_ring,
    check_tables,
    connected_graphs,
    simulate,
    stretches,
    with_unlucky_names,
)

index = st.integers(0, 1000)
BOUNDS = {
    "disco": (7, 3),
    "nddisco": (math.inf, 3),
    "s4": (math.inf, 3),
    "path-vector": (1, 1),
    "dv": (1, 1),
}


def pick(items, at):
    items = sorted(items)
    return items[at % len(items)]


class Faults(RuleBasedStateMachine):
    """Random faults, some in quick succession, while a tenth of all control frames is lost."""

    protocols = ("disco", "disco", "nddisco", "s4", "path-vector", "dv")
    check = staticmethod(check_tables)

    @initialize(
        graph=connected_graphs(20) | connected_graphs(24, least=17),
        strays=st.none() | st.integers(0, 4),
        longest_delay=st.sampled_from([0, 0, 0.01, 0.2]),
        choice=index,
        seed=index,
        forgetful=st.booleans(),
    )
    def boot(self, graph, strays, longest_delay, choice, seed, forgetful):
        draw, send = random.Random(seed), Wire.send
        graph = graph if strays is None else with_unlucky_names(graph, strays)
        self.patch = pytest.MonkeyPatch()
        self.patch.setattr(
            Wire,
            "send",
            lambda w, f, control, c: (control and draw.random() < 0.1) or send(w, f, control, c),
        )
        protocol = self.protocols[choice % len(self.protocols)]
        options = {"forgetful": forgetful} if "forgetful" in option_names(protocol) else {}
        self.graph, self.net = graph, simulate(graph, protocol, seed=seed, **options)
        self.bounds, self.broken = BOUNDS.get(protocol, (math.inf, math.inf)), set()
        self.longest_delay = longest_delay
        for router in self.net.routers.values():
            for port in router.ports.values():
                port.wire.shaping = Shaping(delay=draw.uniform(0, longest_delay))
        for number in range(3):
            self.net.add_host(f"h{number}", pick(graph, seed + number))

    @rule(at=index, state=st.sampled_from(["up", "down", "silent"]))
    def change_link(self, at, state):
        if self.graph.edges:
            ends = frozenset(pick(self.graph.edges, at))
            self.net.set_link(*sorted(ends), state)
            self.broken = self.broken - {ends} if state == "up" else self.broken | {ends}

    @rule(at=index, seconds=st.sampled_from([0.05, 1, 5]))
    def silence_link_briefly(self, at, seconds):
        self.change_link(at, "silent")
        self.net.wait(seconds)
        self.change_link(at, "up")

    @rule(at=index, times=st.integers(2, 8), seconds=st.sampled_from([0.005, 0.1, 1]))
    def flap_link(self, at, times, seconds):
        for state in ("down", "up") * times:
            self.change_link(at, state)
            self.net.wait(seconds)

    @rule(at=index, state=st.sampled_from(["running", "stopped", "killed"]))
    def change_router(self, at, state):
        self.net.set_router(pick(self.graph, at), state)

    @rule(at=index)
    def restart_router(self, at):
        self.net.set_router(pick(self.graph, at), "killed")
        self.net.set_router(pick(self.graph, at), "running")

    @rule(a=index, b=index, cost=st.integers(1, 5), new=st.booleans())
    def grow(self, a, b, cost, new):
        a, b = pick(self.graph, a), str(len(self.graph)) if new else pick(self.graph, b)
        if new:
            self.net.add_router(b)
        if a != b and not self.graph.has_edge(a, b):
            self.graph.add_edge(a, b, weight=cost)
            self.net.add_link(a, b, cost)

    @rule(host=index, to=index)
    def move(self, host, to):
        self.net.move_host(pick(self.net.hosts, host), pick(self.graph, to))

    @rule(seconds=st.sampled_from([0.001, 0.02, 0.3, 3]), at=index)
    def run_with_traffic(self, seconds, at):
        for name in self.net.expected_ports():
            self.net.routers[name].protocol.send(router_name(pick(self.graph, at)), Kind.IPV4, b"")
        self.net.wait(seconds)

    @rule()
    def quiet_period(self):
        self.net.converge()
        # Flows renew their routes, and any frame in a loop runs out of hops.
        self.net.wait(6 + 300 * self.longest_delay)
        self.net.converge()
        forwarded = self.forwarded()
        self.net.wait(0.5)
        assert self.forwarded() == forwarded
        self.net.converge()  # Now and then, the loss takes four hellos in a row.
        alive = nx.Graph(self.graph.subgraph(self.net.expected_ports()))
        alive.remove_edges_from(map(tuple, self.broken))
        for part in map(alive.subgraph, nx.connected_components(alive)):
            self.check(self.net, part)
            hosts = [host for host in self.net.hosts.values() if host.router in part]
            flows = [(a, h.name, h.router) for a in part for h in hosts if a != h.router]
            check_bounds(stretches(self.net, part, all_pairs(part) + flows), *self.bounds)

    def forwarded(self):
        return sum(
            counts.get("forwarded", 0) for counts in self.net.ask_all(Router.counts).values()
        )

    def teardown(self):
        if hasattr(self, "net"):
            try:
                self.quiet_period()
            finally:
                self.patch.undo()


class RoflFaults(Faults):
    protocols, check = ("rofl",), staticmethod(check_ring)


class VrrFaults(Faults):
    protocols, check = ("vrr",), staticmethod(check_ring)


TestFaults, TestRoflFaults, TestVrrFaults = Faults.TestCase, RoflFaults.TestCase, VrrFaults.TestCase
EXAMPLES = int(os.environ.get("DISCO_MN_FAULT_EXAMPLES", "40"))
for case in (TestFaults, TestRoflFaults, TestVrrFaults):
    pytest.mark.slow(case)
    case.settings = settings(max_examples=EXAMPLES, stateful_step_count=14, phases=[Phase.generate])
del case


def test_a_forgetful_s4_router_lets_go_of_a_node_whose_reach_has_shrunk():
    net = simulate(nx.Graph([("a", "b"), ("a", "c")]), "s4", forgetful=True)
    net.converge()
    router = net.routers["a"].protocol
    vector, (near, far) = router.vector, router.links.adjacent()
    offer = Announce(7, 0, 0, 1, 0, 1, 0, Route(), (7,), ())
    vector._on_announce(near, offer)
    vector._on_announce(far, offer._replace(cost=3, reach=9))
    net.wait(1)
    vector._on_withdraw(far, Withdraw(7))
    net.wait(1)
    assert 7 not in vector.vicinity


def test_a_dead_landmark_is_withdrawn_without_path_hunting():
    graph = as_graph("gnm:100")
    net = simulate(graph)
    net.converge()
    victim = next(n for n, table in net.ask_all(Router.tables).items() if table["role"] == "drawn")
    net.set_router(victim, "stopped")
    net.wait(0.15)
    assert not any(router_name(victim) in t["routes"] for t in net.ask_all(Router.tables).values())


@pytest.mark.slow
def test_growth_and_shrinkage_flip_landmarks_and_split_and_merge_groups():
    graph = as_graph("barabasi:120")
    small = graph.subgraph(map(str, range(14)))
    net = simulate(nx.Graph(small))

    def settle(part):
        net.converge()
        net.wait(200)  # Until the database has forgotten the departed.
        tables = check_tables(net, part)
        assert all(first <= 7 for first, _, _ in stretches(net, part, all_pairs(part)[::11]))
        drawn = {node for node in small if tables[node]["role"] == "drawn"}
        return tables, drawn, {table["group_bits"] for table in tables.values()}

    _, drawn_at_first, bits = settle(small)
    assert bits == {0}
    for node in list(graph)[14:]:
        net.add_router(node)
    for a, b in graph.edges - small.edges:
        net.add_link(a, b, 1)
    tables, drawn, bits = settle(graph)
    check_names(tables)
    assert (bits, drawn < drawn_at_first) == ({2}, True)
    for node in list(graph)[14:]:
        net.set_router(node, "stopped")
    assert settle(small)[1:] == (drawn_at_first, {0})


def test_forgetful_routers_reach_the_same_tables_and_keep_one_announcement_a_route():
    plain, forgetful = (simulate(as_graph("gnm:80"), forgetful=choice) for choice in (False, True))
    for net in (plain, forgetful):
        net.converge()
    assert plain.ask_all(Router.state) == forgetful.ask_all(Router.state)
    routes = {node: state["routes"] for node, state in plain.ask_all(Router.state).items()}
    assert forgetful.ask_all(Router.control_state) == routes
    assert sum(plain.ask_all(Router.control_state).values()) > 4 * sum(routes.values())


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"shortcut": "path-knowledge", "landmarks": "degree"},
        {"first_stretch": 3, "vicinity": 0.4},
        *({"protocol": name} for name in ("rdvrp", "rofl", "vrr", "mtree")),
    ],
)
def test_mutated_frames_crash_nothing(options):
    fuzzer = Fuzzer(seed=1, **options)
    fuzzer.run(4000)
    assert fuzzer.victim.counters["drop.malformed"] > 300


@pytest.mark.parametrize(
    "backend", ["simulate", pytest.param("emulate", marks=pytest.mark.emulation)]
)
def test_scheduled_events(backend):
    events = [
        {"link_down": [0, 1]},
        {"link_silent": [0, 7]},
        {"link_up": [0, 7]},
        {"add_router": "new"},
        {"add_link": [0, "new"]},
        {"add_link": ["new", 2]},
        {"kill": "new"},
        {"partition": [1, 2]},
        {"heal": [1, 2]},
        {"move": [2, 5]},
    ]
    times = [0, 1, 2, 3, 3, 3, 4.5, 6.5, 7, 8]
    timed = [event | {"at": f"{at} s"} for event, at in zip(events, times, strict=True)]
    result = measure_faults("ring:8", backend=backend, events=timed, flows=[(0, 2)], hello=0.15)
    cut, isolated, restored, *_, killed, parted, _, moved = result["faults"]
    assert [
        row["outage_seconds"] is None for row in (cut, isolated, restored, killed, parted, moved)
    ] == [*(False, True, False, False, True, False)]
    assert killed["outage_seconds"] > 0.3  # Only the missing hellos tell of it.
    assert killed["lost"] > 50
    assert moved["converged_seconds"] > 0
    assert cut["control_frames"] > 0
    assert not result["audit"]["failures"]


@pytest.mark.parametrize(
    ("event", "message"),
    [
        ({"at": "1 s", "link_dwon": [0, 1]}, "did you mean 'link_down'"),
        ({"at": "1 s", "link_down": [0, 2]}, "no link joins '0' and '2'"),
        ({"at": "1", "kill": 0}, "has no unit"),
        ({"at": "1 s", "kill": 9}, "unknown node '9'"),
        ({"at": "1 s", "move": [1, 3]}, "unknown end of a flow '1'"),
    ],
)
def test_bad_events(event, message):
    with pytest.raises(InputError, match=message):
        measure_faults("ring:4", events=[event], flows=[(0, 2)])


@pytest.mark.emulation
def test_tcp_survives_its_link_its_landmark_and_two_moves(tmp_path):
    content, got = random.Random(2).randbytes(8_000_000), tmp_path / "got"
    (tmp_path / "sent").write_bytes(content)
    setup = prepare("grid:6x6", rate="10 Mbit/s")
    with converged(setup, {"client": "0", "server": "35"}) as (fleet, _):
        client, server = fleet.net.get("client", "server")
        views = {
            node: inspect_router(fleet.switches[node]) for node in ("35", "34", "33", "29", "28")
        }
        home = next(node for node, view in views.items() if view["role"] == "ordinary")
        move_host(server, fleet.switches[home])
        fleet.converge()
        landmark = views[home]["address"]["landmark"]
        spare = [fleet.switches[node] for node in ("17", "30", "5") if node != landmark]
        faults = [
            lambda: set_link(*(fleet.switches[n] for n in trace(server, client).path[2:4]), "down"),
            lambda: fleet.set_router(landmark, "stopped"),
            lambda: move_host(server, spare[0]),
            lambda: move_host(server, spare[1]),
        ]
        command = [
            "curl",
            "-sS",
            "--noproxy",
            "*",
            "-o",
            str(got),
            f"http://{server.IP()}:8000/sent",
        ]
        with web_server(server, tmp_path), running(client, command) as curl:
            for number, fault in enumerate(faults, 1):
                until(lambda size=number * 1e6: got.exists() and got.stat().st_size > size, 60)
                assert curl.poll() is None
                fault()
            assert curl.wait(60) == 0
    assert got.read_bytes() == content


@pytest.mark.emulation(patient=True)
def test_mininets_own_calls_and_two_networks_at_once():
    with network(TorusTopo(3, 3)) as net, network(TorusTopo(3, 3), protocol="dv") as other:
        source, target = net.get("h1x1", "h1x2")

        def path():
            assert net.waitConnected(delay=0.05)
            assert pings(source, target.IP())
            return trace(source, target).path

        net.configLinkStatus("s1x1", "s1x2", "down")
        assert path() == ["s1x1", "s1x3", "s1x2"]
        net["s1x3"].stop(deleteIntfs=False)
        assert len(path()) == 4
        net["s1x3"].start([])
        assert path() == ["s1x1", "s1x3", "s1x2"]
        net.delLinkBetween(*net.get("s1x1", "s1x2"))
        net.addLink("s1x1", "s1x2")
        assert path() == ["s1x1", "s1x2"]
        tear_down(net)
        assert other.pingAll(timeout=3) == 0


@pytest.mark.emulation
def test_a_stalled_machine_loses_no_neighbour():
    with network(TorusTopo(3, 3), hello=0.2) as net:
        for switch in net.switches:
            os.kill(switch.router.pid, signal.SIGSTOP)
        time.sleep(2)  # The stall itself: ten hellos long.
        for switch in net.switches:
            os.kill(switch.router.pid, signal.SIGCONT)
        sent = counters(net["s1x1"])["control_frames"]
        until(lambda: counters(net["s1x1"])["control_frames"] > sent + 16)
        assert not any("neighbours_lost" in counters(switch) for switch in net.switches)
