"""Each tool's format by its own rules: research, labs, meshes, drawings and Mininet scripts."""

import json
import re

import pytest

from disco_mn import InputError, load_topology, run_experiment
from disco_mn.topology.model import Link, Node

YED = (
    '<graphml xmlns="http://graphml.graphdrawing.org/xmlns" xmlns:y="http://www.yworks.com/xml/graphml">'
    '<key id="g" for="edge" yfiles.type="edgegraphics"/>'
    '<key id="s" for="edge" attr.name="speed" attr.type="string"><default/></key>'
    '<key id="c" for="node" attr.name="core" attr.type="boolean"/>'
    '<graph edgedefault="undirected"><node id="box" yfiles.foldertype="group"><graph>'
    '<node id="a"><data key="c"> true </data></node><node id="b"/><edge source="a" target="b"/>'
    '</graph></node><node id="c"/><edge source="b" target="c"><data key="g"><y:PolyLineEdge>'
    "<y:EdgeLabel>10</y:EdgeLabel></y:PolyLineEdge></data></edge></graph></graphml>"
)
SNDLIB = """?SNDlib native format; type: network; version: 1.0
NODES (\n A ( 1.0 50.0 )\n B\n)
LINKS (\n L1 (A B) 40.00 0.00 3.00 0.00 ( 155.00 156.00 )\n)
DEMANDS (\n D1 ( A B ) 1 2.50 UNLIMITED\n)
ADMISSIBLE_PATHS (\n D1 (\n P_0 ( L1 )\n )\n)
"""
REPETITA = (
    "NODES 2\nlabel x y\nA 0 0\nB 1 1\n\nEDGES 2\nlabel src dest weight bw delay\n"
    "edge_0 0 1 10 1000 500\nedge_1 1 0 10 1000 500\n"
)
A_B, B_C = Link("a", "b"), Link("b", "c")
READ = {
    "sndlib": ("a.txt", SNDLIB, [Link("A", "B", 3, rate=4e7)], "taken for Mbit/s"),
    "repetita": ("a.graph", REPETITA, [Link("0", "1", 10, rate=1e6, delay=5e-4)], None),
    "inet": ("a.txt", "2 1\n0 5 5\n1 9 9\n0 1 7\n", [Link("0", "1", 7)], None),
    "ndnsim": (
        "a.txt",
        "router\nNode1\nNode2 NA 1 2\nlink\nNode1 Node2 1Mbps 3 10ms 2 ns3::RateErrorModel\n",
        [Link("Node1", "Node2", 3, rate=1e6, delay=0.01, queue=3092)],
        "'error model'",
    ),
    "rocketfuel": ("w.txt", "A,+B1 C,+D2 2.5\n", [Link("A,+B1", "C,+D2", 2.5)], "as costs"),
    "konect, two sides": (
        "out.a",
        "% bip positive\n% 2 1 1\n1 1 4\n",
        [Link("L1", "R1")],
        "2 links",
    ),
    "pajek, lists": (
        "a.net",
        '*Vertices 3\n1 "a"\n2 b\n3 c\n*Edgeslist\n2 1 3\n*Partition p\n*Vertices 3\n1\n1\n2\n',
        [Link("b", "a"), B_C],
        "*Partition p",
    ),
    "pajek, equal labels": (
        "a.net",
        "*vertices 2\n1 x\n2 x\n*matrix\n0 4\n4 0\n",
        [Link("1", "2", 4)],
        None,
    ),
    "yEd": ("a.graphml", YED, [A_B, B_C], "boxes round the groups 'box'"),
    "a plain group": (
        "a.graphml",
        YED.replace(' yfiles.foldertype="group"', ""),
        [A_B, B_C],
        "the link attributes 'label'",
    ),
    "gexf": (
        "a.gexf",
        '<gexf><graph><attributes class="edge"><attribute id="0" title="delay_ms"/></attributes>'
        '<nodes><node id="g"><nodes><node id="a"/></nodes></node><node id="b"/></nodes><edges>'
        '<edge source="a" target="b" weight="2"><attvalues><attvalue for="0" value="3"/>'
        "</attvalues></edge></edges></graph></gexf>",
        [Link("a", "b", 2, delay=0.003)],
        "groups 'g'",
    ),
    "dot": (
        "a.gv",
        '/* x */ strict graph G {\n graph [a=b]; {edge [weight=2] a:n -- {b "c" + "d"}}\n'
        "# y\n b -- <<i>> // z\n}",
        [Link("a", "b", 2), Link("a", "cd", 2), Link("b", "<i>")],
        "ports 'n'",
    ),
    "D3, by name": (
        "a.json",
        '{"nodes": [{"name": "a"}, {"name": "b"}], "links": [{"source": "a", "target": "b"}]}',
        [A_B],
        None,
    ),
    "D3, by object": (
        "a.json",
        '{"nodes": [{"id": "a"}, {"id": "b"}], "links": [{"source": {"id": "a"}, "target": "b"}]}',
        [A_B],
        None,
    ),
    "D3, by place": (
        "a.json",
        '{"nodes": [{"id": 1}, {"id": 2}], "links": [{"source": 0, "target": 1}]}',
        [Link("1", "2")],
        "places in the list",
    ),
    "p4 tutorials": (
        "a.json",
        '{"hosts": {"h1": {}}, "switches": {"a": {}, "b": {}},'
        ' "links": [["h1", "a-p1"], ["a-p2", "b-p1", 5, 0.5]]}',
        [Link("a", "b", rate=5e5, delay=0.005)],
        None,
    ),
    "p4-utils": (
        "a.json",
        '{"topology": {"default": {"bw": 1}, "hosts": {"b": {}}, "switches": {"a": {}, "c": {}},'
        ' "links": [["a", "b", {"weight": 5}], ["b", "c"]]}}',
        [Link("a", "b", 5, rate=1e6), Link("b", "c", rate=1e6)],
        "a host became a router",
    ),
    "containerlab": (
        "a.yml",
        "topology:\n nodes: {a: , b: }\n links:\n - endpoints: [a:e1, host:x]\n"
        " - {type: veth, endpoints: [{node: a, interface: e2}, {node: b, interface: e1}]}\n",
        [A_B],
        "links out of the lab from 'a'",
    ),
    "netlab": (
        "a.yml",
        "groups: {_auto_create: true, r: {members: [a, b]}}\nnodes: [c]\n"
        "vlans: {red: {links: [b-c]}}\nlinks:\n- {group: g, mtu: 1, members: [a-b]}\n"
        "- {a: , c: , disable: true}\n- c\n",
        [A_B, B_C],
        "disabled links",
    ),
    "mini-ndn": (
        "a.conf",
        "[nodes]\na: _ cpu=1\n[links]\na:b delay=10ms bw=2 loss=1\n[switches]\nb: _\n",
        [Link("a", "b", rate=2e6, delay=0.01, loss=0.01)],
        "node options 'cpu'",
    ),
}
REFUSED = [
    ("a.txt", SNDLIB.replace("(A B)", "(A C)"), "line 7: unknown node 'C'"),
    ("a.txt", SNDLIB[:100], "expected 'id ( a b )"),
    ("a.txt", SNDLIB.replace("network", "model"), "a model or a solution"),
    ("a.graph", REPETITA.replace("EDGES 2", "EDGES 3"), "declares 3 edges, but has 2"),
    ("a.graph", REPETITA.replace("EDGES 2", "EDGES 1"), "more lines follow"),
    ("a.txt", "3 2\n0 5 5\n1 9 9\n2 1 1\n0 1 7\n", "declares 2 links, but has 1"),
    ("a.net", "*Vertices 2\n*Edges\n1 3\n", "line 3: there is no vertex 3"),
    ("a.net", "*Vertices 999999999\n", "a count of up to 5,000,000"),
    ("a.dot", "graph {\n a -> b }", "line 2: not valid DOT"),
    ("a.dot", "graph {" + "{" * 9999, "nested deeper"),
    (
        "a.dot",
        "graph { subgraph s {" + " ".join(map(str, range(1100))) + "} -- subgraph s {} }",
        "limit",
    ),
    ("a.gexf", "<gexf>" + "<a>" * 99, "nested deeper"),
    ("a.xml", '<!DOCTYPE g [<!ENTITY a "a">]><networkStructure/>', "declares an XML entity"),
    (
        "a.json",
        '{"nodes": [{"id": "x"}], "links": [{"source": "a", "target": "b"}]}',
        "no link ends",
    ),
    ("a.json", '{"links": [], "links": [{}]}', "'links' appears twice"),
    ("a.yml", "topology:\n nodes:\n {{ range $i := seq 1 2 }}\n", "it is a template"),
    ("a.yml", "topology:\n nodes: {a: }\n links: [endpoints: [a:1, b:1]]", "line 3: unknown node"),
    ("a.yml", "provider: clab\nnodes: {a: {clone: {count: 3}}}", "does not list"),
    ("a.yml", "nodes: [r1, r2]\nlinks:\n- r1:\n  r3:\n", "line 4: unknown node 'r3'"),
    ("lab.conf", "a[0]=A\na[0]=B\n", "line 2: a[0] is given twice"),
    ("a.conf", "[stations]\na: range=5\n", "radio links"),
    ("a.py", "raise SystemExit", "name its Topo, as in"),
]
SCRIPT = """
from mininet.topo import Topo
print("loading")
class Line(Topo):
    def build(self, n=2, bw=None):
        for at in range(n):
            self.addSwitch(f"s{at}")
        for at in range(1, n):
            self.addLink(f"s{at - 1}", f"s{at}", bw=bw)
topos = {"long": lambda: Line(5), "broken": lambda: 1 / 0, "number": int}
if __name__ == "__main__":
    raise SystemExit
"""


