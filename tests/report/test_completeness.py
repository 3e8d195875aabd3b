"""A report leaves out no run, and no figure in it looks better than its runs were."""

import warnings
from contextlib import suppress
from itertools import count
from statistics import fmean

import networkx as nx
import pytest
from hypothesis import given, settings, strategies as st

from disco_mn import (
    Experiment,
    InputError,
    RunError,
    measure_faults,
    measure_stretch,
    run_experiment,
    write_report,
)
from disco_mn.experiments.folder import UNFINISHED
from disco_mn.experiments.plan import Run
from disco_mn.measures.sections import sections
from disco_mn.presentation import plots
from disco_mn.presentation.charts import Bars, Lines
from disco_mn.presentation.estimates import Estimate
from disco_mn.report import build, page
from disco_mn.results.record import save
from tests.pages import drawn_paths, listed_paths
from tests.results.test_results import SIMULATE, SMALL, rows

pytestmark = pytest.mark.filterwarnings("ignore:failed", "ignore:.* runs have no result")
_folders = count()


def runs_in(table):
    """How many runs a table of figures, or of failures, accounts for."""
    if "Cause" in table.columns:
        return sum(len(row[0].rpartition("seed")[2].split(",")) for row in table.rows)
    if "Recovered" in table.columns:
        return sum(int(row[2].split()[-1]) for row in table.rows)
    return sum(int(row[1]) for row in table.rows)


@pytest.mark.slow
@settings(max_examples=25)
@given(
    measure=st.sampled_from(["stretch", "throughput", "faults", "mobility", "membership"]),
    name=st.sampled_from(["mine", "Mesh, unknown to the paper"]),
    hellos=st.sampled_from([[2], [1, 2]]),
    seeds=st.integers(1, 2),
    fates=st.lists(st.sampled_from([None, None, RunError, KeyboardInterrupt]), min_size=8),
)
def test_every_run_is_a_figure_or_a_named_failure(
    tmp_path, monkeypatch, measure, name, hellos, seeds, fates
):
    folder, left, perform, shown = tmp_path / str(next(_folders)), iter(fates), Run.perform, []
    failed, planned = set(), 2 * len(hellos) * seeds

    def perhaps(run, progress):
        if error := next(left):
            failed.update([run.name] * (error is RunError))
            raise error("the cause")
        return perform(run, progress)

    with monkeypatch.context() as patch:
        patch.setattr(Run, "perform", perhaps)
        patch.setattr(build, "_save_figures", lambda *_: [])
        patch.setattr(build.html, "fragment", lambda section, *_: shown.append(section) or "")
        parameters = SMALL[measure] | {"hello": hellos}
        sweep = Experiment(name, ["ring:4"], ["dv", "s4"], parameters, range(seeds), measure)
        with suppress(RunError, KeyboardInterrupt):
            run_experiment(sweep, folder)
        write_report(folder)
    assert sum(runs_in(section.tables[0]) for section in shown) == len(rows(folder)) == planned
    assert {row["run"] for row in rows(folder) if row["failure"] == "the cause"} == failed
    finished = {row["run"] for row in rows(folder) if not row["failure"]}
    assert finished == {path.stem for path in folder.glob("runs/*.json")}
    assert len(run_experiment(sweep, folder)) == planned
    assert not any(row["failure"] for row in rows(folder))
    assert not (folder / UNFINISHED).exists()


def test_a_sweep_in_which_all_fail_has_a_report_with_the_causes(tmp_path):
    hasty = Experiment("e", ["grid:4x4"], ["disco"], SIMULATE | {"timeout": 0.1}, [1, 2])
    with pytest.raises(RunError, match="2 of 2 runs failed"):
        run_experiment(hasty, tmp_path)
    assert all("has not converged after 0.1 s" in row["failure"] for row in rows(tmp_path))
    shown = write_report(tmp_path).read_text()
    assert all(part in shown for part in ("2 of 2 runs have no result", "has not converged"))
    (tmp_path / UNFINISHED).write_text('{"mine": 1}')
    with pytest.raises(InputError, match="is no list of unfinished runs"):
        run_experiment(hasty, tmp_path)
    assert (tmp_path / UNFINISHED).read_text() == '{"mine": 1}'


def test_an_outage_that_had_not_ended_counts_with_its_length_so_far():
    events = [{"at": "0 s", "link_silent": [0, 1]}, {"at": "1 s", "link_up": [0, 1]}]
    options = SIMULATE | {"protocol": "dv", "flows": [(0, 1)], "events": events}
    stuck, other = (measure_faults("ring:3", seed=seed, **options) for seed in (1, 2))
    assert stuck["faults"][0]["outage_seconds"] is None
    assert stuck["summary"]["outage_seconds"]["max"] == pytest.approx(1, abs=0.03)
    assert (stuck["summary"]["unrecovered"], stuck["summary"]["unconverged"]) == (1, 1)
    other["faults"][0]["outage_seconds"] = 0.2
    [section] = sections([stuck, other])
    assert section.tables[0].rows[0][2] == "1 of 2"
    assert section.tables[0].rows[0][3].startswith("≥ 0.59")
    [axes] = plots.draw(section.figures["outage"]).axes
    assert (axes.patches[0].get_width(), bool(axes.patches[0].get_hatch())) == (
        pytest.approx(0.6, abs=0.02),
        True,
    )
    assert [text.get_text() for text in axes.texts] == [
        "at least, 1 of 2 recovered",
        "2 of 2 recovered",
    ]


