"""The host edge and the spanning tree, on simulated routers."""

import struct
from collections import Counter
from functools import partial
from itertools import count
from socket import inet_aton

import networkx as nx
import pytest
from hypothesis import given, settings, strategies as st
from scapy.contrib.igmp import IGMP
from scapy.layers.inet import IP, UDP
from scapy.layers.inet6 import (
    ICMPv6MLDMultAddrRec,
    ICMPv6MLDone,
    ICMPv6MLReport,
    ICMPv6MLReport2,
    ICMPv6ND_NS,
    IPv6,
    IPv6ExtHdrHopByHop,
    RouterAlert,
)
from scapy.layers.l2 import ARP, Dot1Q, Ether

from disco_mn.protocols import multicast
from disco_mn.router.edge import Edge, listeners, stations
from disco_mn.simulator.network import SimulatedRouter
from disco_mn.wire.igmp import general_queries
from disco_mn.wire.names import mac_name, router_name
from tests.frames import BROADCAST, marked, packed
from tests.oracle import as_graph, connected_graphs, simulate

PORT = 100
PROTOCOLS = ["disco", "nddisco", "s4", "dv", "rdvrp", "vrr", "rofl", "mtree"]


def mac(node):
    return f"02:00:00:00:00:{int(node) + 1:02x}"


class Lan:
    """Each router has one host, at PORT. Host n has the address 10.0.0.n."""

    def __init__(self, graph, protocol="dv", **options):
        self.graph = as_graph(graph) if isinstance(graph, str) else graph
        self.net = simulate(self.graph, protocol, **options)
        self.edges, self.got, self.crossed, self.serials = {}, [], [], count()
        for node in self.graph:
            self.plug(node)
        self.settle()

    def plug(self, node):
        router = self.net.routers[node]
        edge = self.edges[node] = Edge(router.protocol, lambda _, f: self.got.append((node, f)))
        router.deliver, router.transmit = edge.deliver, partial(self.transmit, node)
        edge.set_carrier(PORT, True)
        edge.stations.declare(PORT, packed(mac(node)), [bytes([10, 0, 0, int(node)])])

    def transmit(self, node, port, frame, control):
        router = self.net.routers[node]
        self.crossed.append((node, router.ports[port].peer, frame))
        SimulatedRouter.transmit(router, port, frame, control)

    def settle(self):
        self.net.converge()
        self.net.wait(0.5)
        assert not any(edge.pending() for edge in self.edges.values())

    def send(self, node, frame):
        """Returns the hosts that got it, in order of name."""
        self.got, self.crossed = [], []
        self.edges[node].receive(PORT, bytes(frame))
        self.net.wait(0.1)
        return sorted((at for at, got in self.got if got == bytes(frame)), key=int)

    def say(self, node, dst, src=None):
        return self.send(node, marked(src or mac(node), dst, next(self.serials)))

    def others(self, node):
        return sorted(set(self.graph) - {node}, key=int)

    def counters(self, node):
        return self.net.routers[node].protocol.counters


def arp(node, wanted, vlan=None):
    ether = Ether(src=mac(node), dst=BROADCAST)
    question = ARP(hwsrc=mac(node), psrc=f"10.0.0.{node}", pdst=wanted)
    return ether / Dot1Q(vlan=vlan) / question if vlan else ether / question


def to_group(node, group, payload=None):
    payload = UDP() if payload is None else payload
    if ":" in group:
        ip = IPv6(src="fe80::1", dst=group)
        ip = ip if UDP in payload else ip / IPv6ExtHdrHopByHop(options=[RouterAlert()])
        return Ether(src=mac(node), dst="33:33:00:00:00:09") / ip / payload
    return Ether(src=mac(node), dst="01:00:5e:00:00:09") / IP(src="10.0.0.1", dst=group) / payload


