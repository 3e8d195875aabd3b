"""Other tools' files, as published and as people save them."""

import bz2
import gzip
import io
import json
import re
import resource
import tarfile

import networkx as nx
import pytest
from hypothesis import given, settings, strategies as st
from mininet.topo import LinearTopo

from disco_mn import InputError, load_topology, measure_stretch
from disco_mn.testbed.readiness.capacity import require_room
from disco_mn.topology.builder import Builder
from disco_mn.topology.model import RELATIONS, Link, Node
from disco_mn.topology.readers.topohub import topohub_names
from disco_mn.topology.write import write_topology

CSV = "source,target,cost,delay (ms),rate\nZürich,007,1.5,2,10 Mbps\n007,no,3,,\n"
CSV_LINKS = [Link("Zürich", "007", 1.5, rate=1e7, delay=0.002), Link("007", "no", 3)]
GRAPHML = """<?xml version="1.0" encoding="%s"?>
<graphml xmlns="http://graphml.graphdrawing.org/xmlns">
<key id="d9" for="node" attr.name="label" attr.type="string"/>
<key id="d2" for="edge" attr.name="LinkSpeedRaw" attr.type="double"/>
<graph edgedefault="undirected"><node id="0"><data key="d9">Łódź</data></node><node id="1"/>
<edge source="0" target="1"><data key="d2">1e9</data></edge></graph></graphml>"""
MINIEDIT = {
    "hosts": [{"x": "1", "y": "2", "opts": {"hostname": "h1", "startCommand": "touch ran"}}],
    "switches": [{"x": "3", "y": "4", "opts": {"hostname": "s1"}}],
    "links": [{"src": "h1", "dest": "s1", "opts": {"bw": 5, "delay": "2ms", "loss": 1}}],
}
SAMPLES = {
    "a.csv": (CSV, CSV_LINKS),
    "a.graphml": (GRAPHML % "utf-8", [Link("0", "1", rate=1e9)]),
    "a.gml": (
        'graph [\n node [ id 0 label "x" ] node [ id 1 label "x" ]\n'
        " edge [ source 0 target 1 weight 4 ] edge [ source 1 target 0 weight 2 ]\n]",
        [Link("0", "1", 2)],
    ),
    "a.json": (
        '{"links": [{"source": "007", "target": 1.10, "latency_ms": 3}]}',
        [Link("007", "1.10", delay=0.003)],
    ),
    "a.mn": (json.dumps(MINIEDIT), [Link("h1", "s1", rate=5e6, delay=0.002, loss=0.01)]),
    "a.cch": (
        "1 @Oslo,+Norway + bb\t(1) &1 -> <2> {-5} =a r0\n2 @T (1) -> <1> =b! r1\n-5 =c r1\n# end",
        [Link("1", "2")],
    ),
    "latencies.intra": ("Oslo1 Rome2 7\nRome2 Oslo1 7\n", [Link("Oslo1", "Rome2", delay=0.007)]),
    "weights.intra": ("Oslo1 Rome2 2.5\n", [Link("Oslo1", "Rome2", 2.5)]),
    "as-rel.txt": (
        "# x\n1|2|-1\n2|3|0|bgp\n",
        [Link("1", "2", relation="provider"), Link("2", "3", relation="peer")],
    ),
    "snap.txt": (
        "# FromNodeId\tToNodeId\tRelationship\n1\t2\t-1\n2\t1\t1\n",
        [Link("1", "2", relation="customer")],
    ),
    "plain.txt": ("# comment\na b 2\nb  c 0,5\n", [Link("a", "b", 2), Link("b", "c", 0.5)]),
    "nx.edgelist": (
        "a b {'weight': 3, 'colour': 1}\nb c {}\n",
        [Link("a", "b", 3), Link("b", "c")],
    ),
    "a.mtx": (
        "%%MatrixMarket matrix coordinate real symmetric\n% x\n3 3 2\n2 1 4\n3 3 1\n",
        [Link("2", "1", 4)],
    ),
    "a.brite": (
        "Topology: ( 2 Nodes, 1 Edges )\n\nNodes: ( 2 )\n7 1 2 1 1 0 RT\n8 3 4 1 1 0 RT\n\n"
        "Edges: ( 1 )\n9 7 8 300.0 1.5 10.0 0 0 E_RT U\n",
        [Link("7", "8", length=300, rate=1e7, delay=0.0015)],
    ),
    "a.yaml": ("links:\n- [no, 007, {relation: peer}]\n", [Link("no", "007", relation="peer")]),
}


