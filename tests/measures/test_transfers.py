"""Real TCP transfers, their sizes and arrivals, and the figures that sum them up."""

import csv
import json
import math
from collections import Counter
from itertools import pairwise
from random import Random
from statistics import fmean, stdev

import numpy as np
import pytest
from hypothesis import given, strategies as st

from disco_mn import (
    Experiment,
    InputError,
    load_topology,
    measure_transfers,
    run_experiment,
    write_report,
)
from disco_mn.measures.transfers.percentiles import Sample, percentiles
from disco_mn.traffic.arrivals import Transfer, first_contacts, poisson
from disco_mn.traffic.ideal import Way, ideal_seconds
from disco_mn.traffic.sizes import load_sizes

POINTS = ((1000, 0.25), (10_000, 0.5), (2_000_000, 1))


@pytest.mark.emulation
def test_a_kilobyte_takes_one_and_a_half_round_trips(cli):
    line = ["line:3", "--protocol=dv", "--delay=10ms", "--flow", 0, 2]
    result = json.loads(cli("transfers", *line, "--size=1kB", "--seconds=2", "--json").stdout)
    summary, rows = result["summary"], result["transfers"]
    assert summary["completion"]["p50"] == pytest.approx(0.06, rel=0.15)
    assert summary["connect"]["p50"] == pytest.approx(0.04, rel=0.15)
    assert min(row["completion"] for row in rows) > 0.055
    assert {(row["received"], round(row["ideal"], 9)) for row in rows} == {(1000, 0.06)}
    assert (rows[0]["first_contact"], rows[-1]["first_contact"]) == (True, False)
    assert (summary["unfinished"], result["audit"]["failures"]) == (0, [])


@pytest.mark.emulation
def test_times_on_geant_agree_with_the_traced_paths():
    result = measure_transfers("zoo:Geant2012", delay="distance", size="1 kB", pairs=25, seconds=3)
    lengths = {frozenset((k.a, k.b)): k.length for k in load_topology("zoo:Geant2012").links}
    paths = {(row["src"], row["dst"]): row for row in result["paths"]}

    def delay(source, target, which):
        return sum(lengths[frozenset(hop)] for hop in pairwise(paths[source, target][which])) / 2e5

    ratios = {True: [], False: []}
    for row in result["transfers"]:
        a, b, opening = row["src"], row["dst"], "first" if row["first_contact"] else "later"
        expected = delay(a, b, opening) + delay(b, a, opening) + delay(a, b, "later")
        assert row["by_paths"] == pytest.approx(expected)
        ratios[row["first_contact"]].append(row["completion"] / expected)
    assert min(map(len, ratios.values())) > 15
    # Load on the machine can only add to a time, so the quicker transfers show what the paths do.
    assert all(0.97 < np.percentile(each, 25) < 1.2 for each in ratios.values())
    assert result["summary"]["first"]["slowdown"]["mean"] > 1.05


@pytest.mark.emulation(patient=True)
def test_transfers_that_a_fault_cuts_off_are_counted_and_reported(tmp_path):
    (tmp_path / "sizes.txt").write_text("500 0\n20000 1\n")
    asked = {"flows": [[0, 2]], "events": [{"at": "1 s", "kill": "path"}], "patience": "0.3 s"}
    asked |= {"size": tmp_path / "sizes.txt", "seconds": 2, "rate": "50 Mbit/s"}
    with pytest.warns(UserWarning, match="transfers never ended"):
        [result] = run_experiment(
            Experiment("cut", ["line:3"], ["dv"], asked, [0], "transfers"), tmp_path
        )
    rows, summary = result["transfers"], result["summary"]
    assert [(e["targets"], e["role"]) for e in result["events"]] == [(["1"], "path of flow 1")]
    assert rows[0]["completion"]
    assert rows[-1]["completion"] is None
    assert summary["unfinished"] == sum(row["received"] < row["size"] for row in rows) > 5
    assert summary["completion"]["p99"] is None
    assert summary["completion"]["at_least"]["p99"] > 0.5
    assert sum(row["transfers"] for row in result["sizes"]) == summary["transfers"] == len(rows)
    page = write_report(tmp_path).read_text()
    assert all(words in page for words in ("transfers never ended", "≥ ", "to 10 kB", "timeline"))
    assert len([*csv.DictReader((tmp_path / "transfers.csv").read_text().splitlines())]) == len(
        rows
    )


