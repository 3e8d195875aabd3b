"""Extra routes, which bound a first packet's stretch below the paper's 7."""

from itertools import count, pairwise
from random import Random

import networkx as nx
import pytest
from hypothesis import Phase, example, given, settings, strategies as st

from disco_mn import InputError, measure_mobility, measure_stretch
from disco_mn.backends.setup import prepare
from disco_mn.protocols.disco.leases import Leases
from disco_mn.protocols.disco.shortcuts import SHORTCUTS
from disco_mn.router.calls import Router
from disco_mn.wire.codec import CaptureCodec, source_mac
from disco_mn.wire.frames import Kind, Packet
from disco_mn.wire.names import router_name
from disco_mn.wire.pcap import CaptureFile
from tests.emulation import needs_p4
from tests.oracle import all_pairs, check_bounds, check_names, connected_graphs, simulate, stretches
from tests.protocols.test_one_answer import check_equal_to_static, random_graph


def trap(slack=10, leaves=13):
    """A graph on which a first packet from s goes by w and t's landmark l, though t is next door.

    Returns it with s and t. With a ``slack`` of 10 the stretch is 6.93; more slack makes it less.
    """
    names = (f"r{number}" for number in count())

    def named(bits, among):
        return next(name for name in names if router_name(name) >> 64 - bits == among)

    t, w, s, own, far = named(2, 3), named(2, 3), named(1, 0), named(1, 0), named(1, 0)
    near, graph = 1000 - slack, nx.Graph()
    links = [(s, t, 1000), (s, w, near), (s, own, near), (t, far, 2 * near), (w, far, 4 * near)]
    graph.add_weighted_edges_from(links + [(s, named(1, 0), near + 5) for _ in range(leaves)])
    nx.set_node_attributes(graph, {own: True, far: True}, "landmark")
    return graph, s, t


def worst(graph, **options):
    result = measure_stretch(graph, pairs="all", **{"shortcut": "none"} | options)
    assert (result["summary"]["delivered"], result["summary"]["fallbacks"]) == (1, 0)
    return result


def check_extra(net, graph, bound):
    """Hold every router's extra routes and hosts to the rule, as NetworkX works it out."""
    tables, far = net.ask_all(Router.tables), dict(nx.all_pairs_dijkstra_path_length(graph))
    node_of = {table["name"]: node for node, table in tables.items()}
    for s, table in tables.items():
        shift, costs = 64 - table["group_bits"], {n: far[s][node_of[n]] for n in table["vicinity"]}
        radius, wanted, hosts = max(costs.values(), default=0), set(), set()
        for t in graph.nodes - {s}:
            theirs, home = tables[t], node_of[tables[t]["address"]["landmark"]]
            for name in (*theirs["residents"], *[theirs["name"]] * (home != t)):
                members = [
                    c for n, c in {**costs, table["name"]: 0}.items() if not (n ^ name) >> shift
                ]
                detour = 2 * min([radius, *members]) + far[s][home] + far[home][t]
                if detour > bound * far[s][t] or theirs["name"] in costs:
                    wanted.add(theirs["name"])
                    hosts.update(theirs["residents"])
        assert set(table["extra"]) == wanted - {*table["vicinity"], *table["landmarks"]}
        assert net.ask(s, Router.state)["hosts"] == len(hosts)


@pytest.mark.parametrize("backend", ["simulate", "static"])
def test_the_papers_disco_nears_7_where_first_stretch_keeps_within_3(backend):
    graph, *ends = trap()
    stock, bounded = (worst(graph, backend=backend, **o) for o in ({}, {"first_stretch": 3}))
    [row] = (row for row in stock["pairs"] if [row["src"], row["dst"]] == ends)
    assert row["first_stretch"] == pytest.approx(6.93)
    assert bounded["summary"]["first"]["max"] <= 3


@st.composite
def trapped_graphs(draw):
    """The trap, with a random graph hung on it by a link too dear to alter the trap."""
    (graph, s, _), rest = trap(draw(st.integers(6, 200))), draw(connected_graphs(8))
    graph.update(rest)
    graph.add_edge(s, "0", weight=draw(st.integers(1000, 3000)))
    return graph


