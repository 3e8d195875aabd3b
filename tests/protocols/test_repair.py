"""What a change costs: who hears of it, how soon links recover, and what it leaves in memory."""

import gc
import random
from collections import Counter

import networkx as nx
import pytest
from hypothesis import given, strategies as st

from disco_mn import measure_faults, register_protocol
from disco_mn.backends.running import converged
from disco_mn.backends.setup import prepare
from disco_mn.measures.membership import NO_HELLOS
from disco_mn.protocols.disco.protocol import Disco
from disco_mn.protocols.disco.records import Count
from disco_mn.protocols.registry import BUILT_IN
from disco_mn.protocols.shared.announcements import Announce
from disco_mn.protocols.shared.channel import Channel, Inbox, Medium, RoundTrip
from disco_mn.protocols.shared.clock import Clock
from disco_mn.protocols.shared.context import Context
from disco_mn.router.calls import Router
from disco_mn.simulator.wire import Wire
from disco_mn.topology.shaping import Shaping
from disco_mn.wire.names import router_name
from tests.oracle import as_graph, check_tables, simulate


def counted(net, what):
    return Counter({node: c.get(what, 0) for node, c in net.ask_all(Router.counts).items()})


@pytest.mark.parametrize(("load", "age", "left"), [(0.08, 4, 0.04), (1, 4, 0.106), (8, 4, 4)])
def test_a_backlog_is_forgotten_as_quickly_as_it_would_be_seen_again(load, age, left):
    trip = RoundTrip()
    for sample in [0.01, *[0.01 + load] * 60]:
        trip.add(sample, 0)
    assert trip.load(0) == pytest.approx(load)
    assert trip.load(age) == pytest.approx(left, rel=0.01)


class Path:
    """A channel and its inbox, joined by a delay that loses frames both ways."""

    def __init__(self, delay, loss=0, seed=0):
        self.clock, self.inbox, self.received = Clock(1.0), Inbox(), []
        self.delay, self.loss, self.random = delay, loss, random.Random(seed)
        self.context = Context("a", 0, self.clock)
        self.channel = Channel(self.context, Medium(1, 0.1, 4.0), RoundTrip(), self.send)

    def post(self, payloads):
        self.channel.outbox.update((object(), payload) for payload in payloads)
        self.channel.flush()

    def wait(self, seconds):
        self.clock.run_until(self.clock.now + seconds)

    def carry(self, call, *arguments):
        if self.random.random() >= self.loss:
            self.clock.call_at(self.clock.now + self.delay, call, *arguments)

    def send(self, seq, payload):
        self.carry(self.arrive, seq, payload)

    def arrive(self, seq, payload):
        self.received += self.inbox.accept(seq, payload)
        self.carry(self.acknowledge, seq)

    def acknowledge(self, seq):
        self.channel.acknowledge([seq])
        self.channel.flush()


@given(st.sampled_from([0.001, 0.3, 20]), st.sampled_from([0, 0.2, 0.5]), st.integers(0, 999))
def test_a_channel_delivers_everything_once_and_in_order(delay, loss, seed):
    path, payloads = Path(delay, loss, seed), [bytes([n]) for n in range(60)]
    path.post(payloads)
    path.wait(1e6)
    assert (path.received, path.channel.in_flight) == (payloads, {})


@pytest.mark.parametrize("delay", [0.001, 0.3, 20])
def test_a_channel_that_has_measured_its_path_repeats_nothing_in_vain(delay):
    path = Path(delay)
    path.post([b"a"])
    path.wait(100)
    path.context.counters.clear()
    path.post([b"b"] * 100)
    path.wait(1000)
    assert (len(path.received), path.context.counters["retransmissions"]) == (101, 0)


def test_a_channel_recovers_a_whole_window_at_once_when_its_path_returns():
    path = Path(0.001, loss=1)
    path.post([b"a"] * 40)
    path.wait(30)
    path.loss = 0
    path.channel.hurry()
    path.wait(0.02)
    assert len(path.received) == 40