def igmp3(node, kind, group, *sources):
    record = struct.pack("!BxH", kind, len(sources)) + b"".join(map(inet_aton, (group, *sources)))
    ether = Ether(src=mac(node), dst="01:00:5e:00:00:16")
    return ether / IP(src="0.0.0.0", dst="224.0.0.22", proto=2) / (b"\x22\0\0\0\0\0\0\1" + record)


def mld2(node, kind, group):
    record = ICMPv6MLDMultAddrRec(rtype=kind, dst=group)
    return to_group(node, "ff02::16", ICMPv6MLReport2(records=[record]))


@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_known_names_cost_no_flood_and_unknown_ones_reach_all(protocol):
    lan = Lan("ring:16", protocol)
    assert lan.send("0", arp("0", "10.0.0.8")) == ["8"]
    assert all(frame[14] == 0x26 or len(frame) == 46 for *_, frame in lan.crossed)  # Or hellos.
    assert lan.say("0", mac(8)) == ["8"]
    assert not any(lan.counters(node)["flooded"] for node in lan.graph)
    assert lan.say("0", "02:00:00:00:09:09") == lan.say("0", BROADCAST) == lan.others("0")
    assert lan.send("0", arp("0", "10.0.0.99")) == lan.others("0")
    assert not any(got[6:12] != packed(mac(0)) for _, got in lan.got)


def test_a_packet_for_the_switchs_own_address_goes_by_its_ip_address():
    lan, packet = Lan("line:3"), IP(src="10.0.0.1", dst="10.0.0.2") / UDP()
    lan.send("0", Ether(src=mac(0), dst="02:d1:5c:00:00:01") / packet)
    assert lan.got == [("2", bytes(Ether(src="02:d1:5c:00:00:01", dst=mac(2)) / packet))]


def test_frames_for_nobody_do_not_hold_up_convergence():
    lan = Lan("ring:16", "disco")
    lan.say("0", "02:00:00:00:09:09")
    assert lan.net.converge() == 0


def test_a_question_is_flooded_only_if_the_last_went_unanswered():
    lan, question = Lan("line:4"), arp("0", "10.0.0.2")
    answer = Ether(src=mac(2), dst=mac(0)) / ARP(op=2, hwsrc=mac(2), psrc="10.0.0.2")
    assert [lan.send("0", question) for _ in range(2)] == [["2"], ["1", "2", "3"]]
    assert lan.send("2", answer) == ["0"]
    assert lan.send("0", question) == ["2"]


def test_addresses_are_learnt_for_each_vlan_and_checks_for_duplicates_reach_all():
    lan = Lan("line:4")
    assert lan.send("1", arp("1", "10.0.0.2", vlan=7)) == ["0", "2", "3"]
    assert lan.send("0", arp("0", "10.0.0.1", vlan=7)) == ["1"]
    assert lan.send("0", arp("0", "10.0.0.1", vlan=8)) == ["1", "2", "3"]
    assert lan.send("0", arp("0", "10.0.0.0")) == ["1", "2", "3"]
    solicit = lambda n, src, target: (  # noqa: E731
        Ether(src=mac(n), dst="33:33:ff:00:00:01")
        / IPv6(src=src, dst="ff02::1:ff00:1")
        / ICMPv6ND_NS(tgt=target)
    )
    assert lan.send("3", solicit(3, "fd00::3", "fd00::9")) == ["0", "1", "2"]
    assert lan.send("0", solicit(0, "fd00::1", "fd00::3")) == ["3"]
    assert lan.send("0", solicit(0, "::", "fd00::3")) == ["1", "2", "3"]


@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_the_last_sender_has_an_address_until_it_lapses(protocol, monkeypatch):
    monkeypatch.setattr(stations, "AGEING", 20)
    lan, roamer = Lan("ring:16", protocol), "02:00:00:00:07:07"
    for node, address in (
        ("5", roamer),
        ("9", roamer),
        ("5", roamer),
        ("3", mac(4)),
        ("4", mac(4)),
    ):
        assert lan.say(node, mac(0), src=address) == ["0"]
        lan.settle()
        assert lan.say("0", address) == [node]
    lan.net.wait(25)
    assert lan.say("0", roamer) == lan.others("0")
    assert lan.say("0", mac(4)) == ["4"]


