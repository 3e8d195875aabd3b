"""A measure's command, sweep, tables and report all follow from its one module."""

import csv
import json
import subprocess
import sys
from pathlib import Path

import pytest
from typer.testing import CliRunner

from disco_mn import measure_faults
from disco_mn.cli import app
from disco_mn.measures import MEASURES
from disco_mn.measures.registry import find_measure

WITH_A_NEW_MEASURE = f"""
from disco_mn import measures
measures.__path__.append({str(Path(__file__).parent)!r})  # As if its file were in the package.
measures.MEASURES["cold_start"] = "Measure a cold start."
from disco_mn.cli import app
for command in (
    "--help",
    "cold_start ring:4 --backend simulate --hosts 2",
    "run e.yaml --out out",
    "report out",
):
    app(command.split(), standalone_mode=False)
"""


def invoke(*words):
    return CliRunner().invoke(app, words, env={"COLUMNS": "200"})


@pytest.mark.slow
def test_one_file_and_one_line_make_a_measure(tmp_path):
    (tmp_path / "e.yaml").write_text(
        "measure: cold_start\ntopologies: [ring:4]\nseeds: [1, 2]\n"
        "parameters: {backend: simulate, hosts: [1, 9]}"
    )
    command = [sys.executable, "-c", WITH_A_NEW_MEASURE]
    said = subprocess.check_output(command, cwd=tmp_path, text=True)
    assert all(part in said for part in ("Measure a cold start.", "disco on ring:4", "Seconds"))
    runs, senders = (
        list(csv.DictReader((tmp_path / f"out/{name}.csv").read_text().splitlines()))
        for name in ("runs", "senders")
    )
    assert sorted(row["param_hosts"] for row in runs) == ["1", "1", "9", "9"]
    assert sum(int(row["frames"]) for row in runs) == sum(int(row["frames"]) for row in senders) > 0
    page = (tmp_path / "out/report.html").read_text()
    assert all(part in page for part in ("disco, hosts 9", "until routing had converged", "<img"))


@pytest.mark.parametrize("name", MEASURES)
def test_every_parameter_is_an_option_of_its_command(name):
    shown = invoke(name, "--help").output
    for key, spec in find_measure(name).parameters().items():
        assert f"{spec.each or '--' + key.replace('_', '-')} " in shown
    missing = invoke(name)
    assert (missing.exit_code, "Missing" in missing.output) == (2, True)


def test_a_command_gives_the_result_that_the_function_does():
    events = ["--event", "{at: 0 s, link-down: [0, 1]}", "--event", "{at: 1 s, kill: 2}"]
    said = invoke("faults", "ring:5", "--backend=simulate", "--flow", "0", "1", *events, "--json")
    same = [{"at": "0 s", "link_down": [0, 1]}, {"at": "1 s", "kill": 2}]
    wanted = measure_faults("ring:5", backend="simulate", flows=[(0, 1)], events=same)
    assert json.loads(said.stdout) | {"environment": None} == wanted | {"environment": None}


@pytest.mark.parametrize(
    ("words", "shown"),
    [
        ("mobility line:6 --backend simulate --seconds 1 --fresh --pairs 2", "Delivered"),
        ("mobility line:6 --backend simulate --seconds 2 --movement steps --step 9m", "Outages"),
        ("membership ring:4 --hosts 3 --pairs 2 --samples 1", "Frames for a host join"),
        ("store ring:6", "mtree on ring:6"),
    ],
)
def test_a_measure_runs_on_its_own_defaults(words, shown):
    done = invoke(*words.split())
    assert (done.exit_code, shown in done.stdout) == (0, True), done.exception
