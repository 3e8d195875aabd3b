"""Building the datapaths' programs from source, once for each boot of the machine."""

import json
import os
import re
import shutil
import sysconfig
from collections.abc import Callable, Sequence
from functools import cache
from hashlib import sha256
from importlib.resources import files
from pathlib import Path

from disco_mn.privileges import runtime_folder
from disco_mn.testbed.processes.programs import run_briefly

P4_COMPILER = "p4c-bm2-ss"
COMPILE_TIMEOUT = 600.0


@cache
def kernel_program() -> bytes:
    source = Path(str(files("disco_mn.router.ebpf")), "forward.c")
    includes = f"-I/usr/include/{sysconfig.get_config_var('MULTIARCH')}"
    return _build(["clang", "-O2", "-g", "-Wall", "-target", "bpf", includes, "-c"], source)


@cache
def p4_program(name: str) -> bytes:
    source = Path(str(files("disco_mn.p4")), f"{name}.p4")
    return _build([P4_COMPILER, "--std", "p4-16"], source, json.loads)


def _build(command: Sequence[str], source: Path, parse: Callable[[bytes], object] = len) -> bytes:
    """Compile a source, or take it from a cache that only this user can write.

    A new compiler or source makes a new entry. Output that fails to ``parse`` is not kept.
    """
    if not (compiler := shutil.which(command[0])):
        raise OSError(f"{command[0]} is missing")
    digest = sha256(f"{command} {Path(compiler).stat().st_mtime_ns}".encode())
    for part in sorted(source.parent.glob(f"*{source.suffix}")):
        digest.update(part.read_bytes())
    built = runtime_folder() / f"{source.stem}-{digest.hexdigest()[:16]}.built"
    if not built.exists():
        scratch = built.with_suffix(f".{os.getpid()}")
        try:
            done = run_briefly([*command, str(source), "-o", str(scratch)], seconds=COMPILE_TIMEOUT)
            if done.returncode:
                cause = re.search(r".*error.*|.*$", done.stderr.strip())
                raise OSError(f"{command[0]} failed: {cause and cause[0]}")
            parse(scratch.read_bytes())
            scratch.replace(built)
        except ValueError:
            raise OSError(
                f"the output of {command[0]} is cut short; is {built.parent} full?"
            ) from None
        finally:
            scratch.unlink(missing_ok=True)
    return built.read_bytes()
