"""A lab that stays up: starting it, working in it, and leaving nothing behind."""

import json
import os
import pty
import select
import signal
import socket
import stat
import subprocess
import sys
from contextlib import closing, contextmanager
from pathlib import Path

import pytest

from disco_mn import InputError, RunError, connect_lab
from disco_mn.lab.places import Place
from disco_mn.testbed.processes import ledger
from tests.emulation import is_alive, until, witnesses

pytestmark = pytest.mark.emulation(patient=True)
DISCO = [sys.executable, "-m", "disco_mn"]
TEXT = {"capture_output": True, "text": True}


def listed(cli):
    return {lab["name"]: lab for lab in json.loads(cli("ls", "--json").stdout)}


def pings(lab, source="h0", address="10.0.0.3"):
    return lab.run(source, ["ping", "-c1", "-W3", address], **TEXT).returncode == 0


@contextmanager
def terminal(*arguments):
    """Yields a way to type at disco-mn, and to wait for it to print something."""
    ours, theirs = pty.openpty()
    streams = dict.fromkeys(("stdin", "stdout", "stderr"), theirs)
    with subprocess.Popen(["setsid", "--ctty", *DISCO, *arguments], **streams) as process:
        os.close(theirs)

        def converse(keys, awaited):
            os.write(ours, keys.encode())
            seen = ""
            while awaited not in seen:
                assert select.select([ours], [], [], 30)[0], f"no {awaited!r} in {seen!r}"
                seen += os.read(ours, 4096).decode()
            return seen

        try:
            yield process, converse
        finally:
            process.kill()
            os.close(ours)