@pytest.mark.parametrize("protocol", ["disco", "path-vector"])
def test_a_short_silence_does_not_stall_the_link_afterwards(protocol):
    events = [{"at": "0 s", "link_silent": [2, 3]}]
    for at in range(100, 3000, 300):
        events += [{"at": f"{at} ms", "link_down": [0, 1]}]
        events += [{"at": f"{at + 150} ms", "link_up": [0, 1]}]
    events += [{"at": "4 s", "move": [5, 1]}, {"at": "5 s", "link_up": [2, 3]}]
    result = measure_faults(
        "line:6", backend="simulate", protocol=protocol, events=events, flows=[(4, 5)], damping=0
    )
    assert result["faults"][-1]["outage_seconds"] < 1.5


def test_a_flapping_link_is_left_alone_until_it_has_stayed_up():
    net = simulate(graph := as_graph("ring:12"))
    net.converge()

    def flap(times):
        before = counted(net, "updates_sent").total()
        for state in ("down", "up") * times:
            net.set_link("0", "1", state)
            net.wait(0.3)
        return counted(net, "updates_sent").total() - before

    assert flap(2) > 0 == counted(net, "links_damped").total()
    flap(5)
    assert flap(20) == 0
    assert "to stop flapping" in net.missing()["0"][-1]
    assert 5 < net.converge() < 11
    check_tables(net, graph)


@pytest.mark.parametrize("damping", [0, 10])
def test_a_flapping_link_does_not_hold_up_a_boot(damping):
    net = simulate(as_graph("grid:5x5"), shaping={"delay": 0.3}, damping=damping)
    for _ in range(10):
        for state, seconds in (("up", 2.5), ("down", 0.5)):
            net.set_link("0", "1", state)
            net.wait(seconds)
    assert all(t.delivered for t in net.trace([("12", router_name(n)) for n in net.routers]))


@pytest.mark.slow
def test_only_those_whose_routes_change_announce_anything_and_nobody_recounts():
    graph = as_graph("gnm:128")
    net = simulate(graph, hello=NO_HELLOS)
    net.converge()
    vectors = {node: router.protocol.vector for node, router in net.routers.items()}
    shares = []
    for a, b in random.Random(1).sample(list(graph.edges), 5):
        before, heard = {n: (dict(v.table), v._own) for n, v in vectors.items()}, set()
        for node, vector in vectors.items():
            vector._reviewed = lambda _, node=node, heard=heard: heard.add(node)
        net.set_link(a, b, "down")
        net.converge()
        changed = {a, b} | {n for n, v in vectors.items() if (v.table, v._own) != before[n]}
        assert heard <= changed | nx.node_boundary(graph, changed)
        shares.append(len(changed) / len(graph))
    assert max(shares) < 0.75
    logs = net.ask_all(Router.log).values()
    assert {sum("estimate of n" in text for _, text in log) for log in logs} == {1}


def test_the_estimate_of_n_lets_a_small_fall_pass_and_follows_a_large_one():
    net = simulate(as_graph("star:70"))

    def estimates(*stopped):
        for node in stopped:
            net.set_router(str(node), "stopped")
        net.converge()
        net.wait(5)  # Just after a new total, the root corrects even a small fall.
        return {table["n"] for table in net.ask_all(Router.tables).values()}

    assert [estimates(), estimates(1, 2), estimates(3, 4)] == [{70}, {70}, {66}]
    net.set_router("1", "running")
    assert estimates() == {67}


def test_a_count_that_comes_while_a_router_is_between_parents_is_not_lost():
    net = simulate(as_graph("line:3"))
    net.converge()
    router = next(r.protocol for r in net.routers.values() if r.protocol.spanning_tree().parent)
    tree = router.spanning_tree()
    parent, tree.parent = tree.parent, None
    router.census._on_count(parent, Count(9, 9, ()))
    tree._update()  # It takes the same parent again, which never learns that it had left.
    net.converge()
    assert router.n == 9


