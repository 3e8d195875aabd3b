"""Experiment files, resuming, CSV tables and the examples."""

import json
import subprocess
import sys

import pandas
import pytest

from disco_mn import Experiment, InputError, run_experiment
from disco_mn.experiments.plan import plan
from disco_mn.papers import nsfnet
from disco_mn.progress import Progress
from tests.conftest import ROOT
from tests.emulation import until

SWEEP = """
topologies: [ring:30]
protocols: [disco, dv]
parameters: {backend: simulate, pairs: 20, fingers: [1, 3]}
seeds: [1, 2, 3]
"""


def snapshot(folder):
    return {p.name: (p.stat().st_ino, p.stat().st_mtime_ns) for p in folder.glob("runs/[!.]*.json")}


@pytest.mark.slow
def test_a_killed_sweep_resumes_without_redoing_or_losing_a_run(cli, tmp_path):
    (file := tmp_path / "sweep.yaml").write_text(SWEEP)
    out = tmp_path / "out"
    with subprocess.Popen([sys.executable, "-m", "disco_mn", "run", file, "--out", out]) as sweep:
        until(lambda: len(snapshot(out)) >= 2)
        sweep.kill()
    finished = snapshot(out)
    assert 2 <= len(finished) < 9
    assert len(json.loads(cli("run", file, "--out", out, "--json").stdout)["runs"]) == 9
    assert snapshot(out).items() > finished.items()

    # The same experiment from Python is the same runs; an edited one is new runs beside them.
    complete = snapshot(out)
    parameters = {"backend": "simulate", "pairs": 20, "fingers": [1, 3]}
    run_experiment(Experiment("sweep", ["ring:30"], ["disco", "dv"], parameters, [1, 2, 3]), out)
    assert snapshot(out) == complete
    run_experiment(Experiment("sweep", ["ring:30"], ["dv"], {"backend": "simulate"}, [1]), out)
    assert snapshot(out).items() > complete.items()

    runs, pairs = (pandas.read_csv(out / f"{name}.csv") for name in ("runs", "pairs"))
    assert runs.groupby("protocol").size().to_dict() == {"disco": 6, "dv": 4}
    assert pairs.merge(runs, on="run").query("protocol == 'dv'")["later_stretch"].max() == 1


def test_csv_keeps_names_from_becoming_formulas(tmp_path):
    (tmp_path / "net.yaml").write_text("links: [['=1+1', 'a,\"b']]")
    (tmp_path / "e.yaml").write_text("topologies: net.yaml\nparameters: {backend: simulate}")
    run_experiment(tmp_path / "e.yaml", tmp_path / "out")
    assert list(pandas.read_csv(tmp_path / "out/routers.csv")["id"]) == ["'=1+1", 'a,"b']


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("protocls: [dv]", "line 2: unknown key 'protocls'; did you mean 'protocols'"),
        ("protocols:\n- dv\n- rdvpr", "line 4: unknown protocol 'rdvpr'; did you mean 'rdvrp'"),
        ("protocols:\n- {protocol: rdvrp, adaptiv: yes}", "line 3: .*did you mean 'adaptive'"),
        ("parameters:\n  pairs: 5\n  shortcuts: none", "line 4: .*did you mean 'shortcut'"),
        ("parameters:\n  rate:\n  - 1 Mbps\n  - 2 Mbitz", "line 5: .*did you mean 'Mbit'"),
        ("measure: throughput\nparameters:\n  interval: 1 mss", "line 4: .*did you mean 'ms'"),
        ("measure: strech", "line 2: .*did you mean 'stretch'"),
        ("seeds: [1, x]", "line 2: 'x' is not a number"),
        ("seeds: []", "line 2: the list of seeds is empty"),
        ("- rign:4", "line 2: .*did you mean 'ring'"),
    ],
)
def test_mistakes_are_placed_before_any_run(tmp_path, text, message):
    start = "topologies:\n" if text.startswith("-") else "topologies: [ring:4]\n"
    (tmp_path / "e.yaml").write_text(start + text)
    with pytest.raises(InputError, match=f"e.yaml, {message}"):
        run_experiment(tmp_path / "e.yaml", tmp_path / "out")
    assert not (tmp_path / "out").exists()


@pytest.mark.slow
def test_the_nsfnet_reproduction_reports_beside_the_paper(tmp_path):
    from disco_mn.report.build import build

    assert all(plan(sweep, Progress()) for sweep in nsfnet.experiments(True, "simulate"))
    sweep = nsfnet.experiments(False, "simulate")[0]
    parameters = sweep.parameters | {"connections": [1, 7], "seconds": 1}
    run_experiment(
        Experiment(**vars(sweep) | {"parameters": parameters, "seeds": [1, 2]}), tmp_path
    )
    _, [section] = build(tmp_path, Progress())
    throughput, loss, utilisation = section.tables
    assert [row[:2] for row in throughput.rows] == [["uniform, 1 ms", "1"], ["uniform, 1 ms", "7"]]
    assert [row[:2] for row in loss.rows] == [row[:2] for row in throughput.rows]
    assert [row[0] for row in utilisation.rows] == ["paper"] * 2 + ["uniform, 1 ms"] * 3
    assert len(list(tmp_path.glob("figures/*.pdf"))) == 3


@pytest.mark.slow
@pytest.mark.parametrize(
    ("example", "expected"),
    [
        pytest.param("torus.py", "0% of pings lost", marks=pytest.mark.emulation),
        ("sweep.py", "results/shortcuts/report.html"),
        ("own_protocol.py", "100% delivered"),
        pytest.param("own_protocol.py emulate", "100% delivered", marks=pytest.mark.emulation),
    ],
)
def test_examples(tmp_path, example, expected):
    script, *arguments = example.split()
    command = [sys.executable, ROOT / "examples" / script, *arguments]
    output = subprocess.check_output(command, cwd=tmp_path, text=True, timeout=120)
    assert output.splitlines()[-1].startswith(expected)


def test_a_package_adds_a_protocol_by_entry_point(cli, tmp_path):
    (tmp_path / "mine.py").write_text("from disco_mn.protocols.rdvrp import DistanceVector as Mine")
    (info := tmp_path / "mine-1.dist-info").mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: mine\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[disco_mn.protocols]\nmine = mine:Mine\n")
    done = cli("stretch", "ring:4", "--protocol", "mine", "--backend", "simulate", cwd=tmp_path)
    assert done.stdout.startswith("mine on ring:4")
