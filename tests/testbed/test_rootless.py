"""Emulation as an ordinary user."""

import json
import re
import subprocess
import sys
from urllib.request import ProxyHandler, build_opener

import pytest

from disco_mn import measure_stretch
from disco_mn.results.conditions import conditions
from disco_mn.testbed.readiness import capacity, rootless
from tests.conftest import ROOT
from tests.emulation import until
from tests.users import ordinary_user

pytestmark = pytest.mark.emulation(patient=True)


@pytest.fixture
def user():
    """Afterwards, no process or note of theirs is left, and all that they wrote is their own."""
    with ordinary_user() as made:
        yield made
        until(lambda: not made.processes())
        assert not [path for path in made.runtime.rglob("*") if path.name != "labs"]
        owners = {(path.lstat().st_uid, path.lstat().st_gid) for path in made.home.rglob("*")}
        assert owners <= {(made.uid, made.uid)}


def test_stretch_with_a_capture(user):
    done = user.run("stretch", "gnm:12", "--json", "--capture", "frames", "--out", "out")
    result = json.loads(done.stdout)
    assert result["pairs"] == measure_stretch("gnm:12", backend="simulate")["pairs"]
    assert done.stderr.count("eBPF") == done.stderr.count("without root") == 1
    assert (result["datapath"], result["capture_gaps"]) == ("python", [])
    assert "needs root" in result["datapath_reason"]
    assert result["rootless"]["receive_buffer"] > 0
    assert "PROBE" in user.run("decode", "frames", "--data").stdout.upper()


@pytest.mark.emulation
def test_throughput_passes_its_audit_and_is_not_averaged_with_roots(user):
    load = "--rate", "2 Mbit/s", "--udp", "3 Mbit/s", "--seconds", "1"
    result = json.loads(user.run("throughput", "line:3", "--json", *load).stdout)
    assert not result["audit"]["failures"]
    assert 1.5 < result["summary"]["mbit_s"] < 2
    assert conditions(result) != conditions({k: v for k, v in result.items() if k != "rootless"})


def test_a_lab_with_its_page_is_for_its_user_alone(user, cli):
    user.run("up", "ring:3", "--detach", "--name", "mine")
    user.run("exec", "h0", "--", "ping", "-c1", "-W5", "10.0.0.3")
    assert "s1-eth1" in user.run("exec", "s1", "--", "ifconfig").stdout
    assert "0% dropped" in user.run("attach", input="pingall\n").stdout
    user.run("exec", "h0", "--", "sh", "-c", "touch made; sleep 1000 >/dev/null 2>&1 &")
    options = {"stdout": subprocess.PIPE, "text": True, "env": user.env}
    with subprocess.Popen(user.command("view", "mine", "--port", 0), **options) as page:
        try:
            with build_opener(ProxyHandler({})).open(page.stdout.readline().strip()) as reply:
                assert b"<html" in reply.read()
        finally:
            page.terminate()
    assert "mine" not in cli("ls").stdout
    with ordinary_user() as other:
        assert "no lab is up" in other.run("exec", "mine", "h0", "--", "true", status=2).stderr
        other.env["DISCO_MN_LABS"] = str(user.runtime / "labs")
        assert "Permission denied" in other.run("down", "mine", status=2).stderr
    user.run("down")
    assert (user.home / "made").exists()


@pytest.mark.parametrize("daemon", ["babeld", "ospf", "yggdrasil"])
def test_daemons(user, daemon):
    quick = ["--set", "hello=1"] * (daemon != "yggdrasil")
    result = json.loads(
        user.run("stretch", "line:2", "--protocol", daemon, "--json", *quick).stdout
    )
    assert result["summary"]["delivered"] == 1


def test_the_readmes_script(user):
    [script] = re.findall(r"```python\n(.*?)```", (ROOT / "README.md").read_text(), re.DOTALL)
    # Mininet's iperf() kills by name, though only this user's processes.
    script = script.replace("4, 4", "3, 3").replace("iperf()", "iperf(seconds=1)")
    (path := user.home / "script.py").write_text(script)
    said = user.run("rootless", "script.py").stderr
    path.unlink()
    assert "0% dropped" in said
    assert "bits/sec" in said


def test_a_sweep(user):
    sweep = "{format: 1, topologies: ['line:2'], protocols: [dv], parameters: {delay: 1 ms}}"
    (path := user.home / "sweep.yaml").write_text(sweep)
    user.run("run", "sweep.yaml")
    path.unlink()
    [result] = user.home.glob("results/sweep/runs/*.json")
    assert "rootless" in json.loads(result.read_text())


def test_a_folder_that_another_user_has_planted_is_refused():
    with ordinary_user() as victim:
        victim.runtime.mkdir(mode=0o755)
        assert "must be a folder of yours" in victim.run("ls", status=2).stderr


def test_doctor_says_which_setting_forbids_user_namespaces(user):
    assert "eBPF needs root" in user.run("doctor").stdout
    # The limit is of a user namespace of the test's, in which the doctor is not root.
    script = "echo 0 >/proc/sys/user/max_user_namespaces; exec setpriv --ambient-caps=-all $0 $@"
    inside = ["unshare", "--map-user=7", "--map-group=7", "--keep-caps", "sh", "-c", script]
    command = [*user.prefix, *inside, sys.executable, "-m", "disco_mn", "doctor"]
    done = subprocess.run(command, env=user.env, capture_output=True, text=True)
    assert done.returncode == 1
    assert "sysctl -w user.max_user_namespaces=" in done.stdout


def test_ubuntus_restriction_is_named(monkeypatch):
    monkeypatch.setattr(rootless, "_setting", lambda name: "1")
    assert "kernel.apparmor_restrict_unprivileged_userns=0" in rootless._remedy()


def test_too_small_a_table_of_neighbours_is_told_of(monkeypatch):
    monkeypatch.setenv("DISCO_MN_NEIGHBOUR_LIMIT", "1024")
    assert not capacity.doubt_about_neighbours(1024)
    assert "gc_thresh3" in capacity.doubt_about_neighbours(37 * 36)
