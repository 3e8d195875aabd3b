"""Traffic matrices as the workload of a throughput run."""

import gzip
import json
import re
from itertools import product

import pytest

from disco_mn import InputError, measure_throughput, run_experiment
from disco_mn.presentation.plots import draw
from disco_mn.progress import Progress
from disco_mn.report.build import build
from disco_mn.topology.demands import load_demands

NETWORK = (
    "?SNDlib native format; type: network; version: 1.0\nMETA (\n unit = MBITPERSEC\n)\n"
    "NODES (\n 0\n 1\n 2\n)\nLINKS (\n A ( 0 1 ) 10 0 0 0 ( )\n B ( 1 2 ) 10 0 0 0 ( )\n)\n"
    "DEMANDS (\n a ( 0 2 ) 1 4 UNLIMITED\n b ( 1 2 ) 1 2 UNLIMITED\n c ( 2 0 ) 1 0 UNLIMITED\n)\n"
)
FILES = {
    "net.txt": NETWORK,
    "a.xml": "<network><meta><unit>BITSPERSEC</unit></meta><networkStructure><nodes>"
    + "".join(f'<node id="{n}"/>' for n in "012")
    + "</nodes></networkStructure><demands>"
    + "".join(
        f"<demand><source>{a}</source><target>2</target><demandValue>{v}</demandValue></demand>"
        for a, v in ((0, 4e6), (1, 2e6))
    )
    + "</demands></network>",
    "a.demands": "DEMANDS 3\nlabel src dest bw\nd0 0 2 3000\nd1 1 2 2000\nd2 0 2 1000\n",
    "a.csv": "Source;Target;Demand (Mbit/s)\n0;2;4,0\n1;2;2\n1;1;9\n",
    "b.csv": "0,2,4 Mbit/s\n1,2,250 kB/s\n",
}
FLOWS = (("0", "2", 4e6), ("1", "2", 2e6))
MATRIX = ",0,1,2\n0,9,0,4\n1,0,9,2\n2,0,0,9\n"


@pytest.fixture
def folder(tmp_path):
    for name, text in FILES.items():
        (tmp_path / name).write_text(text)
    return tmp_path


@pytest.mark.parametrize("name", FILES)
def test_each_format_gives_the_same_demands(folder, name):
    assert load_demands(folder / name).flows == FLOWS


def _saved(text, is_table):
    """Yield a file as people save it, each time with whether it must still be read."""
    for encoding in ("utf-8-sig", "utf-16"):
        yield text.replace("\n", "\r\n").encode(encoding), True
    yield gzip.compress(text.encode()), True
    yield text.replace("\n", " \n\n").encode(), True
    yield text.upper().replace("KB/S", "kB/s").encode(), not text.startswith("<")
    yield f"Traffic in May\n\n{text}".encode(), is_table and not text[0].isdecimal()
    old = ";" if ";" in text else ","
    rows = [line.replace(",0;", ".0;").replace("4,0", "4").split(old) for line in text.splitlines()]
    for mark, quote, extra in product(";\t|,", ("", '"'), ([], ["note"])) if is_table else ():
        lines = [mark.join(f"{quote}{cell}{quote}" for cell in row + extra) for row in rows]
        yield "\n".join(lines).encode(), not extra or text[0].isalpha()


@pytest.mark.parametrize("name", [*FILES, "matrix.csv"])
def test_however_it_was_saved_it_reads_the_same_or_is_refused(tmp_path, name):
    text, unit = FILES.get(name, MATRIX), None if name in FILES else "Mbit/s"
    for saved, must_read in _saved(text, is_table=name.endswith(".csv")):
        (tmp_path / name).write_bytes(saved)
        try:
            found = load_demands(tmp_path / name, unit).flows
        except InputError as error:
            found = str(error)
        if must_read or not isinstance(found, str):
            assert found == FLOWS, saved
        else:
            assert name in found
            assert not re.search(r"--(format|columns|header)", found)


@pytest.mark.parametrize(
    ("text", "count", "local"),
    [(MATRIX, 2, 3), ("9,1,1,1\n1,9,1,1\n1,1,9,1\n1,1,1,9\n", 12, 4), (",a,b\na,1,2\nb,3,4", 2, 2)],
)
def test_a_matrix_may_have_a_diagonal(tmp_path, text, count, local):
    (path := tmp_path / "a.csv").write_text(text)
    found = load_demands(path, "kbit/s")
    assert len(found.flows) == count
    assert found.notices == (f"dropped {local} demands from a node to itself",)


def test_an_option_names_the_format(tmp_path):
    (path := tmp_path / "a.csv").write_text("0,0,4\n0,7,2\n0,0,0\n")
    assert load_demands(path, "Mbit/s").flows == (("0", "7", 2e6),)
    assert load_demands(path, "Mbit/s", "adjacency-matrix").flows == FLOWS


