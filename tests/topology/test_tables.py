"""Edge lists and CSV that could be read in two ways, and the options that settle it."""

import json
import re

import pytest

from disco_mn import InputError, load_topology, run_experiment
from disco_mn.topology.model import Link

TRIANGLE = "1-2 2-3 3-1"
READ = {
    "a link that looks like a header": (
        "node3 node4\nnode4 node1\nnode1 node2\n",
        "node3-node4 node4-node1 node1-node2",
        None,
    ),
    "a pandas index": (",u,v,weight\n0,1,2,5\n1,2,3,6\n2,3,1,7\n", TRIANGLE, "columns '1'"),
    "a column of ids": ("id,node_1_id,node_2_id,cost\n1,1,2,5\n2,2,3,6\n3,3,1,7", TRIANGLE, "'id'"),
    "u and v above numbers": ("u,v\n1,2\n2,3\n3,1\n", TRIANGLE, None),
    "u and v as nodes": ("u v\nv w\n", "u-v v-w", None),
    "counts, or a link": ("4 3\n0 1\n1 2\n2 3\n", "4-3 0-1 1-2 2-3", "counts nodes and links"),
    "counts above costs": ("3 3\n1 2 5\n2 3 5\n3 1 5\n", TRIANGLE, "column 3"),
    "counts on two lines": ("3\n3\n1 2 5\n2 3 5\n3 1 5\n", TRIANGLE, "column 3"),
    "an unknown header": ("left right\na b\nb c\n", "left-right a-b b-c", "no other meets it"),
    "a third column": ("1 2 4\n2 3 5\n", "1-2 2-3", "took column 3 for the cost"),
    "a comment after a link": ("a b 1  # backbone\nb c 2\n", "a-b b-c", "column 3"),
    "a link commented out": ("a b\n#a c\nb c\n", "a-b b-c", "took line 2 for a comment"),
    "a name with a #": ("source,target\n#1,b\nb,c\n", "b-c #1-b", "begin like '#3' for links"),
    "a title": ("Links of May\nfrom to\na b\n", "a-b", "above the header 'Links of May'"),
    "some costs": ("source,target,cost\na,b,100\nb,c,\n", "a-b b-c", "cost 1 for 1 link"),
    "uneven costs": ("source,target,cost\na,b,1\nb,a,100\n", "a-b", "asymmetric cost"),
    "ids in two cases": ("Oslo Bern\nBERN Oslo\n", "Oslo-Bern BERN-Oslo", "'Bern' and 'BERN'"),
    "two Unicode forms": ("a é\na e\u0301\n", "a-é a-e\u0301", "differ only in spelling"),
    "two spellings of a number": ("1 2.0\n2 1\n", "1-2.0 2-1", "'2.0' and '2'"),
    "a stray byte": (b"Z\xc3\xbcrich a\nZ\xfcrich b\n", "Zürich-a Zürich-b", "first on line 2"),
    "a matrix": ("0 1 1\n1 0 0\n1 0 0\n", "0-1 0-2", None),
    "a named matrix": (",a,b,c\na,0,1,\nb,1,0,1\nc,,1,0\n", "a-b b-c", None),
}
SETTLED = [
    ("u,v\noslo,rome\n", "--header or --no-header", {"header": True}, [Link("oslo", "rome")]),
    (
        "node1 node2\nnode2 node3\n",
        "line 1: 'node1 node2' may be a header or a link",
        {"header": "no"},
        [Link("node1", "node2"), Link("node2", "node3")],
    ),
    (
        "#1,b\nb,c\n",
        "line 1: '#1' may begin a comment or be a node",
        {"comments": False},
        [Link("#1", "b"), Link("b", "c")],
    ),
    ("a b 1\nb c 0\n", "--ignore-costs", {"ignore_costs": True}, [Link("a", "b"), Link("b", "c")]),
    ("a - b\n", "Column 3 was taken", {"columns": "source,-,target"}, [Link("a", "b")]),
    (
        "id,p,q,cost\n7,1,2,5\n",
        "which columns are the ends",
        {"columns": {"source": "P", "target": "q"}},
        [Link("1", "2", 5)],
    ),
    (
        "to_node from_node capacity\n1 2 4\n",
        "call its column 'capacity (Mbit/s)' in the header, or give --units rate=Mbit/s",
        {"units": "rate=kbit/s"},
        [Link("1", "2", rate=4e3)],
    ),
    (
        "1 2 9 3\n",
        "give --columns",
        {"columns": ["source", "target", "delay", "cost"], "units": {"delay": "ms"}},
        [Link("1", "2", 3, delay=0.009)],
    ),
    (
        "a b c\nb c\n",
        "--format adjacency-list",
        {"format": "adjacency-list"},
        [Link("a", "b"), Link("a", "c"), Link("b", "c")],
    ),
    ("0,0 0,1\n", "may separate the cells", {"format": "edge-list"}, [Link("0,0", "0,1")]),
]


