"""A measure of the user's own, and hooks in measures."""

import csv
import inspect
import json
import pickle
import re
import runpy
import shlex
import signal
import subprocess
import sys

import numpy as np
import pytest

from disco_mn import (
    Experiment,
    InputError,
    RunError,
    measure_stretch,
    register_measure,
    run_experiment,
    write_report,
)
from disco_mn.experiments.plan import plan
from disco_mn.lab.places import living
from disco_mn.measures.function import Function
from disco_mn.progress import Progress
from tests.conftest import ROOT
from tests.emulation import is_alive, until


def rows_of(path):
    return list(csv.DictReader(path.read_text().splitlines()))


def planned(measure, **parameters):
    return plan(Experiment("e", ["line:2"], ["dv"], parameters, [0], measure), Progress())


@pytest.mark.emulation(patient=True)
def test_the_page_on_asking_your_own_question_survives_a_kill(cli, tmp_path, labs):
    page = (ROOT / "docs/questions.md").read_text()
    source = inspect.getsource(runpy.run_path(str(ROOT / "examples/fetch.py"))["fetch"])
    assert source in page
    assert len([line for line in source.splitlines() if line]) <= 10
    assert (ROOT / "examples/fetch.yaml").read_text().partition("\n")[2] in page
    commands = re.findall(r"^(?:sudo )?disco-mn (.*fetch.*)$", page, re.MULTILINE)
    run, report = (shlex.split(line, comments=True) for line in commands)
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    folder = tmp_path / "results/fetch"
    with subprocess.Popen([sys.executable, "-m", "disco_mn", *run], cwd=tmp_path) as sweep:
        [kept] = until(lambda: list(folder.glob("runs/[!.]*.json")), 200)
        until(living, 60)
        sweep.send_signal(signal.SIGKILL)
    until(lambda: not living())
    before = kept.read_bytes()
    assert "Running 5 of 6 runs" in cli(*run, cwd=tmp_path).stderr
    assert kept.read_bytes() == before
    cli(*report, cwd=tmp_path)
    rows = rows_of(folder / "runs.csv")
    assert {(row["protocol"], row["seed"]) for row in rows} == {
        (protocol, seed) for protocol in ("disco", "path-vector") for seed in "123"
    }
    assert all(min(json.loads(row["second_ms"])) > 2 for row in rows)
    assert all(words in (folder / "report.html").read_text() for words in ("first_ms", " ± "))
    [table] = folder.glob("tables/*.csv")
    assert [float(row["first_ms: margin"]) > 0 for row in rows_of(table)] == [True, True]
    assert len(list(folder.glob("figures/*.pdf"))) == 4


@pytest.mark.emulation(patient=True)
def test_a_function_that_raises_fails_its_own_run_and_leaves_nothing(tmp_path, labs):
    left = []

    def touchy(lab):
        left.append(lab.popen("h0", ["sleep", "600"]).pid)
        lab.set_link("s0", "s1", "silent")
        verdict = lab.trace("h0", "h1").verdict
        return {"share": np.float32(1 / lab.seed), "=a.b": {"max": True}, "verdict": verdict}

    experiment = Experiment("own", ["line:2"], ["dv"], {"hello": 60}, [0, 2], touchy)
    with pytest.warns(UserWarning, match="touchy raised"), pytest.raises(RunError, match="1 of 2"):
        run_experiment(experiment, tmp_path)
    done, failed = rows_of(tmp_path / "runs.csv")
    assert (done["share"], done["'=a.b_max"], done["param_function"]) == ("0.5", "True", "touchy")
    assert done["verdict"] == "Lost after router 0: its link to 1 is silent."
    assert re.search(r"ZeroDivisionError.* at line \d+ of .*test_function.py", failed["failure"])
    [lost] = json.loads((tmp_path / "unfinished.json").read_text())["runs"].values()
    assert "np.float32(1 / lab.seed)" in lost["traceback"]
    assert not living()
    assert not any(map(is_alive, left))
    with pytest.warns(UserWarning, match="no result"):
        page = write_report(tmp_path).read_text()
    assert all(words in page for words in ("ZeroDivisionError", "0.5000", "is silent"))


def test_an_edit_makes_old_runs_stale_and_a_comment_does_not():
    def named(source):
        exec(source, scope := {"__name__": "__main__"})
        return planned(scope["f"])[0].file_name

    first = "N = 1\ndef g(): return N\ndef f(lab): return {'n': g()}"
    assert named(first) == named(f"# Why.\n{first}\nunused = 1")
    edits = [first, first.replace("N = 1", "N = 2"), first.replace("'n'", "'m'")]
    assert len(set(map(named, edits))) == 3


def test_a_run_takes_its_function_to_a_worker():
    factor = 3
    [run] = planned(lambda lab: {"n": factor * lab}, hook=[lambda node, frame: factor])
    copy = pickle.loads(pickle.dumps(run))
    assert copy.options["function"].function(2) == {"n": 6}
    assert str(copy.options["hook"]) == str(run.options["hook"])
    assert json.dumps(run.description["parameters"]) == '{"hook": "lambda"}'


@pytest.mark.parametrize(
    ("measure", "parameters", "words"),
    [
        (lambda: {}, {}, "must take one argument"),
        (lambda lab: {}, {"backend": "simulate"}, "needs real processes"),
        (lambda lab: {}, {"servers": ["a"]}, "one machine"),
        (lambda lab: {}, {"function": "os.system"}, "unknown parameter"),
        ("function", {"function": "os.system"}, "unknown measure.*--plugin"),
        (7, {}, "unknown measure"),
        ("stretch", {"hook": "os.system"}, "give it from Python"),
        ("stretch", {"hook": print, "backend": "simulate"}, "option hook needs real processes"),
        ("stretch", {"hook": print, "datapath": "ebpf"}, "runs no hooks"),
        ("stretch", {"whole_frames": True}, "is for a hook"),
    ],
)
def test_refusals(measure, parameters, words):
    with pytest.raises(InputError, match=words):
        planned(measure, **parameters)


def test_a_name_must_be_free_and_a_daemon_takes_no_hook():
    with pytest.raises(InputError, match="built-in measure"):
        register_measure("stretch", print)
    with pytest.raises(InputError, match="a name and a function"):
        register_measure(print, "mine")
    with pytest.raises(InputError, match="runs no hooks"):
        measure_stretch("line:2", protocol="ospf", hook=print)


@pytest.mark.parametrize(
    ("returned", "words"),
    [
        (None, "returned None; return a dict"),
        ({}, "return a dict"),
        ({"seed": 1}, "already has a column 'seed'"),
        ({"a": {"b": 1}, "a_b": 2}, "already has a column 'a_b'"),
        ({"out": b"bytes"}, "gave b'bytes' as out"),
        ({"times": [1, None]}, "as times"),
    ],
)
def test_what_cannot_be_a_figure_is_named(returned, words):
    [run] = planned(lambda lab: {})
    with pytest.raises(RunError, match=words):
        Function.plan(run.topology, **run.options)._checked(returned)


@pytest.mark.emulation(patient=True)
def test_a_hook_acts_on_a_measures_frames_and_is_recorded():
    def deaf(node, frame):
        return node != "2"

    result = measure_stretch("line:3", protocol="dv", hook=deaf)
    assert (result["datapath"], result["counters"]["drop.hook"]) == ("scapy", 4)
    assert result["summary"]["delivered"] == pytest.approx(4 / 6)
    assert re.fullmatch(r"deaf \w{12}", result["parameters"]["hook"])