@pytest.mark.slow
@pytest.mark.parametrize("bound", [3, 4, 5])
def test_no_first_packet_between_routers_passes_the_bound(bound):
    exceeded = []

    @settings(max_examples=14, phases=[Phase.explicit, Phase.generate])
    @given(
        connected_graphs(30, 8) | trapped_graphs(), st.integers(0, 99), st.sampled_from([1, 0.3])
    )
    @example(trap()[0], 0, 1)
    def holds(graph, seed, vicinity):
        options = {"seed": seed, "vicinity": vicinity}
        exceeded.append(
            worst(graph, backend="static", **options)["summary"]["first"]["max"] > bound
        )
        ran, computed = (
            worst(graph, backend=backend, first_stretch=bound, **options)
            for backend in ("simulate", "static")
        )
        assert ran["summary"]["first"]["max"] <= bound
        assert ran["summary"]["later"]["max"] <= 3
        assert ran["pairs"] == computed["pairs"]
        assert [r["tables"] for r in ran["routers"]] == [r["tables"] for r in computed["routers"]]

    with pytest.warns(UserWarning, match="keeps the bounds on stretch"):
        holds()
    assert sum(exceeded) > 2


def with_hosts(graph, homes, **options):
    net = simulate(graph, shortcut="none", **options)
    for number, node in enumerate(homes):
        net.add_host(f"h{number}", node)
    net.converge()
    named = [(net.name_of(f"h{number}"), node) for number, node in enumerate(homes)]
    return net, [(source, name, home) for source in graph for name, home in named if source != home]


@pytest.mark.slow
@pytest.mark.parametrize("bound", [3, 4, 5])
def test_nor_does_one_to_a_host(bound):
    exceeded = []

    @settings(max_examples=6, phases=[Phase.generate])
    @given(connected_graphs(24, 12) | trapped_graphs(), st.randoms(use_true_random=False))
    def holds(graph, random):
        homes = [*graph, *random.sample(sorted(graph), 4) * 3]
        options = {"landmarks": "pinned"} if nx.get_node_attributes(graph, "landmark") else {}
        options = options or {"vicinity": 0.3}
        stock, flows = with_hosts(graph, homes, **options)
        exceeded.append(max(first for first, _, _ in stretches(stock, graph, flows)) > bound)
        net, flows = with_hosts(graph, homes, first_stretch=bound, **options)
        check_extra(net, graph, bound)
        found = stretches(net, graph, flows)
        check_bounds(found, bound)
        assert not any(fallback for _, _, fallback in found)

    holds()
    assert any(exceeded)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*keeps the bounds")
@pytest.mark.parametrize("shortcut", SHORTCUTS)
def test_simulate_equals_static_whatever_the_delays_and_the_sizes(shortcut):
    random = Random(shortcut)
    factors = {key: random.choice([0.5, 1, 2]) for key in ("landmark_factor", "group_factor")}
    options = {"shortcut": shortcut, "vicinity": 0.4, "first_stretch": random.choice([3, 3.5])}
    check_equal_to_static(48, random.randrange(10**6), options | factors)


def check_repair(seed):
    random = Random(seed)
    graph = random_graph(26, random)
    for a, b in (random.sample(sorted(graph), 2) for _ in range(12)):
        graph.add_edge(a, b, weight=random.randint(1, 4))
    net, _ = with_hosts(graph, random.sample(sorted(graph), 9), first_stretch=3, vicinity=0.3)
    for step in range(5):
        edges = sorted({*graph.edges} - {*nx.bridges(graph)})
        if step == 3:
            net.move_host("h0", random.choice(sorted(graph)))
        elif step == 4:
            spare = graph.nodes - {*nx.articulation_points(graph), *net.condition().hosts.values()}
            graph.remove_node(dead := random.choice(sorted(spare)))
            net.set_router(dead, "killed")
        elif step == 2:
            a, b = random.choice(sorted(nx.non_edges(graph)))
            graph.add_edge(a, b, weight=1)
            net.add_link(a, b, 1)
        else:
            graph.remove_edge(*(cut := random.choice(edges)))
            net.set_link(*cut, random.choice(["down", "silent"]))
        net.converge()
        check_extra(net, graph, 3)
    homes = net.condition().hosts.items()
    flows = [(s, net.name_of(host), home) for s in graph for host, home in homes if s != home]
    check_bounds(stretches(net, graph, flows + all_pairs(graph)), 3)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_extra_routes_follow_faults_and_moves(seed):
    check_repair(seed)