def test_exec_passes_everything_through(cli, labs, tmp_path):
    assert "no lab is up" in cli("exec", "h0", "--", "true", status=2).stderr
    cli("up", "line:3", "--detach")  # Its pipes are let go, or this would never return.
    script = 'cat; echo "$1 $X $PWD" >&2; ls /sys/class/net; exit 7'
    command = ["exec", "h1", "--", "sh", "-c", script, "--", "--traceback; *"]
    done = cli(*command, status=7, input="in\n", cwd=tmp_path, env={"X": "x"})
    assert done.stdout.split() == ["in", "h1-eth0", "lo"]
    assert done.stderr == f"--traceback; * x {tmp_path}\n"
    for router in ("s1", "1"):
        assert "s1-eth3" in cli("exec", "lab1", router, "--", "ip", "link").stdout
    cli("exec", "h0", "--", "sh", "-c", "kill -PIPE $$", status=-signal.SIGPIPE)

    command = [*DISCO, "exec", "h0", "--", "sh", "-c", "trap 'exit 9' USR1; echo; read x"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as program:
        program.stdout.readline()
        program.send_signal(signal.SIGUSR1)
        assert program.wait(30) == 9
    with terminal("exec", "h0", "--", "sh", "-c", "tty </dev/tty; exec cat") as (program, converse):
        converse("", "/dev/tty")
        converse("\x03", "")
        assert program.wait(30) == -signal.SIGINT

    for words, status, message in (
        (["h0", "--", "no-such-program"], 127, "cannot run 'no-such-program'"),
        (["h0", "--", "/etc/passwd"], 126, "Permission denied"),
        (["h9", "--", "true"], 2, "unknown node 'h9'"),
        (["lob1", "h0", "--", "true"], 2, "did you mean 'lab1'"),
        (["h0", "ping", "-c1", "h1"], 2, "usage"),
    ):
        assert message in cli("exec", *words, status=status).stderr


def test_prompts_come_and_go_and_share_the_lab(cli, labs, tmp_path):
    cli("up", "ring:4", "--detach")
    with terminal("attach") as (first, converse):
        converse("", "mininet> ")
        converse("h2 ping h0\n", "icmp_seq=1")
        typed = "h0 ping -c1 h2\npingall\nlink s0 s1 down\nwait\ntrace s0 s1\nroutes s9\n"
        typed += "py exit()\ncapture start caps\ncapture stop\nexit\n"
        said = cli("attach", input=typed, cwd=tmp_path).stdout
        assert all(words in said for words in ("1 received", " 0% dropped", "unknown node 's9'"))
        assert [row.split()[0] for row in said.splitlines() if row.startswith("  ")] == [
            *"0321"
        ] * 2
        assert list(tmp_path.glob("caps/*.pcapng"))
        assert "ping statistics" in converse("\x03", "mininet> ")
        converse("link s0 s3 silent\n", "mininet> ")
        converse("pingall\n", "h0 -> ")
        converse("\x03", "mininet> ")
        converse("link s0 s3 up\n", "mininet> ")
        converse("\x04", "")
        assert first.wait(30) == 0
    assert " 0% dropped" in cli("attach", input="wait\npingall\n").stdout


def test_from_python(cli, labs):
    cli("up", "ring:5", "--detach", "--name", "five")
    lab = connect_lab("five")
    assert lab.trace("h0", "h2").path == lab.trace("s0", "10.0.0.3").path == ["0", "1", "2"]
    assert lab.inspect_router("s0")["n"] == 5
    lab.set_router("s1", "stopped")
    lab.move_host("h2", "s3")
    lab.wait()
    assert lab.trace("h0", "h2").path == ["0", "4", "3"]
    assert pings(lab)
    lab.set_link("s0", "s4", "silent")
    with pytest.raises(RunError, match="has not converged"):
        lab.wait(0)
    for wrong, message in (
        (lambda: lab.set_link("s0", "s2", "down"), "no link joins"),
        (lambda: lab.set_link("s0", "s4", "off"), "up or down or silent"),
        (lambda: lab.inspect_router("s1"), "not running"),
        (lambda: lab.run("h9", ["true"]), "unknown node"),
        (lambda: lab.run("h0", "ping h1"), "as a list"),
    ):
        with pytest.raises(InputError, match=message):
            wrong()
    lab.down()
    with pytest.raises(RunError, match="has ended"):
        lab.wait()


def test_only_root_gets_in_and_a_page_gets_less(cli, labs):
    cli("up", "line:2", "--detach")
    path = labs / "lab1/socket"
    assert [stat.S_IMODE(p.stat().st_mode) for p in (path, path.parent)] == [0o600, 0o700]
    for opened in (labs, path.parent, path):  # The owner checks for itself, too.
        opened.chmod(0o777)
    os.seteuid(65534)
    try:
        with socket.socket(socket.AF_UNIX) as sock:
            sock.settimeout(30)
            sock.connect(str(path))
            assert sock.recv(1) == b""
        with pytest.raises(RunError, match="has ended"):
            connect_lab().hosts()
    finally:
        os.seteuid(0)
    with closing(connect_lab().open()) as channel:
        assert channel.ask("enter", node="h0")
        channel.ask("restrict")
        for op in ("enter", "prompt", "restrict", "_graph", "ask"):
            with pytest.raises(InputError, match="unknown request"):
                channel.ask(op)
        assert len(channel.ask("graph")["nodes"]) == 2


def test_one_lab_ends_whole_and_the_other_runs_on(cli, labs):
    cli("up", "line:3", "--detach", "--name", "other")
    other = connect_lab()
    for ending in ("down", "kill"):
        cli("up", "line:3", "--detach", "--name", "one")
        assert "is up already" in cli("up", "line:2", "--detach", "--name", "one", status=2).stderr
        assert "name one of one, other" in cli("down", status=2).stderr
        lab, owner = connect_lab("one"), Place("one").owner()
        assert listed(cli)["one"].items() >= {"routers": 3, "pid": owner.pid}.items()
        nodes = [lab.ask("enter", node=f"{kind}{at}") for kind in "hs" for at in range(3)]
        orphan = "setsid sh -c 'trap \"\" HUP TERM; sleep 600' >/dev/null 2>&1 & echo $!"
        started = [int(lab.run("h0", ["sh", "-c", orphan], **TEXT).stdout)]
        [run] = [run for run in ledger.runs() if run.owner == owner]
        children = Path(f"/proc/{owner.pid}/task/{owner.pid}/children").read_text().split()
        started += [owner.pid, *nodes, *map(int, children), *(p.pid for p in run.processes)]
        with witnesses(nodes) as namespaces:
            assert namespaces() == 6
            if ending == "down":
                cli("down", "one")
                assert not (labs / "one").exists()
            else:
                os.kill(owner.pid, signal.SIGKILL)
            assert list(listed(cli)) == ["other"]
            until(lambda: not any(map(is_alive, started)) and not namespaces())  # noqa: B023
        assert list(labs.iterdir()) == [labs / "other"]
        assert not run.path.exists()
        assert pings(other)


def test_a_lab_that_fails_or_is_interrupted_leaves_nothing(cli, labs):
    assert "cannot name a lab" in cli("up", "line:2", "--name", "../x", status=2).stderr
    slow = ["up", "line:3", "--detach", "--delay", "2s"]
    assert "has not converged" in cli(*slow, "--timeout", "0.1", status=1).stderr
    assert not list(labs.iterdir())
    with terminal(*slow) as (starter, converse):
        converse("", "Converging")
        assert listed(cli)["lab1"]["state"] == "starting"
        assert "still starting" in cli("attach", status=1).stderr
        converse("\x03", "")
        assert starter.wait(30) != 0
    assert not list(labs.iterdir())
    assert "1 received" in cli("up", "line:2", "--name", "x", input="h0 ping -c1 h1\n").stdout
    assert not list(labs.iterdir())
