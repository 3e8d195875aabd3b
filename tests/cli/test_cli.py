"""The command line, where no emulation is needed."""

import json
import os
import subprocess
import sys

import pytest
from typer.main import get_command
from typer.testing import CliRunner

from disco_mn.cli import app

SIMULATE = ("--backend", "simulate")


def test_json_has_the_promised_fields(cli):
    result = json.loads(cli("stretch", "ring:5", *SIMULATE, "--seed", "4", "--json").stdout)
    expected = {
        "format": 1,
        "backend": "simulate",
        "protocol": "disco",
        "datapath": None,
        "seed": 4,
    }
    assert result.items() >= expected.items()
    assert result["topology"].items() >= {"nodes": 5, "links": 5}.items()
    pair = {
        "src": "0",
        "dst": "2",
        "shortest": 2,
        "first": ["0", "1", "2"],
        "later": ["0", "1", "2"],
    }
    assert result["pairs"][1].items() >= pair.items()
    assert result["summary"]["later"] == {"mean": 1, "max": 1}


def test_one_node_has_no_pairs(cli):
    assert "between 0 pairs" in cli("stretch", "line:1", *SIMULATE).stdout


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("stretch zoo:Geant212", "did you mean 'Geant2012'"),
        ("stretch rign:5", "did you mean 'ring'"),
        ("stretch missing.yaml", "cannot read missing.yaml: No such file"),
        ("stretch ring:5 --protocol disko", "did you mean 'disco'"),
        ("stretch ring:5 --pairs 0", "a whole number from 1"),
        ("stretch ring:5 --shortcut nope", "did you mean 'none'"),
        ("stretch ring:5 --metric delay", "has no delay"),
        ("stretch ring:5 --rate 10", "has no unit"),
        ("throughput ring:5 --flow 0 9", "unknown node '9'"),
        ("stretch ring:5 --backend simulate --set pairs=3", "unknown option 'pairs'"),
        ("stretch ring:5 --backend simulate --set topology=x", "unknown option 'topology'"),
        ("stretch ring:5 --backend simulate --set progress=1", "unknown option 'progress'"),
        ("throughput ring:5 --set flows=1", "unknown option 'flows'"),
        ("up ring:5 --set progress=1", "unknown option 'progress'"),
        ("topo info barabasi:10,64", "only 9 others"),
        ("topo info waxman:8,8", "only 7 others"),
        ("mn --topo nonesuch", "nonesuch"),
        ("mn -c", "disco-mn clean"),
    ],
)
def test_bad_input_exits_with_2_and_a_remedy(cli, arguments, message):
    done = cli(*arguments.split(), status=2)
    assert message in done.stderr
    assert not done.stdout


def test_set_still_takes_what_has_no_flag_of_its_own(cli):
    done = cli("stretch", "ring:5", "--set=backend=simulate", "--set=detail=brief", "--json")
    assert "routers" not in json.loads(done.stdout)


def test_a_degree_that_is_not_reached_gets_a_notice(cli):
    assert "its mean degree is 4.8" in cli("topo", "info", "barabasi:10,8").stderr


@pytest.mark.parametrize(
    "command", ["topo convert ring:8", "topo convert ring:4000", "topo info ring:8"]
)
def test_a_full_disk_is_a_plain_error(cli, command):
    done = cli(*command.split(), prefix=["sh", "-c", '"$@" >/dev/full', "sh"], status=2)
    assert done.stderr.startswith("error: cannot write the output: No space left")
    assert done.stderr.count("\n") == 1


def test_a_graph_too_large_for_memory_is_refused(cli):
    done = cli("topo", "info", "gnm:2000000", prefix=["prlimit", f"--as={4 << 30}"], status=2)
    assert "MB of memory" in done.stderr


def test_a_large_graph_is_announced_and_can_be_stopped():
    command = [sys.executable, "-m", "disco_mn", "topo", "info", "gnm:300000"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        assert process.stderr.readline().startswith(b"Generating gnm:300000")
        process.terminate()
        assert not process.communicate()[0]
    assert process.returncode


@pytest.mark.emulation
def test_missing_mnexec(cli):
    done = cli("stretch", "ring:5", status=2, env={"PATH": "/nonexistent"})
    assert "mnexec; run 'sudo scripts/setup'" in done.stderr
    assert "MISSING" in cli("doctor", status=1, env={"PATH": "/nonexistent"}).stdout


@pytest.mark.emulation
def test_neither_root_nor_a_user_namespace(cli):
    """Linux gives no further user namespace to a process whose id its present one does not map."""
    done = cli("stretch", "ring:5", status=2, prefix=["unshare", "--user"])
    assert "needs root or a user namespace" in done.stderr
    assert "or run it with sudo" in done.stderr


@pytest.mark.emulation
def test_files_written_under_sudo_belong_to_the_caller_and_overwrite_nothing(cli, tmp_path):
    for _ in range(2):
        out, caller = tmp_path / "a" / "b", {"SUDO_UID": "1234", "SUDO_GID": "4321"}
        cli("stretch", "ring:3", *SIMULATE, "--out", out, env=caller)
    made = {path.name: (path.stat().st_uid, path.stat().st_gid) for path in tmp_path.rglob("*")}
    names = ("a", "b", "stretch-disco.json", "stretch-disco-2.json")
    assert made == dict.fromkeys(names, (1234, 4321))
    assert tmp_path.stat().st_uid == os.geteuid()


@pytest.mark.parametrize(
    ("module", "absent"),
    [
        ("disco_mn.router.live", {"mininet", "numpy"}),
        ("disco_mn.protocols.disco.protocol", {"socket", "select", "scapy"}),
        ("disco_mn.api", {"mininet"}),
        ("disco_mn.cli", {"numpy", "scapy", "networkx"}),
    ],
)
def test_imports_point_one_way(module, absent):
    # On Python 3.10, msgspec brings in select by way of uuid.
    code = "import sys, msgspec; before = set(sys.modules)\n"
    code += f"import {module}; print(*sys.modules.keys() - before)"
    assert not absent & set(
        subprocess.check_output([sys.executable, "-c", code], text=True).split()
    )


def commands(group, path=()):
    for name, command in getattr(group, "commands", {}).items():
        yield (*path, name), command
        yield from commands(command, (*path, name))


@pytest.mark.parametrize(("path", "command"), list(commands(get_command(app))))
def test_each_command_has_help_and_misses_its_arguments(path, command):
    """Typer before 0.17.5 fails one or the other with a recent Click."""
    assert CliRunner().invoke(app, [*path, "--help"]).exit_code == 0
    if any(parameter.required for parameter in command.params):
        done = CliRunner().invoke(app, path)
        assert done.exit_code == 2
        assert "Missing" in done.output