@pytest.mark.parametrize(("text", "links", "notice"), READ.values(), ids=READ)
def test_what_one_reading_fits(load, text, links, notice):
    topology = load("a.txt", text)
    assert " ".join(f"{link.a}-{link.b}" for link in topology.links) == links
    assert set(topology.nodes) == set(re.split("[ -]", links))
    assert notice in "\n".join(topology.notices) if notice else not topology.notices


@pytest.mark.parametrize(("text", "message", "options", "links"), SETTLED)
def test_a_refusal_names_the_option_that_settles_it(load, text, message, options, links):
    with pytest.raises(InputError, match=re.escape(message)):
        load("a.txt", text)
    assert load("a.txt", text, **options).links == links


def test_declared_counts_are_checked(load):
    assert len(load("a.txt", "4 3\n0 1\n1 2\n2 3\n", header=True).links) == 3
    with pytest.raises(InputError, match="declares 3 links, but has 2"):
        load("a.txt", "3 3\n5 2 5\n2 3 5\n")


def test_a_comment_may_name_the_columns(load):
    assert load("a.txt", "# src dst bandwidth_mbps\n1 2 10\n").links == [Link("1", "2", rate=1e7)]


@pytest.mark.parametrize("unit", ["MBps", "MB/s", "mBps"])
def test_a_capital_b_means_bytes(load, unit):
    assert load("a.csv", f"source,target,rate\na,b,10 {unit}").links[0].rate == 8e7


def test_an_encoding_can_be_given(load):
    assert "Łódź" in load("a.txt", "Łódź a".encode("cp1250"), encoding="cp1250").nodes


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"format": "pajec"}, "did you mean 'pajek'"),
        ({"heder": True}, "did you mean 'header'"),
        ({"columns": "source,cost"}, "Ends come in pairs"),
        ({"columns": "source,target,cost"}, "it has 2 columns"),
        ({"columns": "cost=ospf"}, "no header has the columns ospf"),
        ({"units": "delay=ms"}, "no link has a delay"),
        ({"units": "delay=mph"}, "unknown unit of delay"),
        ({"encoding": "rot13"}, "unknown encoding"),
        ({"format": "pajek", "header": True}, "has no header"),
    ],
)
def test_an_option_is_never_passed_over(load, options, message):
    with pytest.raises(InputError, match=message):
        load("a.txt", "a b\n", **options)


def test_options_need_a_file():
    with pytest.raises(InputError, match="ring:4 is no file"):
        load_topology("ring:4", ignore_costs=True)


@pytest.mark.slow
def test_commands_and_experiments_take_the_options(cli, tmp_path):
    (tmp_path / "a.txt").write_text("u v 5\nü v 0\n")
    given = ("a.txt", "--columns", "source,target,delay", "--units", "delay=ms")
    assert cli("topo", "info", "a.txt", cwd=tmp_path, status=2).stderr
    shown = cli("topo", "info", *given, cwd=tmp_path).stdout
    assert "edge-list; utf-8; cells separated by spaces; no header; columns source,target," in shown
    done = cli("stretch", *given, "--backend", "static", "--json", cwd=tmp_path)
    (tmp_path / "e.yaml").write_text(
        "topologies: [{file: a.txt, columns: [source, target, delay], units: {delay: ms}}]\n"
        "parameters: {backend: static}"
    )
    [result] = run_experiment(tmp_path / "e.yaml", tmp_path / "out")
    assert result["topology"] == json.loads(done.stdout)["topology"]


@pytest.mark.slow
def test_yaml_is_written_as_utf_8_in_any_locale(cli, tmp_path):
    (tmp_path / "a.txt").write_text("Zürich Bern\n")
    plain = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    assert "Zürich" in cli("topo", "convert", "a.txt", cwd=tmp_path, env=plain).stdout