def tar(*members):
    with tarfile.open(fileobj=(packed := io.BytesIO()), mode="w:gz") as archive:
        for name, content in members:
            (member := tarfile.TarInfo(f"folder/{name}")).size = len(content)
            archive.addfile(member, io.BytesIO(content))
    return packed.getvalue()


@pytest.mark.parametrize("name", SAMPLES)
def test_each_format_however_it_was_saved(load, name):
    text, links = SAMPLES[name]
    clean = load(name, text)
    assert clean.links == links
    windows = text.replace("\n", "\r\n")
    for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be"):
        assert load(name, windows.encode(encoding)) == clean
    assert load(name, text.replace("\n", "\n\n") + "\n") == clean
    assert load(f"{name}.gz", gzip.compress(text.encode())) == clean
    assert load(f"{name}.bz2", bz2.compress(text.encode())) == clean
    assert load("x.tar.gz", tar((name, text.encode()))) == clean


@pytest.mark.parametrize(
    "text",
    [
        "Links, as of May;;;;\n\nSOURCE;Target;Cost;Delay [ms];Rate\n"
        "Zürich;007;1,500;2;10mbit\n;;;;\n007;no;3;;\n",
        'sep=,\n"to","from","weight","latency_s","bw"\n"007","Zürich","1,5",0.002,10\nno,007,3\n',
        "Router A\tRouter B\tcost\tdelay\trate (Gbit/s)\nZürich\t007\t1.5\t2ms\t0.01\n007\tno\t3\n",
    ],
)
def test_spreadsheets(load, text):
    assert load("a.csv", text).links == CSV_LINKS


def test_a_footer_does_not_become_a_node_in_silence(load):
    assert "lone value for a node on line 4" in load("a.csv", CSV + "Exported in May\n").notices[0]


def test_legacy_code_pages(load):
    guessed = load("a.csv", CSV.encode("cp1252"))
    assert guessed.links == CSV_LINKS
    assert "Windows-1252" in guessed.notices[0]
    declared = load("a.graphml", (GRAPHML % "iso-8859-2").encode("iso-8859-2"))
    assert (declared.nodes["0"].label, declared.notices) == ("Łódź", ())


