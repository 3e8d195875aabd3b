"""It runs where users have it: other Pythons, other systems, other kernels and little memory."""

import gzip
import struct
import subprocess
import sys
import tracemalloc

import pytest

import disco_mn
from disco_mn.router.netlink import Queue, total_queues
from disco_mn.topology.source import Source
from disco_mn.wire import pcap
from tests.conftest import ROOT

MAIN = "\nfrom disco_mn.cli import main\nmain()"
LIKE_WINDOWS = """
import asyncio, mmap, multiprocessing.pool, os, select, signal, socket, sys
import matplotlib.figure, numba, rich.console, scapy.all, scipy.stats, typer  # Portable already
for name in ("fcntl", "pwd", "resource", "termios", "pty", "readline", "mininet", "pyroute2"):
    sys.modules[name] = None
del mmap.PROT_READ, os.geteuid, os.chown, os.fork, select.epoll, select.poll, socket.AF_PACKET
del signal.SIGKILL, signal.SIGPIPE
sys.platform = "win32"
import disco_mn.wire.pcap
disco_mn.wire.pcap._READ_WHOLE = 0
from disco_mn import *
"""


def python(code, *arguments, **options):
    command = [sys.executable, "-c", code, *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=200, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.emulation
def test_emulation_needs_no_pidfd_calls_of_pythons():
    lacking = "import os, signal\ndel os.pidfd_open, signal.pidfd_send_signal"
    assert "100.0% of probes delivered" in python(lacking + MAIN, "stretch", "line:2")


def test_a_star_import_gives_the_public_names_and_no_others():
    names = python("from disco_mn import *; print(*(n for n in dir() if n[0] != '_'))").split()
    assert names == sorted(set(dir(disco_mn)) - {"__version__"})
    assert {"DiscoSwitch", "load_topology"} <= set(names)


@pytest.mark.slow
def test_what_needs_no_linux_uses_nothing_that_windows_lacks(tmp_path):
    (tmp_path / "e.yaml").write_text("topologies: [line:3]\nparameters: {backend: simulate}\n")
    script = LIKE_WINDOWS + "from disco_mn.cli import app\n"
    for words in (
        ["decode", str(ROOT / "tests/released/1/capture")],
        ["dissector", "--folder", "."],
        ["stretch", "line:3", "--backend", "simulate", "--out", "r"],
        ["run", "e.yaml", "--out", "r"],
        ["report", "r"],
    ):
        script += f"app({words}, standalone_mode=False)\n"
    assert "echo-request" in python(script, cwd=tmp_path)
    assert (tmp_path / "r/report.html").exists()


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_a_small_file_reserves_little_memory(tmp_path, pack):
    (tmp_path / "a.txt").write_bytes(pack(b"0 1\n1 2\n"))
    tracemalloc.start()
    try:
        assert Source.read(tmp_path / "a.txt").text == "0 1\n1 2\n"
        assert tracemalloc.get_traced_memory()[1] < 4 << 20
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("order", "<>")
def test_every_kind_of_packet_block_is_read(tmp_path, order):
    def block(kind, form, *values, data=b""):
        body = struct.pack(order + form, *values) + data + bytes(-len(data) % 4)
        size = struct.pack(order + "I", len(body) + 12)
        return struct.pack(order + "I", kind) + size + body + size

    blocks = [
        block(0x0A0D0D0A, "IHHq", 0x1A2B3C4D, 1, 0, -1),
        block(1, "HHIHHq", 1, 0, 7, 14, 8, 100),  # Frames are cut to 7 bytes, and 100 s later.
        block(3, "I", 5, data=b"first"),
        block(6, "5I", 0, 0, 2_000_000, 6, 6, data=b"second"),
        block(3, "I", 900, data=b"snapped"),
        block(2, "HH4I", 0, 0, 0, 3_000_000, 3, 3, data=b"old"),
        block(3, "I", 7, data=b"cut"),
    ]
    (tmp_path / "a.pcapng").write_bytes(b"".join(blocks))
    file = pcap.CaptureFile(tmp_path / "a.pcapng")
    assert [(frame.nanoseconds / 1e9, frame.data) for frame in file] == [
        (0, b"first"),
        (102, b"second"),
        (102, b"snapped"),
        (103, b"old"),
    ]
    assert "after 4 whole frames" in file.damage


@pytest.mark.parametrize("netem_counts", [3, 43], ids=["only its own", "its child's too"])
def test_frames_that_wait_beneath_netem_are_counted_on_any_kernel(netem_counts):
    root, netem, htb = 0xFFFFFFFF, 0x20001, 0x10020
    qdiscs = [(7, root, Queue(9, netem_counts)), (7, netem, Queue(8, 40)), (7, htb, Queue(8, 40))]
    [(index, queue)] = total_queues(qdiscs).items()
    assert (index, queue.dropped, 40 <= queue.waiting <= 43) == (7, 9, True)
