"""What converged routers must hold, worked out centrally with NetworkX."""

import hmac
import math
from bisect import bisect_left
from hashlib import sha256
from itertools import pairwise

import networkx as nx
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
from hypothesis import strategies as st

from disco_mn.protocols.registry import find_protocol, make_settings
from disco_mn.router.calls import Router, call
from disco_mn.simulator.network import Simulation
from disco_mn.topology.costs import link_costs
from disco_mn.topology.load import load_topology
from disco_mn.topology.readers.graphs import from_networkx
from disco_mn.wire.names import router_name


@st.composite
def connected_graphs(draw, most=24, least=1):
    """A random tree with extra links. Costs are all one, often tied, or far apart."""
    n = draw(st.integers(least, most))
    costs = st.integers(1, draw(st.sampled_from([1, 3, 1000])))
    graph = nx.empty_graph(map(str, range(n)))
    for node in range(1, n):
        graph.add_edge(str(node), str(draw(st.integers(0, node - 1))), weight=draw(costs))
    for a, b in draw(st.lists(st.tuples(*[st.integers(0, n - 1)] * 2), max_size=2 * n)):
        if a != b:
            graph.add_edge(str(a), str(b), weight=draw(costs))
    return graph


def with_unlucky_names(graph, strays):
    """Rename the nodes so that all but the ``strays`` last in a depth-first walk share a group."""
    ids = [f"x{number}" for number in range(16 * len(graph) + 64)]
    ids.sort(key=router_name)
    chosen = ids[: max(len(graph) - strays, 0)] + ids[len(ids) - strays :]
    return nx.relabel_nodes(graph, dict(zip(nx.dfs_preorder_nodes(graph), chosen, strict=False)))


def as_graph(spec, seed=0):
    topology = load_topology(spec, seed)
    graph = nx.empty_graph(topology.nodes)
    for link, cost in zip(topology.links, link_costs(topology).values, strict=True):
        graph.add_edge(link.a, link.b, weight=cost)
    return graph


def simulate(graph, protocol="disco", shaping=None, **options):
    topology = from_networkx(graph, "test").shaped(**shaping or {})
    settings = make_settings(protocol, options)
    return Simulation(topology, link_costs(topology), find_protocol(protocol), settings)


def check_tables(fleet, graph):
    """Hold the tables of every router in a connected graph to Dijkstra's."""
    tables = fleet.call(dict.fromkeys(graph, call(Router.tables)))
    node_of = {router_name(node): node for node in graph}
    landmarks = {name for name, node in node_of.items() if _is_landmark(tables[node])}
    distance = dict(nx.all_pairs_dijkstra_path_length(graph))
    for node, table in tables.items():
        nearest = sorted((cost, router_name(other)) for other, cost in distance[node].items())
        expected = [name for _, name in nearest[1:]]
        if "vicinity" in table:
            n = table["n"]
            assert n * 31 / 32 <= len(graph) <= n  # A small fall is not worth telling.
            expected.sort(key=lambda name: (distance[node][node_of[name]], name % 2**32))
            vicinity = expected[: math.ceil(math.sqrt(n * math.log2(n)))]
            if table["clusters"]:
                reach = {
                    r: min(distance[node_of[r]][node_of[k]] for k in landmarks) for r in expected
                }
                vicinity = [r for r in expected if distance[node][node_of[r]] <= reach[r]]
            else:
                assert landmarks & {table["name"], *vicinity}
            assert table["vicinity"] == sorted(vicinity)
            assert table["landmarks"] == sorted(landmarks)
            assert table["address"]["landmark"] == next(r for _, r in nearest if r in landmarks)
            expected = {*vicinity, *landmarks} - {table["name"]}
        assert set(table["routes"]) == set(expected)
        for name, route in table["routes"].items():
            target, via = node_of[name], node_of[route["via"]]
            assert route["cost"] == distance[node][target]
            assert route["cost"] == graph[node][via].get("weight", 1) + distance[via][target]
    return tables