class Uncollected(Disco):
    def overview(self):
        """The cyclic garbage since it was last asked, by type."""
        gc.disable()
        gc.set_debug(gc.DEBUG_SAVEALL)
        gc.collect()
        found = Counter(type(item).__name__ for item in gc.garbage)
        gc.set_debug(0)
        gc.garbage.clear()
        gc.collect()
        return found


@pytest.mark.emulation(patient=True)
def test_churn_leaves_a_router_no_cyclic_garbage(monkeypatch):
    monkeypatch.setattr("disco_mn.protocols.registry._registered", {})
    register_protocol("uncollected", Uncollected)
    setup = prepare("grid:3x3", protocol="uncollected", damping=0, hello=0.2)
    with converged(setup, {"h": "0"}, flood=True) as (net, _):
        net.ask_all(Router.overview)
        for change, *arguments in (
            (net.set_link, "0", "1", "down"),
            (net.set_link, "0", "1", "up"),
            (net.set_router, "4", "stopped"),
            (net.move_host, "h", "8"),
            (net.move_host, "h", "0"),
        ):
            change(*arguments)
            net.trace([(node, router_name("8")) for node in net.expected_ports()], first=True)
            net.converge()
        assert sum(net.ask_all(Router.overview).values(), Counter()) == {}


def neighbours_lost(net):
    return sum(counts.get("neighbours_lost", 0) for counts in net.ask_all(Router.counts).values())


@pytest.mark.parametrize("phase", [0.1, 0.7, 1.3, 1.9])
def test_a_silent_link_is_given_up_within_a_hello_and_a_half(phase):
    net = simulate(nx.cycle_graph("abcd"), "disco")
    net.wait(10 + phase)
    net.set_link("a", "b", "silent")
    net.wait(0.9)
    assert neighbours_lost(net) == 0
    net.wait(2.11)
    assert neighbours_lost(net) == 2


def test_loss_alone_costs_no_neighbour():
    with converged(prepare("gnm:20", backend="simulate", protocol="dv", loss="20%")) as (net, _):
        net.wait(200)
        assert neighbours_lost(net) == 0


def test_a_change_of_way_to_a_distant_landmark_is_no_news():
    """Two ways of one length lead from 21 to 19, and on to the landmark at 0."""
    graph = nx.path_graph(map(str, range(30)))
    nx.add_path(graph, ["19", "bypass", "21"])
    graph.nodes["0"]["landmark"] = True
    net, landmark = simulate(graph, "nddisco", landmarks="pinned"), router_name("0")
    net.converge()

    def way():
        via = net.ask("21", Router.tables)["routes"][landmark]["via"]
        return next(node for node in ("20", "bypass") if router_name(node) == via)

    net.set_link(old := way(), "21", "down")
    heard, beyond = [], net.routers["22"].protocol
    beyond.links.handle(Announce, lambda *a: (heard.append(a[1]), beyond.vector._on_announce(*a)))
    net.converge()
    assert way() != old
    assert heard
    assert landmark not in [announce.origin for announce in heard]


def test_control_frames_pass_a_full_queue():
    clock, arrived, counters = Clock(), [], Counter()
    wire = Wire(clock, random.Random(), Shaping(rate=8000, queue=3000))
    wire.receiver = arrived.append
    for frame in [bytes(1000)] * 9 + [b"hello"]:
        wire.send(frame, frame == b"hello", counters)
    clock.run_until(100)
    assert (arrived[0], len(arrived), counters["drop.queue-full"]) == (b"hello", 5, 5)


def test_periodic_timers_have_fixed_names_so_renaming_a_method_moves_none(monkeypatch):
    names, every = set(), Context.every

    def note(context, period, call, name=None):
        names.add(name)
        every(context, period, call, name)

    monkeypatch.setattr(Context, "every", note)
    for protocol in BUILT_IN:
        simulate(nx.path_graph("ab"), protocol)
    assert names == {
        *("Links._keep_alive", "Spanning._expire_sources", "Vector._expire_sources"),
        *("Leases.renew", "Leases._restamp", "Flows._expire", "Database._expire"),
        *("Cover._renew", "Group._renew"),
    }
