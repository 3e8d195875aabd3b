"""What the benchmarks share. Run them as root: ``sudo .venv/bin/python benchmarks/NAME.py``."""

import json
import os
import platform
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

from disco_mn.cli.display import print_table

ROOT = Path(__file__).resolve().parent.parent
_misses = []


def machine():
    return f"{os.cpu_count()} cores, Linux {platform.release()}, Python {platform.python_version()}"


def table(title, columns, rows):
    print_table(f"{title} ({machine()})", columns, rows)


def target(what, value, *, least=None, most=None):
    """Print a measurement beside its target, and remember a miss for :func:`finish`."""
    met = (least is None or value >= least) and (most is None or value <= most)
    goal = f"at least {least:g}" if most is None else f"at most {most:g}"
    print(f"{'met ' if met else 'MISS'}  {what}: {value:.4g} ({goal})")
    if not met:
        _misses.append(what)


def finish():
    sys.exit(1 if _misses else 0)


@contextmanager
def released(commit):
    """Yield a folder that holds the package as it was at a commit, for PYTHONPATH."""
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", commit, "disco_mn", "p4"], cwd=ROOT)
        subprocess.run(["tar", "-xC", folder], input=archive, check=True)
        yield folder


def cpu_seconds(pid):
    return int(Path(f"/proc/{pid}/schedstat").read_text().split()[0]) / 1e9


def megabytes(pid):
    """What a process holds, and how much of that it no longer shares with its parent."""
    rows = [row.split() for row in Path(f"/proc/{pid}/smaps_rollup").read_text().splitlines()]
    sizes = {row[0]: int(row[1]) / 1024 for row in rows[1:]}
    return sizes["Anonymous:"], sizes["Private_Dirty:"]


def measured(*arguments):
    """Run disco-mn. Returns its JSON output, its seconds and its peak megabytes."""
    command, start = [sys.executable, "-m", "disco_mn", *map(str, arguments)], time.monotonic()
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as process:
        output = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    assert status == 0, f"failed: {' '.join(command)}"
    return json.loads(output), time.monotonic() - start, usage.ru_maxrss / 1024
