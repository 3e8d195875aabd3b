"""We remove only what we made. After a failed write the files can be read, and the user is told."""

import json
import os
import subprocess
from contextlib import contextmanager

import pytest
from mininet.topo import LinearTopo

from disco_mn import Experiment, InputError, capture, connect_lab, run_experiment, write_report
from disco_mn.files import append, create
from disco_mn.testbed.processes import ledger
from disco_mn.wire.pcap import CaptureFile
from tests.emulation import counters, network, run, until

needs_root = pytest.mark.emulation(patient=True)
SWEEP = Experiment("e", ["line:3"], ["dv"], {"backend": "simulate"})


@pytest.fixture
def disk(tmp_path):
    """A file system of 128 kB."""
    (folder := tmp_path / "disk").mkdir()
    subprocess.run(["mount", "-t", "tmpfs", "-o", "size=128k", "tmpfs", folder], check=True)
    yield folder
    subprocess.run(["umount", "--lazy", folder], check=True)


@contextmanager
def full(disk):
    with pytest.raises(OSError, match="No space"):
        (disk / "filler").write_bytes(bytes(1 << 20))
    yield
    (disk / "filler").unlink()


def frames_in(folder):
    """Reads every capture to its end."""
    files = [CaptureFile(path) for path in folder.glob("*.pcapng")]
    frames = sum(1 for file in files for _ in file)
    assert [file.damage for file in files] == [None] * len(files)
    return frames


@needs_root
def test_a_write_adds_all_or_nothing(disk):
    create(disk / "a", b"whole")
    with (disk / "a").open("ab", buffering=0) as file:
        with pytest.raises(OSError, match="No space"):
            append(file.fileno(), bytes(1 << 20))
        append(file.fileno(), b" again")
    with pytest.raises(InputError, match="No space left on device; make room"):
        create(disk / "b", bytes(1 << 20))
    with pytest.raises(InputError, match="File exists"):
        create(disk / "a", b"other")
    assert {path.name: path.read_bytes() for path in disk.iterdir()} == {"a": b"whole again"}


@needs_root
@pytest.mark.parametrize("protocol", ["disco", "babeld"])
def test_a_run_whose_captures_do_not_fit_says_so_and_keeps_its_result(cli, disk, protocol):
    how = ["--protocol", protocol, "--set", "hello=0.2", "--udp", "2Mbit/s", "--seconds", 1]
    done = cli("throughput", "line:2", *how, "--json", "--capture", disk, status=2)
    result = json.loads(done.stdout)
    missing = sum(gap["frames"] for gap in result["capture_gaps"])
    assert f"{missing:,} frames are missing" in done.stderr
    assert "No space left on device" in done.stderr
    assert frames_in(disk) + missing >= 3 * result["flows"][0]["sent"] > missing


@needs_root
def test_a_capture_goes_on_when_there_is_room_again_and_marks_the_gap(disk):
    with network(LinearTopo(1), capture=disk) as net:
        with full(disk):
            run(net["h1"], "sh", "-c", "ping -b -c9 -i.01 -W.1 -s1400 10.255.255.255 || true")
            until(lambda: counters(net["s1"]).get("capture_missed"))
        run(net["h1"], "sh", "-c", "ping -b -c1 -W.1 10.255.255.255 || true")
        capture(net, None)
        [gap] = net["s1"].capture_gaps
    assert frames_in(disk)
    assert b"frames are missing before this one" in next(disk.glob("*.pcapng")).read_bytes()
    assert (gap.file, gap.cause) == (
        str(disk / "s1-eth1_h1-eth0.pcapng"),
        "No space left on device",
    )


@needs_root
def test_down_tells_what_a_labs_captures_lack(cli, labs, disk):
    cli("up", "line:2", "--detach", "--capture", disk)
    connect_lab().run("h0", ["ping", "-qf", "-c200", "-s1400", "10.0.0.2"], check=True)
    assert "No space left on device" in cli("down").stderr
    assert frames_in(disk)


@needs_root
def test_a_result_that_cannot_be_saved_is_still_printed(cli, disk):
    with full(disk):
        done = cli("stretch", "line:2", "--backend", "simulate", "--json", "--out", disk, status=2)
        assert "No space left on device" in done.stderr
        assert json.loads(done.stdout)["summary"]["delivered"] == 1
        with pytest.raises(InputError, match="0 of 1 runs are saved"):
            run_experiment(SWEEP, disk)
    assert [path.name for path in disk.rglob("*")] == ["runs"]
    assert len(run_experiment(SWEEP, disk)) == 1


@needs_root
def test_a_full_ledger_is_an_error_and_stays_readable(disk, monkeypatch):
    monkeypatch.setattr(ledger, "runtime_folder", lambda: disk)
    monkeypatch.setattr(ledger, "_own_ledger", ledger._own_ledger.__wrapped__)
    with full(disk), pytest.raises(InputError, match="No space"):
        ledger.note(os.getpid(), "program")
    assert not list(disk.iterdir())


@pytest.mark.parametrize("name", ["pairs.csv", "report.html"])
def test_a_file_of_the_users_is_not_taken_for_one_that_we_derive(tmp_path, name):
    run_experiment(SWEEP, tmp_path)
    write_report(tmp_path)
    write_report(tmp_path)
    (tmp_path / name).write_text("runway,length\n")
    with pytest.raises(InputError, match=f"{name} is not .* that disco-mn wrote"):
        write_report(tmp_path)
    assert (tmp_path / name).read_text() == "runway,length\n"


@needs_root
def test_other_folders_beside_the_labs_are_left_alone(cli, labs):
    record = {"format": 1, "name": "gone", "pid": 1, "pid_started": -2}
    theirs = {"a": '{"title": "Week 1"}', "b": "[1]", "c": "{", "copy": json.dumps(record)}
    for name, text in (theirs | {"gone": json.dumps(record)}).items():
        (labs / name).mkdir()
        for file in ("lab.json", "log", "notes"):
            (labs / name / file).write_text(text)
    (labs / "empty").mkdir()
    assert json.loads(cli("ls", "--json").stdout) == []
    for name in ("a", "empty"):
        assert "is no lab" in cli("up", "line:1", "--detach", "--name", name, status=2).stderr
    cli("up", "line:1", "--detach")
    (labs / "lab1/notes").write_text("mine")
    cli("down")
    left = {str(path.relative_to(labs)) for path in labs.glob("*/*")}
    kept = {f"{name}/{file}" for name in theirs for file in ("lab.json", "log", "notes")}
    assert left == kept | {"gone/notes", "lab1/notes"}
    assert (labs / "empty").is_dir()


@needs_root
def test_an_up_that_finds_no_room_leaves_its_name_free(cli, disk):
    env = {"DISCO_MN_LABS": str(disk)}
    with full(disk):
        assert "No space left" in cli("up", "line:1", "--detach", env=env, status=2).stderr
    assert not list(disk.iterdir())


@needs_root
def test_the_labs_folder_may_be_missing_or_long_and_a_bad_one_is_refused(cli, labs, monkeypatch):
    monkeypatch.setenv("DISCO_MN_LABS", str(home := labs / ("x" * 200) / "y"))
    assert "No lab" in cli("ls").stdout
    assert not home.parent.exists()
    cli("up", "line:2", "--detach")
    assert connect_lab().trace("h0", "h1").delivered
    for bad in (labs / ("x" * 300), "/etc/passwd"):
        for command in (["ls"], ["up", "line:1", "--detach"]):
            done = cli(*command, env={"DISCO_MN_LABS": str(bad)}, status=2)
            assert "set DISCO_MN_LABS to another folder" in done.stderr