@pytest.mark.emulation(patient=True)
def test_a_daemon_carries_the_transfers_of_a_demand_matrix(cli, tmp_path):
    (tmp_path / "d.csv").write_text("source,target,demand (Mbit/s)\n0,2,9\n2,1,1\n")
    babeld = ["line:3", "--protocol=babeld", "--set=hello=0.25", "--set=smoothing=0"]
    load = ["--rate=20Mbit/s", "--demands", tmp_path / "d.csv", "--arrivals=50", "--seconds=1"]
    said = cli("transfers", *babeld, *load, "--out", tmp_path).stdout
    result = json.loads((tmp_path / "transfers-babeld.json").read_text())
    pairs = Counter(row["src"] + row["dst"] for row in result["transfers"])
    assert pairs.keys() == {"02", "21"}
    assert pairs["02"] > 3 * pairs["21"]
    assert result["summary"]["unfinished"] == 0
    assert ["0", "1", "2"] in [row["later"] for row in result["paths"]]
    assert "first contacts" in said


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"backend": "simulate"}, "needs a real TCP"),
        ({"servers": ["a"]}, "one machine"),
        ({"size": "0 kB"}, "from 1 up"),
        ({"size": "1.5"}, "whole number of bytes"),
        ({"size": "-3 kB"}, "out of range"),
        ({"size": "3 parsecs"}, "unknown unit of size"),
        ({"size": "websearch"}, "no file, and none of web-search"),
        ({"arrivals": 0}, "above 0"),
        ({"arrivals": "nan"}, "not a finite number"),
        ({"arrivals": 1e-9}, "no transfer arrives"),
        ({"arrivals": 9000, "seconds": 99}, "over 200,000 transfers"),
        ({"seconds": 0}, "whole number from 1"),
        ({"patience": "soon"}, "not a time"),
        ({"flows": [[0, 9]]}, "unknown node '9'"),
        ({"flows": [[0, 1]], "pairs": 2}, "both flows and pairs"),
        ({"demand_unit": "bit/s"}, "is for demands"),
        ({"events": [{"at": "9 s", "kill": 1}]}, "after the last transfer"),
        ({"events": [{"at": "1 s", "kill": "resolver"}]}, "the run names 0"),
    ],
)
def test_refusals(options, words):
    with pytest.raises(InputError, match=words):
        measure_transfers("line:3", **options)


def test_arrivals_are_poisson_and_do_not_depend_on_the_size():
    def drawn(size, seed=1):
        return list(poisson(100, 100, lambda random: random.random(), load_sizes(size), seed))

    small, mixed = drawn("1 kB"), drawn("log-uniform")
    gaps = [b.due - a.due for a, b in pairwise(small)]
    assert [fmean(gaps), stdev(gaps)] == pytest.approx([0.01, 0.01], rel=0.05)
    assert [(t.due, t.ends) for t in small] == [(t.due, t.ends) for t in mixed]
    assert small != drawn("1 kB", seed=2)
    quartiles = np.percentile([math.log10(t.size) for t in mixed], [0, 25, 50, 75, 100])
    assert quartiles == pytest.approx([3, 3.75, 4.5, 5.25, 6], abs=0.05)


def test_web_search_has_its_papers_shape():
    random, sizes = Random(0), load_sizes("web-search")
    drawn = [sizes.draw(random) for _ in range(20_000)]
    assert fmean(drawn) == pytest.approx(1.66e6, rel=0.05)
    assert fmean(size == 6 * 1460 for size in drawn) == pytest.approx(0.15, abs=0.01)


