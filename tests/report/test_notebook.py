"""A topology and a result show themselves in a notebook, and stay what they were elsewhere."""

import json
import pickle

import nbformat
import networkx as nx
import pytest
import yaml
from nbclient import NotebookClient

from disco_mn import load_topology, measure_stretch
from disco_mn.topology.readers.graphs import from_networkx
from tests.conftest import ROOT


@pytest.mark.slow
def test_the_example_runs_and_shows_pictures_and_tables(tmp_path):
    notebook = nbformat.read(ROOT / "examples/tour.ipynb", as_version=4)
    NotebookClient(notebook, timeout=200, resources={"metadata": {"path": tmp_path}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    topology, result, sweep = (output.data["text/html"] for output in outputs if "data" in output)
    for shown, fact in ((topology, ">58<"), (result, ">100.0%<"), (sweep, ">path-vector<")):
        assert all(part in shown for part in (fact, "<table>", 'src="data:image/png'))
    assert [output.name for output in outputs if "name" in output] == ["stdout"]


def test_names_stay_text():
    topology = load_topology(from_networkx(nx.path_graph(["<i>", "b"]), "<script>"))
    for shown in (topology, measure_stretch(topology, backend="simulate")):
        assert "&lt;script&gt;" in shown._repr_html_()
        assert "<script>" not in shown._repr_html_()


def test_a_result_is_stored_as_a_plain_dict_is():
    result = measure_stretch("ring:4", backend="simulate")
    for dump in (json.dumps, yaml.safe_dump, yaml.dump, repr):
        assert dump(result) == dump(dict(result))
    assert b"disco_mn" not in pickle.dumps(result)
    assert pickle.loads(pickle.dumps(result)) == result