LAUGHS = "a: &a [x, x, x, x, x, x, x, x]\n" + "".join(
    f"{b}: &{b} [{', '.join(['*' + a] * 8)}]\n" for a, b in zip("abcdefgh", "bcdefghi", strict=True)
)
REFUSED = [
    ("a.csv", "source,target,delay\na,b,5\n", "a.csv, line 2: the delay '5' has no unit"),
    ("a.csv", 'source,target,cost\na,b,"1,500"\n', "line 2: '1,500' is ambiguous"),
    ("a.csv", "source;target;cost\na;b;0,5\nb;c;1.500\n", "line 3: '1.500' is ambiguous"),
    ("a.csv", "Start,End\n1,2\n2,3\n", "line 1: cannot tell what the columns are"),
    ("a.txt", "a b\nb c d\n", "line 2: it has 3 values"),
    ("a.txt", "a b 1\nb c -1\n", "line 2: the cost '-1' must be above zero"),
    ("a.txt", "a b NaN\n", "line 1: 'NaN' is not a finite number"),
    ("a.json", '{"links": [{"source": 1, "target": 2, "weight": -1}]}', "the link 1 - 2: the cost"),
    ("a.json", '{"links":\n[}', "line 2: not valid JSON"),
    (
        "a.mtx",
        "%%MatrixMarket matrix coordinate real general\n2 2 1\n1 2 -3\n",
        "cost '-3.0' must be",
    ),
    (
        "a.mtx",
        "%%MatrixMarket matrix coordinate pattern general\n9999999999 9999999999 1\n1 2\n",
        "too many",
    ),
    ("a.cch", "1 @A (1) -> <2>\nnonsense\n", "line 2: expected a router"),
    ("a.docx", "hello", "format is unknown"),
    ("a.txt", b"\x7fELF\0\0\0\x01" * 9, "not a text file"),
    ("a.txt.gz", gzip.compress(b"a b\n" * 99)[:-9], "cannot be unpacked"),
    ("a.txt.gz", gzip.compress(bytes(40 << 20)), "unpacks to more than 32 MiB"),
    ("a.tgz", tar(("a.txt", b"a b"), ("b.txt", b"b c")), "holds 2 files"),
    ("a.yaml", LAUGHS, "aliases expand"),
    ("a.yaml", "links: " + "[" * 40 + "]" * 40, "nested deeper"),
    ("a.json", "[" * 99999, "nested deeper"),
    ("a.gml", "graph [ " * 9999, "nested deeper"),
    ("a.graphml", "<a>" * 9999, "nested deeper"),
    (
        "a.graphml",
        '<!DOCTYPE g [\n<!ENTITY a "aa">]><graphml/>',
        "line 2: it declares an XML entity",
    ),
]


@pytest.mark.parametrize(("name", "content", "message"), REFUSED, ids=[row[2] for row in REFUSED])
def test_refusals(load, name, content, message):
    with pytest.raises(InputError, match=re.escape(message)):
        load(name, content)


@settings(max_examples=400)
@given(
    st.sampled_from(sorted(SAMPLES)),
    st.integers(0, 400),
    st.integers(0, 6),
    st.text('01-e.,;"[]{}<>|: \n\tx', max_size=3),
)
def test_a_damaged_file_loads_or_is_refused_by_name(load, name, at, cut, insert):
    text = SAMPLES[name][0]
    at %= len(text)
    try:
        outcome = f"{name}: {len(load(name, text[:at] + insert + text[at + cut :]).nodes)} nodes"
    except InputError as error:
        outcome = str(error)
    assert name in outcome


def optional(strategy):
    return st.none() | strategy


@st.composite
def topologies(draw, text):
    builder = Builder(draw(text))
    builder.geographic = draw(st.booleans())
    ids, size = (
        draw(st.lists(text, min_size=1, max_size=5, unique=True)),
        st.integers(64, 2**31 - 1),
    )
    place = st.tuples(st.floats(-1e9, 1e9), st.floats(-1e9, 1e9))
    for node in ids:
        builder.add_node(
            Node(
                node,
                draw(optional(text)),
                draw(optional(place)),
                draw(optional(size)),
                draw(optional(st.booleans())),
            )
        )
    ranges = ((1e-9, 1e9), (0, 1e6), (1e3, 1e12), (0, 60), (0, 1))
    values = [*(st.floats(*limits) for limits in ranges), size, st.sampled_from(RELATIONS)]
    end = st.sampled_from(ids)
    for link in draw(st.lists(st.builds(Link, end, end, *map(optional, values)), max_size=6)):
        builder.add_link(link)
    builder.hosts = draw(st.dictionaries(st.sampled_from(["h1", "no", "web"]), end))
    return builder.build()


@given(topologies(st.text(max_size=6) | st.sampled_from(["no", "007", "1.10", "~", "<<", "a: b"])))
def test_yaml_loses_nothing(tmp_path, topology):
    write_topology(topology, tmp_path / "a.yaml")
    assert load_topology(tmp_path / "a.yaml") == topology