@pytest.mark.slow
def test_it_delivers_among_moving_routers():
    options = {"movement": "waypoint", "seconds": 5, "backend": "simulate", "first_stretch": 3}
    assert measure_mobility("geometric:24", **options)["summary"]["delivered"] > 0.97


@pytest.mark.emulation(patient=True)
@pytest.mark.parametrize("datapath", ["ebpf", pytest.param("p4", marks=needs_p4)])
def test_emulated_first_packets_keep_within_3_as_a_capture_shows(datapath, tmp_path):
    graph, *ends = trap()
    result = worst(graph, first_stretch=3, datapath=datapath, capture=tmp_path)
    assert result["pairs"] == worst(graph, first_stretch=3, backend="static")["pairs"]
    assert result["counters"]["in_kernel" if datapath == "ebpf" else "in_switch"] > 0
    node_of = {source_mac(router_name(node)): node for node in graph}
    frames = sorted(frame for path in tmp_path.iterdir() for frame in CaptureFile(path))
    probes = {}
    for frame in frames:
        packet = CaptureCodec(0).decode(frame.data)
        if isinstance(packet, Packet) and packet.kind == Kind.PROBE:
            ways = probes.setdefault((packet.src, packet.dst), {})
            ways.setdefault(packet.payload, []).append(node_of[frame.data[6:12]])
    longest = max(result["pairs"], key=lambda row: row["first_stretch"])
    for expected in (longest["first"], ends):
        source, target = expected[0], expected[-1]
        ways = probes[router_name(source), router_name(target)]
        path = [*ways[min(ways)], target]
        cost = sum(graph.edges[hop]["weight"] for hop in pairwise(path))
        assert cost <= 3 * nx.dijkstra_path_length(graph, source, target)
        assert path == expected


def test_the_factors_scale_what_they_name():
    def tables(**options):
        result = measure_stretch("gnm:1024", backend="static", pairs=1, **options)
        rows = result["routers"]
        group = sum(row["tables"]["group"] for row in rows) / len(rows)
        return len(result["map"]["nodes"][0]["vicinity"]), result["summary"]["landmarks"], group

    assert tables(landmarks="degree") == pytest.approx((102, 102, 128), rel=0.02)
    scaled = tables(landmarks="degree", vicinity=2, landmark_factor=3, group_factor=0.5)
    assert scaled == pytest.approx((203, 304, 64), rel=0.02)
    assert tables(landmark_factor=2)[1] == pytest.approx(2 * 101, rel=0.2)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"vicinity": 0.5, "group_factor": 2}, "vicinity times landmark_factor is under 1"),
        ({"group_factor": 0.5}, "vicinity times group_factor is under 1"),
        ({"first_stretch": 3, "n_error": 0.1}, "first_stretch is no bound"),
    ],
)
def test_a_bound_that_lapses_gets_a_notice(options, words):
    with pytest.warns(UserWarning, match=words):
        assert any(words in n for n in prepare("ring:8", backend="simulate", **options).notices)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"first_stretch": 2.9}, "no value for first_stretch"),
        ({"first_stretch": 8}, "no value for first_stretch"),
        ({"vicinity": 0}, "no value for vicinity"),
        ({"vicinity": "nan"}, "no value for vicinity"),
        ({"protocol": "nddisco", "first_stretch": 3}, "unknown option of nddisco"),
        ({"protocol": "s4", "vicinity": 2}, "unknown option of s4"),
        ({"first_stretch": 3, "forgetful": True}, "leave one of them out"),
        ({"first_stretch": 3, "n_error": 0.1, "backend": "static"}, "or simulate"),
        ({"landmarks": "degree", "landmark_factor": 8}, "running routers rank 512"),
    ],
)
@pytest.mark.filterwarnings("ignore")
def test_refusals(options, words):
    with pytest.raises(InputError, match=words):
        prepare("ring:600", **{"backend": "simulate"} | options)


def test_a_router_that_its_landmark_gave_up_on_asks_again(monkeypatch):
    """With small vicinities on slow links, a router can be without an address for that long."""
    take = Leases._on_neighbours

    def deaf_at_first(leases, sender, answer):
        if leases._context.clock.now > 5:
            take(leases, sender, answer)

    monkeypatch.setattr(Leases, "_on_neighbours", deaf_at_first)
    net = simulate(nx.cycle_graph(map(str, range(20))), vicinity=0.2)
    net.converge()
    check_names(tables := net.ask_all(Router.tables))
    assert any(table["taken_on"] for table in tables.values())
