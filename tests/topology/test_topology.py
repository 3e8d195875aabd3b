"""Our YAML, units, generators and link costs."""

import networkx as nx
import pytest

from disco_mn import InputError, load_topology
from disco_mn.topology.costs import link_costs
from disco_mn.topology.graph import largest_component
from disco_mn.topology.model import Link
from disco_mn.topology.shaping import shaping_of
from disco_mn.topology.units import DELAY, RATE, SIZE
from tests.oracle import as_graph


@pytest.fixture
def load(tmp_path):
    def from_text(text, name="net.yaml"):
        (tmp_path / name).write_bytes(text.encode() if isinstance(text, str) else text)
        return load_topology(tmp_path / name)

    return from_text


def test_yaml_keeps_everything_as_typed(load):
    topology = load(
        """
        defaults: {rate: 10mbit}
        nodes: [no, 007, {id: 1.10, label: Oslo, position: [10.7, 59.9]}]
        hosts: {web: 007}
        links:
          - [no, 007]
          - {from: 007, to: 1.10, cost: 2.5, rate: 1 Gbps, delay: 5 ms, loss: 1%, queue: 50 kB}
        """
    )
    assert list(topology.nodes) == ["no", "007", "1.10"]
    assert topology.hosts == {"web": "007"}
    assert topology.links == [
        Link("no", "007", rate=1e7),
        Link("007", "1.10", cost=2.5, rate=1e9, delay=0.005, loss=0.01, queue=50_000),
    ]
    assert link_costs(topology) == ("cost", [10, 25], 10)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "net.yaml: the file is empty"),
        ("links: [[a, b]", "line 2: not valid YAML"),
        ("nodes: [a]\nlnks: []", "line 2: unknown key 'lnks'; did you mean 'links'"),
        ("nodes: [oslo, rome]\nlinks:\n- [oslo, rom]", "line 3: unknown node 'rom'; did you mean"),
        ("nodes: [a, a]", "appears twice"),
        ("links: [[a, b]]\nlinks: [[b, c]]", "line 2: the key 'links' appears twice"),
        ("links: [a, b]", "write a link as"),
        ("links: [[a, b, {cost: 0}], [b, c, {cost: 1}]]", "must be above zero"),
        ("links: [[a, b, {cost: nan}]]", "not a finite number"),
        ("links: [[a, b, {delay: 5}]]", "has no unit; write '5 ms'"),
        ("links: [[a, b, {rate: 5 Mbpz}]]", "did you mean 'Mbps'"),
        ("links: [[a, b, {loss: 200%}]]", "out of range"),
        ("links: [[a, b]]\nhosts: {'x;y': a}", "cannot name a host"),
        ("links: [[a, b]]\nhosts: {h: c}", "unknown node 'c'"),
        ("format: 2\nnovelty: 1", "format 2 is unknown"),
    ],
)
def test_bad_yaml(load, text, message):
    with pytest.raises(InputError, match=message):
        load(text)


@pytest.mark.parametrize(
    ("quantity", "text", "value"),
    [
        *[(RATE, text, 1e7) for text in ("10 Mbps", "10mbit", "10M", "1e4 kbit/s", "1.25 MB/s")],
        (RATE, "1,5 Mb/s", 1.5e6),
        (DELAY, "250 µs", 250e-6),
        (DELAY, "0", 0),
        (SIZE, "10 packets", 15460),
    ],
)
def test_units(quantity, text, value):
    assert quantity.parse(text) == value == quantity.parse(quantity.format(value))


def test_a_comma_before_three_digits_is_ambiguous():
    with pytest.raises(ValueError, match=r"write 1500 or 1\.500"):
        RATE.parse("1,500 kbit/s")


@pytest.mark.parametrize("kind", ["line", "ring", "gnm", "geometric", "barabasi", "waxman"])
@pytest.mark.parametrize("n", [1, 2, 3, 9, 500])
def test_generators_are_connected(kind, n):
    graph = as_graph(f"{kind}:{n}")
    assert list(graph) == [str(node) for node in range(n)]
    assert nx.is_connected(graph)
    if kind in ("gnm", "geometric") and n >= 9:
        assert 2 * len(graph.edges) / n == pytest.approx(8, abs=0.05)


def test_generators_follow_the_seed():
    assert load_topology("gnm:50", 1) == load_topology("gnm:50", 1) != load_topology("gnm:50", 2)


def test_grid():
    assert nx.is_isomorphic(as_graph("grid:3x5"), nx.grid_2d_graph(3, 5))


def test_nsfnet_shares_each_buffer_among_the_ports():
    nsfnet = load_topology("nsfnet")
    assert (list(nsfnet.nodes), len(nsfnet.links)) == ([str(n) for n in range(1, 15)], 21)
    link = next(link for link in nsfnet.links if (link.a, link.b) == ("7", "11"))
    assert shaping_of(nsfnet, link, "7") == (1.5e6, 0.001, 0, 12_500)
    assert shaping_of(nsfnet, link, "11").queue == 25_000


def test_what_is_left_out_gets_a_notice(load):
    topology = largest_component(load("links: [[a, b], [b, a], [b, b], [b, c], [x, y]]"))
    assert list(topology.nodes) == ["a", "b", "c"]
    merged, dropped, left_out = topology.notices
    assert "1 parallel link" in merged
    assert "1 self-loop" in dropped
    assert "2 nodes and 1 link" in left_out


def test_geographic_delay_informs_the_metric_but_shapes_nothing():
    geant = load_topology("zoo:Geant2012")
    assert link_costs(geant, "delay").values[0] == round(173.53 / 200 * 1000)
    assert shaping_of(geant, geant.links[0], "0")[:3] == (0, 0, 0)


@pytest.mark.parametrize("kind", ["barabasi", "waxman"])
def test_a_generator_takes_a_mean_degree(kind):
    assert 2 * len(load_topology(f"{kind}:500,12").links) / 500 == pytest.approx(12, abs=0.2)
    for bad in (f"{kind}:50,3", f"{kind}:50,", "ring:50,4"):
        with pytest.raises(InputError, match="no valid mean degree"):
            load_topology(bad)
