"""Past one machine: sweeps on Dask, and one network on several servers."""

import json
import subprocess
import sys
import threading
from collections import Counter
from contextlib import ExitStack
from pathlib import Path

import networkx as nx
import pytest
from distributed import Client
from hypothesis import given, settings, strategies as st

from disco_mn import InputError, measure_stretch, run_experiment
from disco_mn.experiments import workers
from disco_mn.topology.placement import place
from tests.conftest import ROOT
from tests.emulation import SANDBOX, until
from tests.oracle import as_graph, connected_graphs

SWEEP = """
topologies: [gnm:40]
protocols: [disco, rofl, vrr]
parameters: {backend: simulate, pairs: 200}
seeds: [1, 2, 3, 4]
"""


def saved_results(folder):
    results = {path.name: json.loads(path.read_text()) for path in (folder / "runs").glob("[!.]*")}
    return {name: result | {"environment": None} for name, result in results.items()}


@pytest.fixture
def dask(tmp_path):
    """A scheduler's client, and functions that start a program and a worker."""
    with ExitStack() as stack:

        def start(*arguments):
            process = subprocess.Popen([sys.executable, "-m", *arguments], cwd=tmp_path)
            stack.enter_context(process)
            stack.callback(process.terminate)
            return process

        def start_worker(*options):
            usual = [*common, "--nthreads", "1", "--local-directory", "."]
            return start("dask", "worker", client.scheduler.address, *usual, *options)

        common = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        start("dask", "scheduler", *common, "--port", "0", "--scheduler-file", "address")
        client = stack.enter_context(Client(scheduler_file=tmp_path / "address", timeout=60))
        yield client, start, start_worker


@pytest.mark.slow
def test_a_sweep_on_two_workers_survives_one_and_equals_a_local_one(tmp_path, dask):
    (tmp_path / "sweep.yaml").write_text(SWEEP)
    client, start, start_worker = dask
    address = client.scheduler.address
    doomed, _ = (start_worker("--no-nanny", "--name", name) for name in "ab")
    client.wait_for_workers(2, timeout=60)
    [busy] = [k for k, w in client.scheduler_info()["workers"].items() if w["name"] == "a"]
    sweep = start("disco_mn", "run", "sweep.yaml", "--scheduler", address, "--out", "dask")
    until(lambda: len(saved_results(tmp_path / "dask")) >= 2 and client.processing()[busy], 90)
    doomed.kill()
    assert len(saved_results(tmp_path / "dask")) < 12
    run_experiment(tmp_path / "sweep.yaml", tmp_path / "local")
    assert sweep.wait(120) == 0
    assert len(saved_results(tmp_path / "dask")) == 12
    assert saved_results(tmp_path / "dask") == saved_results(tmp_path / "local")
    # It is the same resumable folder: with nothing left to do, no scheduler is needed.
    assert len(run_experiment(tmp_path / "sweep.yaml", tmp_path / "dask", scheduler=address)) == 12


@pytest.mark.slow
def test_a_run_too_big_for_its_worker_says_so_and_fails_alone(tmp_path, dask, cli):
    client, _, start_worker = dask
    start_worker("--memory-limit", "300MB")
    (tmp_path / "sweep.yaml").write_text(
        "topologies: [gnm:8000, ring:4]\nprotocols: [path-vector]\n"
        "parameters: {backend: simulate, pairs: 5}\n"
    )
    options = ["--scheduler", client.scheduler.address, "--out", tmp_path]
    done = cli("run", tmp_path / "sweep.yaml", *options, status=1)
    assert "its limit was 300 MB; start workers with a higher --memory-limit" in done.stderr
    assert [result["topology"]["name"] for result in saved_results(tmp_path).values()] == ["ring:4"]


def test_a_scheduler_that_is_not_there(tmp_path, monkeypatch):
    (tmp_path / "sweep.yaml").write_text(SWEEP)
    monkeypatch.setattr(workers, "CONNECT_TIMEOUT", 0.2)
    with pytest.raises(InputError, match=r"cannot reach the scheduler tcp://127\.0\.0\.1:1 "):
        run_experiment(tmp_path / "sweep.yaml", tmp_path, scheduler="tcp://127.0.0.1:1")
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(InputError, match=r"install disco-mn\[dask\]"):
        run_experiment(tmp_path / "sweep.yaml", tmp_path, scheduler="tcp://127.0.0.1:1")


@pytest.mark.emulation
def test_a_workers_emulation_waits_for_the_one_before():
    order = []

    def second():
        with workers.machine_to_ourselves():
            order.append("second")

    with workers.machine_to_ourselves():
        (thread := threading.Thread(target=second)).start()
        until(lambda: "-> FLOCK" in Path("/proc/locks").read_text())
        order.append("first")
    thread.join()
    assert order == ["first", "second"]


@settings(max_examples=30)
@given(connected_graphs(), st.integers(1, 5))
def test_placement_is_even(graph, count):
    machines = [f"m{number}" for number in range(count)]
    placed = place(graph, machines)
    assert placed.keys() == set(graph)
    loads = [Counter(placed.values())[machine] for machine in machines]
    assert max(loads) - min(loads) <= 1


@pytest.mark.parametrize(("spec", "count", "least"), [("ring:40", 4, 4), ("grid:6x10", 2, 6)])
def test_placement_finds_the_least_cut(spec, count, least):
    graph = as_graph(spec)
    placed = place(graph, list(map(str, range(count))))
    assert sum(placed[a] != placed[b] for a, b in nx.edges(graph)) == least


def test_servers_are_checked():
    with pytest.raises(InputError, match=r"servers needs real processes.*use the backend emulate"):
        measure_stretch("line:2", backend="simulate", servers=["a"])


@pytest.mark.emulation
def test_geant_split_over_two_machines(tmp_path):
    command = [*SANDBOX, sys.executable, "-m", "tests.cluster", tmp_path]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, timeout=220)
    assert done.returncode == 0, done.stderr
    found = json.loads(done.stdout)
    first, later = found.pop("stretch")
    assert 1 < first <= 7
    assert 1 < later <= 3
    assert found.pop("cut") < 10
    assert found.pop("mbit_s") > 1
    for mbit_s, audit_failures in found.pop("shaped").values():
        assert 1 < mbit_s < 5
        assert audit_failures == []
    assert found.pop("detour") > 2
    assert "cannot use the server 10.99.0." in found.pop("refusal")
    assert found == {
        "switches": [18, 19],
        "hosts apart": True,
        "full-size ping": True,
        "quoted": "$(id) a;b\n",
        "clean after stop": True,
        "killed by": 9,
        "clean after kill": True,
    }
