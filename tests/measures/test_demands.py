"""Traffic matrices as the workload of a throughput run."""

import json
import re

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


@pytest.fixture
def folder(tmp_path):
    for name, text in FILES.items():
        (tmp_path / name).write_text(text)
    return tmp_path


@pytest.mark.parametrize("name", FILES)
def test_each_format_gives_the_same_demands(folder, name):
    assert load_demands(folder / name).flows == FLOWS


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
