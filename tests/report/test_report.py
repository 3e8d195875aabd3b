"""The report, with its page in a real browser."""

import re
from dataclasses import replace

import networkx as nx
import pytest

from disco_mn import InputError, measure_stretch, run_experiment, write_report
from disco_mn.papers import mtree, rivals, rofl
from disco_mn.presentation.estimates import Estimate
from disco_mn.results.record import save
from disco_mn.topology.readers.graphs import from_networkx
from tests.pages import click_router, drawn_paths, listed_paths, marked

HOSTILE = ["<script>", "</script><img src=x onerror=document.title=1>", "$\\oops$ & 東京"]


@pytest.mark.slow
def test_the_page_shows_paths_and_keeps_names_as_text(tmp_path, browser):
    graph = nx.relabel_nodes(nx.cycle_graph(30), dict(zip((0, 11, 5), HOSTILE, strict=True)))
    result = measure_stretch(from_networkx(graph, HOSTILE[1]), backend="simulate", pairs="all")
    save(result | {"protocol": HOSTILE[2]}, tmp_path)
    page = write_report(tmp_path)
    assert not re.search(r"""(src|href)=["']?(https?:)?//""", page.read_text())
    assert {path.suffix for path in (tmp_path / "figures").iterdir()} == {".png", ".pdf"}

    browser.goto(page.as_uri())
    for name in HOSTILE[:2]:
        click_router(browser, name)

    pair = next(pair for pair in result["pairs"] if [pair["src"], pair["dst"]] == HOSTILE[:2])
    paths = [list(map(str, nx.shortest_path(graph, *HOSTILE[:2]))), pair["first"], pair["later"]]
    nodes = result["map"]["nodes"]
    assert listed_paths(browser) == drawn_paths(browser) == paths
    assert marked(browser, "landmark") == {node["id"] for node in nodes if node["landmark"]}
    assert marked(browser, "vicinity") == set(nodes[0]["vicinity"])
    assert browser.title().startswith("disco-mn")
    pictures = [image.get_attribute("src")[:14] for image in browser.locator("img").all()]
    assert pictures == ["data:image/png"] * 2


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (None, "holds no results"),
        ("{", "cannot read"),
        ("[]", "not a result"),
        ('{"format": 2}', "upgrade"),
    ],
)
def test_bad_folders(tmp_path, content, message):
    if content:
        (tmp_path / "a.json").write_text(content)
    with pytest.raises(InputError, match=message):
        write_report(tmp_path)


def test_confidence_interval_is_students():
    assert f"{Estimate.of([1, 2, 3]):.2f}" == "2.00 ± 2.48"
    assert f"{Estimate.of([5]):.0f}" == "5"


@pytest.mark.slow
def test_the_mtree_and_rofl_reproductions_report_each_part(tmp_path):
    """Each sweep, on small graphs."""
    small = {"trees": 8, "lookups": 50, "hosts": 20, "pairs": 20, "samples": 1}
    for sweep in (*mtree.experiments(False, backend="simulate"), *rofl.experiments(False)):
        parameters = {key: small.get(key, value) for key, value in sweep.parameters.items()}
        graphs = ["barabasi:12", "barabasi:16,6"][: len(sweep.topologies)]
        run_experiment(
            replace(sweep, topologies=graphs, parameters=parameters, seeds=[1]), tmp_path
        )
    [sweep] = rivals.experiments(False)
    assert len(run_experiment(replace(sweep, topologies=["gnm:16"]), tmp_path)) == 9
    page = write_report(tmp_path).read_text()
    for part in ("the number of trees", "against size", "against degree", "against hit rate"):
        assert part in page
    assert all(part in page for part in ("In bytes", "Uncached look-ups", "Control state"))
    assert "Control frames for one change" in page
    assert list(tmp_path.glob("figures/*ROFL-cache-size*stretch.png"))
    assert list(tmp_path.glob("figures/*Rivals*state-against-stretch.png"))