def test_a_flood_does_not_hide_a_protocol_that_cannot_route():
    lan = Lan("line:3")
    del lan.net.routers["0"].protocol.vector.ports[mac_name(mac(2))]
    assert "2" not in lan.say("0", mac(2))
    assert lan.counters("2")["drop.no-route"] == 1


def test_a_host_can_create_only_so_many_names(monkeypatch):
    monkeypatch.setattr(stations, "MAX_LEARNT", 20)
    lan = Lan("line:3")
    fates = [lan.say("0", mac(2), src=f"02:00:00:00:01:{n:02x}") for n in range(30)]
    assert fates == [["2"]] * 20 + [[]] * 10
    assert lan.counters("0")["names_refused"] == lan.counters("0")["drop.name-cap"] == 10
    assert len(lan.net.routers["0"].protocol.residents) == 1 + 2 + 20
    assert lan.say("0", mac(2)) == lan.say("1", mac(2), src="02:00:00:00:02:00") == ["2"]


REPORTS = {
    "IGMPv3": ("239.1.2.3", partial(igmp3, kind=4), partial(igmp3, kind=3)),
    "MLDv2": ("ff05::99", partial(mld2, kind=4), partial(mld2, kind=3)),
    "IGMPv2": (
        "239.1.2.3",
        lambda node, group: to_group(node, group, IGMP(type=0x16, gaddr=group)),
        lambda node, group: to_group(node, "224.0.0.2", IGMP(type=0x17, gaddr=group)),
    ),
    "MLDv1": (
        "ff02::fb",
        lambda node, group: to_group(node, group, ICMPv6MLReport(mladdr=group)),
        lambda node, group: to_group(node, "ff02::2", ICMPv6MLDone(mladdr=group)),
    ),
}


@pytest.mark.parametrize("version", REPORTS)
def test_a_group_uses_only_the_links_that_lead_to_its_members(version):
    lan, (group, join, leave) = Lan("grid:5x5"), REPORTS[version]
    names = {router_name(node): node for node in lan.graph}
    spanning = nx.Graph(
        (node, names[edge.tree.spanning.parent.neighbour])
        for node, edge in lan.edges.items()
        if edge.tree.spanning.parent
    )
    members = set()
    for node, report in (("3", join), ("20", join), ("12", join), ("20", leave), ("3", leave)):
        assert lan.send(node, report(node, group=group)) == []
        members ^= {node}
        lan.settle()
        assert set(lan.send("24", to_group("24", group))) == members
        paths = (nx.shortest_path(spanning, "24", member) for member in members)
        needed = {hop for path in paths for hop in nx.utils.pairwise(path)}
        assert sorted((a, b) for a, b, frame in lan.crossed if frame[14] == 0x27) == sorted(needed)


def test_unreported_groups_reach_all_and_multicast_routers_get_everything():
    lan = Lan("line:4")
    for group in ("224.0.0.251", "ff02::1", "ff02::1:ff00:7"):
        assert lan.send("0", to_group("0", group)) == ["1", "2", "3"]
    assert lan.send("2", to_group("2", "224.0.0.1", IGMP(type=0x11))) == ["0", "1", "3"]
    assert lan.send("0", to_group("0", "239.9.9.9")) == ["2"]
    assert lan.send("0", igmp3("0", 4, "239.9.9.9")) == ["2"]


def test_a_membership_that_is_not_confirmed_lapses():
    lan, data = Lan("line:2", hello=60), to_group("0", "232.1.1.1")
    for doubt, seconds in ((True, listeners.DOUBT_LIFETIME), (False, listeners.LIFETIME)):
        lan.send("1", igmp3("1", 5, "232.1.1.1", "10.0.0.1"))
        assert lan.send("0", data) == ["1"]
        if doubt:
            lan.send("1", igmp3("1", 6, "232.1.1.1", "10.0.0.1"))
        lan.net.wait(seconds + 1)
        assert {("1", query) for query in general_queries(packed(mac("1")))} <= set(lan.got)
        assert lan.send("0", data) == []