def test_an_sndlib_demand_is_its_value_times_its_routing_unit(tmp_path):
    text = NETWORK.replace("1 4 UNLIMITED", "155 4 UNLIMITED ()").replace(
        " 0\n", " 0 ( 1 2 ) () ()\n"
    )
    (path := tmp_path / "net.txt").write_text(text)
    found = load_demands(path)
    assert found.flows == (("0", "2", 620e6), ("1", "2", 2e6))
    assert "routing units" in found.notices[0]
    xml = FILES["a.xml"].replace("<demandValue>", "<routingUnit>2</routingUnit><demandValue>", 1)
    (path := tmp_path / "a.xml").write_text(xml)
    assert load_demands(path).flows == (("0", "2", 8e6), ("1", "2", 2e6))


@pytest.mark.parametrize(
    ("name", "options"),
    [("a.demands", ()), ("a.csv", ()), ("a.xml", ()), ("net.txt", ("--demand-format", "sndlib"))],
)
def test_topo_info_describes_demands(cli, folder, name, options):
    found = json.loads(cli("topo", "info", name, *options, "--json", cwd=folder).stdout)
    expected = {"kind": "demands", "nodes": 3, "demands": 2, "total_mbit_s": 6, "largest_mbit_s": 4}
    assert found.items() >= (expected | {"pairs_with_demand": 1 / 3}).items()


def test_a_matrix_needs_a_unit(tmp_path):
    (path := tmp_path / "a.csv").write_text(",0,1,2\n0,0,0,4\n1,0,0,2\n2,0,0,0\n")
    with pytest.raises(InputError, match="--demand-unit Mbit/s"):
        load_demands(path)
    assert load_demands(path, "Mbit/s").flows == FLOWS


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("0,9,1 Mbit/s", {}, "unknown node '9'"),
        ("0,1\n1,2", {}, "needs an amount"),
        ("0,1,-1 Mbit/s", {}, "out of range"),
        (",0,1\n-,kB/s,kB/s\n0,0,1\n1,1,0", {}, "line 2: 'kB/s' is not a demand"),
        (",0,1\n0,0,n/a\n1,1,0", {}, "line 2: 'n/a' is not a demand"),
        (",0,1\n0,0,inf\n1,1,0", {}, "line 2: 'inf' is not a demand"),
        ("0,1,0", {}, "holds no demands"),
        ("0,1,1 Mbit/s", {"udp": "1 Mbit/s"}, "leave those out"),
        ("0,1,1 Mbit/s", {"scale": 0}, "above zero"),
        ("0,1,1 Tbit/s", {}, "datagrams"),
        ("0,1,1 bit/s", {"scale": 0.001}, "raise the scale"),
    ],
)
def test_refusals(tmp_path, text, options, message):
    (tmp_path / "a.csv").write_text(text)
    with pytest.raises(InputError, match=re.escape(message)):
        measure_throughput("line:3", backend="simulate", demands=tmp_path / "a.csv", **options)


@pytest.mark.parametrize(
    "backend", ["simulate", pytest.param("emulate", marks=pytest.mark.emulation)]
)
def test_each_flow_sends_its_scaled_demand(cli, folder, backend):
    options = ("--demands", "net.txt", "--scale", "0.5", "--seconds", "2", "--backend", backend)
    result = json.loads(cli("throughput", "net.txt", *options, "--json", cwd=folder).stdout)
    assert [flow["mbit_s"] for flow in result["flows"]] == pytest.approx([2, 1], rel=0.03)
    busiest = result["summary"]["busiest"]
    assert (busiest["src"], busiest["dst"], result["summary"]["delivered"]) == ("1", "2", 1)
    assert busiest["utilisation"] == pytest.approx(0.3 * 1536 / 1448, rel=0.03)
    assert not result["audit"]["failures"]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:net")
def test_the_report_shows_delivery_and_the_busiest_link_against_the_scale(folder):
    (folder / "e.yaml").write_text(
        "measure: throughput\ntopologies: [net.txt]\nprotocols: [disco, rdvrp]\n"
        "parameters: {backend: simulate, demands: a.csv, scale: [1, 4], seconds: 2}\n"
    )
    assert len(run_experiment(folder / "e.yaml", folder / "out")) == 4
    [section] = build(folder / "out", Progress())[1]
    delivered, busiest = (a.lines[0].get_xydata() for a in draw(section.figures["demands"]).axes)
    assert delivered.ravel() == pytest.approx([1, 1, 4, 0.43], abs=0.04)
    assert busiest.ravel() == pytest.approx([1, 0.64, 4, 1], abs=0.02)
    (folder / "a.csv").write_text("0,1,1 Mbit/s")
    assert {len(r["flows"]) for r in run_experiment(folder / "e.yaml", folder / "out")} == {1}