@pytest.mark.parametrize(("name", "text", "links", "notice"), READ.values(), ids=READ)
def test_each_by_its_own_rules(load, name, text, links, notice):
    topology = load(name, text)
    assert topology.links == links
    assert set(topology.nodes) == {end for link in links for end in (link.a, link.b)}
    assert notice in "\n".join(topology.notices) if notice else not topology.notices


@pytest.mark.parametrize(("name", "text", "message"), REFUSED, ids=[row[2] for row in REFUSED])
def test_refusals(load, name, text, message):
    with pytest.raises(InputError, match=re.escape(message)):
        load(name, text)


def test_any_attribute_can_be_the_cost(load):
    assert load("a.graphml", YED, columns="cost=label").links == [A_B, Link("b", "c", 10)]


def test_values_that_are_no_costs_can_be_ignored(load):
    text = "%%MatrixMarket matrix coordinate real symmetric\n2 2 1\n2 1 -9.5\n"
    assert load("a.mtx", text, ignore_costs=True).links == [Link("2", "1")]


@pytest.mark.parametrize(
    "node",
    [
        {"node_id": "a", "hostname": "one", "location": {"latitude": 50, "longitude": 8}},
        {"id": "a", "label": "one", "location": {"lat": 50, "lng": 8}},
    ],
)
def test_meshes_keep_their_labels_and_places(load, node):
    kind = {"type": "NetworkGraph"} if "id" in node else {}
    topology = load("a.json", json.dumps(kind | {"nodes": [node], "links": []}))
    assert (topology.nodes, topology.geographic) == ({"a": Node("a", "one", (8, 50))}, True)


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("lab.conf", "a[0]=lan\nb[0]='lan'\nc[0]=\"lan\" # x\nc[1]=stub\n"),
        ("a.yml", "nodes: [a, b, c]\nlinks: [{a: , b: , c: , name: lan}, c]\n"),
    ],
)
def test_a_shared_segment_becomes_a_router(load, name, text):
    topology = load(name, text)
    assert topology.links == [Link(node, "lan") for node in "abc"]
    assert "added a router for each segment of more than two nodes: 'lan'" in topology.notices


