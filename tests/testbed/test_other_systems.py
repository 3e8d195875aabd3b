"""Other builds of what we rely on than the ones here: libbpf, Mininet and ssh."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from disco_mn import InputError
from disco_mn.testbed.servers.ssh import login_to
from tests.emulation import SANDBOX

DEBIANS_MININET = Path("/usr/lib/python3/dist-packages/mininet")


@pytest.mark.emulation
def test_the_kernel_program_suits_libbpf_0_5(tmp_path):
    """Its headers have no barrier_var, and its only section for tc is "classifier"."""
    (tmp_path / "bpf").mkdir()
    (tmp_path / "bpf/bpf_helpers.h").write_text(
        "#include_next <bpf/bpf_helpers.h>\n#undef barrier_var\n"
    )
    build = f"""
from pathlib import Path
from disco_mn.router.ebpf.libbpf import Object
from disco_mn.testbed.readiness import compilers

compilers.runtime_folder = lambda: Path({str(tmp_path)!r})
Object(compilers.kernel_program())
"""
    subprocess.run([sys.executable, "-c", build], env=os.environ | {"CPATH": tmp_path}, check=True)
    [program] = tmp_path.glob("*.built")
    assert b"classifier\0" in program.read_bytes()
    assert b"tc\0" not in program.read_bytes()


@pytest.mark.emulation
@pytest.mark.parametrize("script", [None, "bin/mn", "EGG-INFO/scripts/mn"])
def test_mn_is_found_for_a_mininet_from_apt_or_source(cli, tmp_path, script):
    """Debian's own has its script on PATH, and no list of files."""
    shutil.copytree(DEBIANS_MININET, tmp_path / "mininet")
    (tmp_path / "mininet-2.3.0.egg-info").write_text("Name: mininet\nVersion: 2.3.0\n")
    text = Path("/usr/bin/mn").read_text().replace("completed in", "this one completed in")
    path = tmp_path / (script or "elsewhere/mn")
    path.parent.mkdir(parents=True)
    path.write_text(text)
    env = {"PYTHONPATH": str(tmp_path), "PATH": f"{tmp_path}/elsewhere:{os.environ['PATH']}"}
    done = cli("mn", "-w", "--test", "pingall", prefix=SANDBOX, env=env)
    assert "Results: 0% dropped" in done.stderr
    assert "this one completed" in done.stderr


@pytest.mark.emulation
@pytest.mark.parametrize("options", ["-w", "--twait 30"])
def test_mn_has_the_options_of_mininet_2_3_0(cli, options):
    done = cli("mn", *options.split(), "--test", "pingall", prefix=SANDBOX)
    assert "Results: 0% dropped" in done.stderr


@pytest.mark.emulation
def test_mn_waits_no_longer_than_asked(cli):
    too_slow = ("--topo", "linear,2", "--link", "tc,delay=500ms")  # To converge at once.
    done = cli("mn", "-t0", *too_slow, "--test", "none", prefix=SANDBOX)
    assert "Timed out after 0 seconds" in done.stderr


@pytest.mark.emulation
@pytest.mark.parametrize(
    ("option", "remedy"), [("--cluster=localhost", "--server"), ("--innamespace", "leave out")]
)
def test_mn_refuses_what_would_build_another_kind_of_network(cli, option, remedy):
    assert remedy in cli("mn", option, status=2, prefix=SANDBOX).stderr


@pytest.mark.emulation
def test_a_server_is_whatever_sshs_configuration_says(tmp_path):
    (tmp_path / "config").write_text("Host lab\n HostName 127.0.0.9\n")
    options = ["-F", str(tmp_path / "config")]
    assert login_to("lab", "root", options).address == "127.0.0.9"
    assert "-oHostName=127.0.0.8" in login_to("lab", "root", options, "127.0.0.8").ssh
    with pytest.raises(InputError, match=r"ssh refuses .*nonesuch"):
        login_to("lab", "root", ["-o", "nonesuch=1"])