def check_names(tables):
    """Every name is at its landmark and in its whole group, and next to nowhere else.

    A router also holds each group of which its vicinity has no member.
    """
    names = {n for table in tables.values() for n in (table["name"], *table["residents"])}
    for table in tables.values():
        ring, me = table["landmarks"], table["name"]
        owned = {n for n in names if ring[bisect_left(ring, n) % len(ring)] == me}
        assert set(table["database"]) == owned
        if "group" in table:
            shift = 64 - table["group_bits"]
            near = {router >> shift for router in table["vicinity"]} - {me >> shift}
            members = {n for n in names if n >> shift not in near}
            assert members <= set(table["group"])
            assert not (set(table["group"]) - members) & {t["name"] for t in tables.values()}


def ring_id(name, seed):
    """ROFL's ID for a flat name, worked out as docs/rofl.md says."""
    private = hmac.digest(f"{seed}/".encode(), name.to_bytes(8, "big"), "sha256")
    key = Ed25519PrivateKey.from_private_bytes(private).public_key().public_bytes_raw()
    return int.from_bytes(sha256(key).digest()[:8], "big")


def check_ring(fleet, nodes, settings=None):
    """The names at these routers form one ring, each joined to the two on either side."""
    tables = fleet.call(dict.fromkeys(nodes, call(Router.tables)))
    settings = settings or fleet.routers[next(iter(nodes))].protocol.settings
    members = [table["name"] for table in tables.values()]
    if not getattr(settings, "ephemeral", False):
        members += [name for table in tables.values() for name in table["residents"]]
    order = sorted(ring_id(m, settings.seed) if hasattr(settings, "secret") else m for m in members)
    expected = {
        member: sorted({order[(at + step) % len(order)] for step in (-2, -1, 1, 2)} - {member})
        for at, member in enumerate(order)
    }
    assert {m: near for t in tables.values() for m, near in t["ring"].items()} == expected


def check_greedy(fleet, graph, protocol, seed=0):
    """Every hop between every pair is the one that greedy routing takes on the routers' tables.

    The tables depend on the order of joins, but given the tables, the paths do not.
    """
    tables, pairs = fleet.ask_all(Router.tables), all_pairs(graph)
    distance = dict(nx.all_pairs_dijkstra_path_length(graph))
    node_of = {router_name(node): node for node in graph}
    for (_, name, target), trace in zip(pairs, fleet.trace([p[:2] for p in pairs]), strict=True):
        assert (trace.delivered, trace.path[-1]) == (True, target)
        goal, aims = ring_id(name, seed) if protocol == "rofl" else name, []
        for here, there in pairwise(trace.path):
            table = tables[here]
            if protocol == "vrr":
                near = min(
                    table["routes"], key=lambda n: min((n - goal) % 2**64, (goal - n) % 2**64)
                )
                assert node_of[table["routes"][near]["via"]] == there
            else:  # Toward the closest ID so far that is not past the goal, by a shortest path.
                aims += [*table["pointers"], *table["cache"]]
                aim = node_of[min(aims, key=lambda seat: (goal - seat[0]) % 2**64)[1]]
                step = graph[here][there].get("weight", 1)
                assert step + distance[there][aim] == distance[here][aim]


def stretches(fleet, graph, flows):
    """For each (source, name, home): first stretch, later stretch and whether it fell back."""
    probes = [(source, name) for source, name, _ in flows]
    firsts = fleet.trace(probes, first=True)
    fleet.converge()
    distance = dict(nx.all_pairs_dijkstra_path_length(graph))
    found = []
    for (source, _, home), *traces in zip(flows, firsts, fleet.trace(probes), strict=True):
        for trace in traces:
            assert trace.delivered, (source, home, trace)
            assert (trace.path[0], trace.path[-1]) == (source, home)
        costs = [sum(graph[a][b].get("weight", 1) for a, b in pairwise(t.path)) for t in traces]
        found.append((*(cost / distance[source][home] for cost in costs), traces[0].fallback))
    return found


def check_bounds(found, first_bound=7, later_bound=3):
    """Takes the result of :func:`stretches`."""
    assert max((first for first, _, _ in found), default=1) <= first_bound
    assert max((later for _, later, _ in found), default=1) <= later_bound


def all_pairs(graph):
    return [(a, router_name(b), b) for a in graph for b in graph if a != b]


def _is_landmark(table):
    return table.get("role", "ordinary") != "ordinary"