def test_a_topo_in_a_script(tmp_path, capsys):
    (script := tmp_path / "my.py").write_text(SCRIPT)
    assert len(load_topology(f"{script}:long").nodes) == 5
    assert load_topology(f"{script}:Line,2,bw=10").links == [Link("s0", "s1", rate=1e7)]
    assert capsys.readouterr().out == ""
    for name, message in (
        ("Lin", "did you mean 'Line'"),
        ("broken", "my.py, line 10: ZeroDivisionError"),
        ("number", "name a Mininet Topo"),
    ):
        with pytest.raises(InputError, match=message):
            load_topology(f"{script}:{name}")
    (tmp_path / "e.yaml").write_text("topologies: [my.py:long]\nparameters: {backend: simulate}")
    assert run_experiment(tmp_path / "e.yaml", tmp_path / "out")[0]["topology"]["nodes"] == 5


@pytest.mark.parametrize(
    ("label", "options", "delay", "notice"),
    [
        ("Link_0", {}, 0.06, "in ms, as in REPETITA's Rocketfuel and DEFO"),
        ("edge_0", {}, 60e-6, None),
        ("mine", {}, 60e-6, "--units delay=us or delay=ms"),
        ("Link_0", {"units": "delay=us"}, 60e-6, None),
    ],
)
def test_repetitas_sets_differ_in_their_unit_of_delay(load, label, options, delay, notice):
    text = "NODES 2\nlabel x y\na 0 0\nb 0 0\n\nEDGES 1\nlabel src dest weight bw delay\n"
    topology = load("a.graph", f"{text}{label} 0 1 15 2400000 60\n", **options)
    assert topology.links[0].delay == delay
    assert notice in topology.notices[0] if notice else not topology.notices


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.dot", "graph {{ a -- b [cost={}]; b -- c [cost={}] }}"),
        ("a.csv", "source,target,cost\na,b,{}\nb,c,{}\n"),
        ("a.yaml", "links: [[a, b, {{cost: {}}}], [b, c, {{cost: {}}}]]"),
    ],
)
def test_costs_that_are_all_zero_are_hops_and_some_are_refused(load, name, text):
    topology = load(name, text.format(0, "0.0"))
    assert [link.cost for link in topology.links] == [None, None]
    assert topology.notices == ("all its costs are 0, so links are counted in hops",)
    for costs in ((0, 2), (2, 0)):
        with pytest.raises(InputError, match=r"above zero.*--ignore-costs"):
            load(name, text.format(*costs))


def test_a_rate_of_zero_in_a_graph_is_no_limit(load):
    topology = load("a.dot", "graph { a -- b [bw=0]; b -- c [bw=10] }")
    assert [link.rate for link in topology.links] == [None, 10e6]
    assert topology.notices == ("took the rate 0 for no limit, on 1 link",)


@pytest.mark.parametrize("space", [" ", "\u00a0", "\u202f"])
def test_thousands_may_be_set_off_by_spaces(load, space):
    text = "source;target;rate (Mbit/s);cost\na;b;1 000;12 345,5\nb;c;2,5;1\n".replace(
        "1 0", f"1{space}0"
    )
    assert [(k.rate, k.cost) for k in load("a.csv", text).links] == [(1e9, 12345.5), (2.5e6, 1)]