@pytest.mark.parametrize("ending", ["graphml", "json"])
@settings(max_examples=40)
@given(topologies(st.text("aé<&0'", min_size=1, max_size=4)))
def test_graph_formats_lose_nothing_but_order(tmp_path, ending, topology):
    def content(t):
        links = {
            (
                frozenset((k.a, k.b)),
                k.relation and k.a,
                *map(k.__getattribute__, k.__struct_fields__[2:]),
            )
            for k in t.links
        }
        return t.name, t.nodes, t.hosts, t.geographic, links

    write_topology(topology, tmp_path / f"a.{ending}")
    assert content(load_topology(tmp_path / f"a.{ending}")) == content(topology)


def test_python_objects():
    graph = nx.Graph([(1, (2, 3), {"weight": 2, "delay": 4})])
    topology = load_topology(graph)
    assert topology.links == [Link("1", "(2, 3)", 2)]
    assert "ignored 'delay', which has no unit" in topology.notices[0]
    topology = load_topology(LinearTopo(2, lopts={"bw": 10}))
    assert (topology.links, topology.hosts) == (
        [Link("s2", "s1", rate=1e7)],
        {"h1": "s1", "h2": "s2"},
    )
    with pytest.raises(InputError, match="is no topology"):
        load_topology(7)


@pytest.mark.slow
def test_every_published_file_matches_its_counts(shared):
    rows = re.findall(
        r"^\| `(.+?)` \|[^|]+\|([^|]+)\|([^|]+)\|[^|]+\|[^|]+\|([^|]+)\|",
        (shared / "README.md").read_text(),
        re.M,
    )
    assert len(rows) == sum(path.is_file() for path in shared.rglob("*")) - 1
    for file, *cells in rows:
        expected = [
            int(number.replace(",", "")) for number in re.findall(r"[\d,]+", " ".join(cells))
        ]
        topology = load_topology(shared / file)
        labels = topology.components().tolist()
        found = [len(topology.nodes), len(topology.links), max(labels) + 1]
        found += [max(map(labels.count, set(labels)))] * (len(expected) - 3)
        assert found == expected, file


@pytest.mark.slow
@pytest.mark.parametrize("group", ["zoo", "sndlib"])
def test_all_of_topohub_loads_and_a_sample_is_routed(group):
    networks = [load_topology(f"{group}:{name}") for name in topohub_names(group)]
    for topology in networks[::13]:
        assert measure_stretch(topology, backend="simulate", pairs=30)["summary"]["delivered"] == 1


@pytest.mark.slow
def test_topo_commands(cli, tmp_path):
    (tmp_path / "a.txt").write_text("a b\nb a\nb b\nx $y$\nb c\n")
    done = cli("topo", "info", "a.txt", "--json", cwd=tmp_path)
    counts = {"nodes": 5, "links": 3, "components": 2, "largest_component": 3}
    assert json.loads(done.stdout).items() >= counts.items()
    assert "1 self-loop" in done.stderr
    cli("topo", "convert", "a.txt", "b.yaml", cwd=tmp_path)
    assert load_topology(tmp_path / "b.yaml") == load_topology(tmp_path / "a.txt")
    assert "--force" in cli("topo", "convert", "ring:3", "b.yaml", cwd=tmp_path, status=2).stderr
    assert cli("topo", "draw", "b.yaml", cwd=tmp_path).stdout == "a.png\n"
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")


def test_a_network_that_cannot_fit_is_sent_to_another_backend(monkeypatch):
    with pytest.raises(InputError, match=r"MB of memory.*--backend static"):
        require_room(10**6, 10**6, 0, 100)
    monkeypatch.setattr(resource, "getrlimit", lambda _: (100, 100))
    with pytest.raises(InputError, match=r"file descriptors.*--backend simulate"):
        require_room(20, 20, 0, 20)