def test_a_figure_that_some_runs_lack_says_so():
    assert f"{Estimate.of([1, None, 1]):.0f}" == "1 ± 0 (2 of 3 runs)"
    [axes] = plots.draw([Bars({"a": Estimate.of([None])}, "x")]).axes
    assert [text.get_text() for text in axes.texts] == ["no figure"]


def test_a_maximum_is_the_maximum_and_the_interval_is_explained(tmp_path):
    runs = run_experiment(Experiment("e", ["gnm:40"], ["vrr", "dv"], SIMULATE, [1, 2, 3]), tmp_path)
    [section] = sections(runs)
    table, worst = section.tables[0], [run["summary"]["first"]["max"] for run in runs[::2]]
    assert float(table.rows[0][4]) == pytest.approx(max(worst), abs=1e-3) != fmean(worst)
    assert all(words in table.note for words in ("over 3 runs", "95% confidence interval"))
    assert "shortest paths" in section.terms["dv"]
    assert {"vrr", "Stretch", "Entries"} <= section.terms.keys()


def test_what_was_ignored_in_the_topology_is_in_the_report():
    with pytest.warns(UserWarning, match="largest of 2 components"):
        result = measure_stretch(nx.Graph([(0, 1), (1, 2), (8, 9)]), backend="simulate")
    assert any("largest of 2 components" in note for note in sections([result])[0].notes)


def test_one_numeric_axis_is_x_and_a_second_makes_panels(tmp_path):
    axes = {"delay": ["1 ms", "20 ms"], "udp": ["0.1 Mbit/s", "0.2 Mbit/s", "4 Mbit/s"]}
    given = SIMULATE | axes | {"seconds": 1, "rate": "0.1 Mbit/s", "queue": "3 kB"}
    runs = run_experiment(
        Experiment("e", ["line:2"], ["dv", "s4"], given, [1, 2], "throughput"), tmp_path
    )
    [section] = sections(runs)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        figures = {name: plots.draw(charts) for name, charts in section.figures.items()}
        for figure in figures.values():
            figure.draw_without_rendering()
            assert [text.get_text() for text in figure.legends[0].get_texts()] == ["dv", "s4"]
    lost = figures["throughput-packet_loss"].axes
    assert [panel.get_title() for panel in lost] == ["delay 1 ms", "delay 20 ms"]
    assert {(p.get_xlabel(), *p.lines[0].get_xdata()) for p in lost} == {
        ("udp, Mbit/s", 0.1, 0.2, 4)
    }
    assert 0.97 < lost[0].get_ylim()[1] <= 1.01


def test_a_protocol_without_the_swept_option_is_a_level_line(tmp_path):
    sweep = Experiment("e", ["ring:8"], ["dv", "rdvrp"], SIMULATE | {"k": [1, 3]})
    later = sections(run_experiment(sweep, tmp_path))[0].figures["sweep"][1]
    assert later.series["dv"] == {1: Estimate(1), 3: Estimate(1)}
    assert 1 < later.series["rdvrp"][1].value < later.series["rdvrp"][3].value


def test_a_long_legend_leaves_the_axes_their_room():
    many = {
        f"a series with a long name, number {n}": {0: Estimate(n), 1: Estimate(0)}
        for n in range(30)
    }
    figure = plots.draw([Lines(many, "x", "y")])
    figure.draw_without_rendering()
    assert figure.axes[0].get_window_extent().height / figure.dpi > 1.2
    assert figure.bbox.contains(*figure.legends[0].get_window_extent().min)


def test_the_map_says_which_runs_it_leaves_out(monkeypatch):
    monkeypatch.setattr(page, "MAX_MAPS", 1)
    ways = [{}, {"seed": 1}, {"protocol": "dv"}, {"detail": "brief"}]
    runs = [measure_stretch("ring:4", backend="simulate", **way) for way in ways]
    shown = page.render("", page.Parts(), runs)
    for words in ("has 1 of 4 runs", "1 that differ", "1 that would pass", "1 that are brief"):
        assert words in shown


@pytest.mark.slow
def test_the_page_keeps_the_pair_shows_no_false_detour_and_fits_a_narrow_window(tmp_path, browser):
    for protocol in ("dv", "mtree"):
        result = measure_stretch("grid:3x3", backend="simulate", protocol=protocol, pairs="all")
        save(result, tmp_path)
    browser.set_viewport_size({"width": 360, "height": 700})
    browser.goto(write_report(tmp_path).as_uri())
    assert browser.evaluate("document.documentElement.scrollWidth") == 360
    browser.select_option("#source", "8")
    for target in "0134":
        browser.select_option("#target", target)
        for run in "01":
            browser.select_option("#run", run)
            shortest, first, later = listed_paths(browser)
            assert (shortest[0], shortest[-1]) == ("8", target)
            assert drawn_paths(browser) == [shortest, first, later] == [later] * 3