def test_a_member_on_a_vlan_is_asked_there_and_leaves_only_there():
    lan, group = Lan("line:2", hello=60), "239.1.1.1"
    data, join = on_vlan_100(to_group("0", group)), on_vlan_100(igmp3("1", 4, group))
    lan.send("1", join)
    lan.send("1", igmp3("1", 3, group))
    for _ in range(4):
        assert lan.send("0", data) == ["1"]
        lan.net.wait(listeners.QUERY_INTERVAL)
        queries = [Ether(frame) for _, frame in lan.got if frame != data]
        assert {(query.dst, query[Dot1Q].vlan) for query in queries} == {(mac("1"), 100)}
        lan.send("1", join)


def on_vlan_100(frame):
    return bytes(frame)[:12] + bytes.fromhex("8100a064") + bytes(frame)[12:]


@pytest.mark.parametrize(
    ("module", "cap"), [(listeners, "MAX_MEMBERSHIPS"), (multicast, "MAX_GROUPS")]
)
def test_groups_beyond_a_cap_still_arrive(module, cap, monkeypatch):
    monkeypatch.setattr(module, cap, 4)
    lan, groups = Lan("line:3"), [f"239.0.0.{n}" for n in range(12)]
    for group in groups:
        lan.send("2", igmp3("2", 4, group))
    assert [lan.send("0", to_group("0", group)) for group in groups] == [["2"]] * 12
    assert [len(groups) for groups in lan.edges["0"].tree._wanted.values()] == [1]


def test_our_queries_have_the_checksums_that_scapy_computes():
    for query in general_queries(packed(mac("1"))):
        layer = rebuilt = Ether(query)
        while layer:
            for field in {"chksum", "cksum"} & layer.fields.keys():
                delattr(layer, field)
            layer = layer.payload
        assert "Query" in Ether(query).show(dump=True)
        assert bytes(rebuilt) == query


@settings(max_examples=60)
@given(connected_graphs(14), st.data())
def test_through_any_faults_parents_form_no_cycle_and_nothing_arrives_twice(graph, data):
    lan, alive = Lan(graph, shaping={"delay": 0.002}), graph.copy()
    edges, nodes, stopped = sorted(graph.edges), sorted(graph), set()
    lan.got = []
    for _ in range(8):
        if edges and data.draw(st.integers(0, 3)):
            ends = data.draw(st.sampled_from(edges))
            lan.net.set_link(*ends, "down" if alive.has_edge(*ends) else "up")
            alive.remove_edge(*ends) if alive.has_edge(*ends) else alive.add_edge(*ends)
        else:
            stopped ^= {node := data.draw(st.sampled_from(nodes))}
            lan.net.set_router(node, "stopped" if node in stopped else "running")
            if node not in stopped:
                lan.plug(node)
        for _ in range(data.draw(st.integers(1, 12))):
            parents = nx.DiGraph()
            for node in set(nodes) - stopped:
                lan.edges[node].receive(PORT, marked(mac(node), BROADCAST, next(lan.serials)))
                if (link := lan.edges[node].tree.spanning.parent) and link.adjacent:
                    parents.add_edge(router_name(node), link.neighbour)
            assert nx.is_directed_acyclic_graph(parents)
            lan.net.wait(0.003)
    lan.net.wait(2)
    assert set(Counter(lan.got).values()) <= {1}
    for part in nx.connected_components(alive.subgraph(set(nodes) - stopped)):
        assert lan.say(min(part), BROADCAST) == sorted(part - {min(part)}, key=int)
        assert sum(frame[14] == 0x27 for *_, frame in lan.crossed) == len(part) - 1
