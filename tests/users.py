"""Running commands as an ordinary user, who needs no account and no right to the checkout."""

import os
import shlex
import shutil
import subprocess
import sys
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path
from tempfile import TemporaryDirectory

from tests.conftest import ROOT
from tests.emulation import is_alive

_ids = count(40000 + os.getpid() % 2000 * 10)


class User:
    def __init__(self, uid, home, mounts):
        self.uid, self.home = uid, home
        self.runtime = Path(f"/tmp/disco-mn-{uid}")
        self.prefix = ["nsenter", f"--mount=/proc/{mounts}/ns/mnt", f"--wdns={home}", "setpriv"]
        self.prefix += [f"--reuid={uid}", f"--regid={uid}", "--clear-groups"]
        # As on Debian, there is no sbin. The variables of sudo are those of 'sudo -u'.
        self.env = {"HOME": str(home), "PATH": "/usr/bin:/bin", "COLUMNS": "200"}
        self.env |= {"SUDO_UID": "1000", "SUDO_GID": "1000", "PYTHONPATH": str(ROOT)}

    def command(self, *words):
        return [*self.prefix, sys.executable, "-m", "disco_mn", *map(str, words)]

    def run(self, *words, status=0, **options):
        options |= {"capture_output": True, "text": True, "timeout": 220, "env": self.env}
        done = subprocess.run(self.command(*words), **options)
        assert done.returncode == status, done.stdout + done.stderr
        assert "Traceback" not in done.stderr
        return done

    def processes(self):
        found = []
        for path in Path("/proc").glob("[0-9]*"):
            with suppress(OSError):
                if f"Uid:\t{self.uid}\t" in (path / "status").read_text() and is_alive(path.name):
                    found.append(int(path.name))
        return found


def _mounts(scratch):
    """Commands that open a way to the code, and that make /dev/net/tun as usual systems have it."""
    needed = sorted({ROOT, Path(sys.prefix), Path(sys.base_prefix)})
    closed = {path: [p for p in path.parents if not p.stat().st_mode & 1] for path in needed}
    hidden = {path: scratch / str(at) for at, path in enumerate(needed) if closed[path]}
    yield "mount", "-t", "tmpfs", "tmpfs", scratch
    for path, kept in hidden.items():
        yield "mount", "--mkdir", "--bind", path, kept
    for folder in {closed[path][-1] for path in hidden}:
        yield "mount", "-t", "tmpfs", "tmpfs", folder
    for path, kept in hidden.items():
        yield "mount", "--mkdir", "--bind", kept, path
    yield "mknod", "-m", "666", scratch / "tun", "c", "10", "200"
    yield "mount", "--bind", scratch / "tun", "/dev/net/tun"


@contextmanager
def ordinary_user():
    with TemporaryDirectory() as home, TemporaryDirectory() as scratch:
        os.chown(home, uid := next(_ids), uid)
        lines = [shlex.join(map(str, line)) for line in _mounts(Path(scratch))]
        command = ["unshare", "--mount", "sh", "-ec", "\n".join([*lines, "echo ready", "read x"])]
        with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
            assert holder.stdout.readline() == b"ready\n"
            user = User(uid, Path(home), holder.pid)
            try:
                yield user
            finally:
                for lab in user.runtime.glob("labs/*"):
                    user.run("down", lab.name)
                shutil.rmtree(user.runtime, ignore_errors=True)
