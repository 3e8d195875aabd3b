"""Runs disco-mn in a process that has already imported the libraries, which takes a second.

None of our own modules is imported beforehand, so each command still has to import what it needs.
"""

import atexit
import gc
import multiprocessing
import os
import runpy
import sys
import time
from multiprocessing.connection import wait
from subprocess import CompletedProcess, TimeoutExpired

from tests import priority

LIBRARIES = """
    matplotlib.figure msgspec networkx numba pydantic.type_adapter pyroute2 rich.progress rich.table
    scipy.io scipy.sparse.csgraph scipy.spatial typer yaml
"""
_context = multiprocessing.get_context("forkserver")
_context.set_forkserver_preload([*LIBRARIES.split(), __name__])


def run_forked(arguments, *, env, timeout, input="", cwd="."):
    """Do as ``subprocess.run`` would for ``python -m disco_mn``, with its output captured."""
    (stdin, typing), (out, stdout), (err, stderr) = (_context.Pipe(duplex=False) for _ in range(3))
    streams = stdin, stdout, stderr
    process = _context.Process(target=_main, args=(arguments, streams, env, cwd, priority.now()))
    process.start()
    try:
        os.write(typing.fileno(), input.encode())
        for end in (*streams, typing):
            end.close()
        said, unread, deadline = {out: b"", err: b""}, {out, err}, time.monotonic() + timeout
        while unread and (ready := wait(unread, deadline - time.monotonic())):
            for end in ready:
                said[end] += (chunk := os.read(end.fileno(), 1 << 16))
                unread -= set() if chunk else {end}
        process.join(max(deadline - time.monotonic(), 0))
        if unread or process.exitcode is None:
            raise TimeoutExpired(arguments, timeout, *said.values())
    finally:
        process.kill()
        out.close()
        err.close()
    return CompletedProcess(arguments, process.exitcode, *(text.decode() for text in said.values()))


def _main(arguments, streams, env, cwd, niceness):
    gc.freeze()  # Or the collector would copy every shared page.
    priority.adopt(niceness)
    for descriptor, end in enumerate(streams):
        os.dup2(end.fileno(), descriptor)
        end.close()
    sys.stdin = open(0, closefd=False)  # noqa: SIM115
    sys.stdout = open(1, "w", closefd=False)  # noqa: SIM115
    sys.stderr = open(2, "w", 1, errors="backslashreplace", closefd=False)  # noqa: SIM115
    os.environ.clear()
    os.environ.update(env)
    os.chdir(cwd)
    sys.path.insert(0, os.getcwd())  # noqa: PTH109
    sys.argv = ["disco-mn", *arguments]
    try:
        runpy.run_module("disco_mn", run_name="__main__")
    finally:
        atexit._run_exitfuncs()