def test_a_contact_is_first_until_one_either_way_has_connected():
    times = [("ab", 0, None), ("ab", 1, 3), ("ba", 2, 2.5), ("ba", 2.6, 4), ("ac", 5, 6)]
    transfers = [Transfer(begun, tuple(ends), 1, begun, met) for ends, begun, met in times]
    assert first_contacts(transfers) == [True, True, True, False, True]


@pytest.mark.parametrize(
    ("size", "rate", "seconds"),
    [
        (14_480, math.inf, 0.03),  # Ten segments fit the first window.
        (14_481, math.inf, 0.05),
        (30 * 1448 + 1, math.inf, 0.07),
        (1448, 1514 * 8, 1.03),
        (100 * 1448, 1514 * 8 * 100, 1.03),  # The link is never idle, so slow start costs nothing.
    ],
)
def test_the_ideal_transfer(size, rate, seconds):
    assert ideal_seconds(size, Way(0.01, rate), Way(0.01, rate)) == pytest.approx(seconds)


@given(st.lists(st.tuples(st.floats(0.001, 9), st.none() | st.floats(0, 99)), min_size=1))
def test_a_percentile_is_given_only_if_no_late_ending_could_move_it(transfers):
    found = percentiles([Sample(so_far, more is None) for so_far, more in transfers])
    in_the_end = [so_far + (more or 0) for so_far, more in transfers]
    for key in ("p50", "p90", "p99"):
        true = np.percentile(in_the_end, int(key[1:]), method="inverted_cdf")
        assert found[key] == true if found[key] else found["at_least"][key] <= true
    assert (found["mean"] is None) == any(more is not None for _, more in transfers)


@pytest.mark.parametrize(
    "text",
    [
        "1000 0.25\n10000 0.5\n2e6 1",
        "# Measured\n1 kB 25 %\n10 kB 50 %\n2 MB 100 %",
        "size (kB),CDF\n1,0.25\n10,0.5\n2000,1.0\n",
        "Our sizes\n\nsize_kB;share\r\n1;0,25\r\n10;0,5\r\n2000;1\r\n",
        "percentile\tbytes\n25\t1000\n50\t10000\n100\t2000000",
        "Size in kilobytes,Share\n1,0.25\n10,0.5\n2000,1",
        "1000,25\n10000,50\n2000000,100",
        "size (kB) cdf\n1 .25\n10 .5\n2000 1",
    ],
)
def test_a_cdf_as_people_write_it(tmp_path, text):
    (tmp_path / "s.txt").write_text(text)
    sizes = load_sizes(tmp_path / "s.txt")
    assert (sizes.points, bool(sizes.notices)) == (POINTS, text.startswith("1000"))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "holds no sizes"),
        ("1000 0.5\n2000 0.9", "line 2: a CDF ends at 1"),
        ("1000 0.5\n2000 0.3\n3000 0.2", "line 2: sizes and shares must rise"),
        ("2000 0.5\n1000 1", "line 2: sizes and shares must rise"),
        ("6 1 0.15\n13 1 1", "line 1: it has 3 values"),
        ("1000 0.5\nlarge 1", "line 2: 'large' is not a size"),
        ("size (packets),cdf\n1,1", "unknown unit of size 'packets'"),
        ("size (Kbit),cdf\n1,1", "unknown unit of size 'Kbit'"),
    ],
)
def test_a_bad_cdf_is_refused_by_line(tmp_path, text, words):
    (tmp_path / "s.txt").write_text(text)
    with pytest.raises(InputError, match=words):
        load_sizes(tmp_path / "s.txt")


@given(st.text('0123456789.,;% \n\tkB-e"', max_size=40))
def test_any_cdf_is_refused_or_gives_sizes(tmp_path, text):
    (tmp_path / "s.txt").write_text(text)
    try:
        sizes = load_sizes(tmp_path / "s.txt")
    except InputError:
        return
    assert 1 <= sizes.draw(Random(text)) <= math.ceil(sizes.points[-1][0])
