"""Choosing a datapath, and building the kernel's program from source."""

import os
import shutil
import subprocess
import sysconfig
from functools import cache
from hashlib import sha256
from importlib.resources import files
from typing import NamedTuple

from disco_mn.errors import InputError, unknown
from disco_mn.protocols.base import Protocol, Settings
from disco_mn.router.config import DATAPATHS, Hook
from disco_mn.router.datapath import why_not_repeatable
from disco_mn.router.ebpf.libbpf import Object
from disco_mn.router.linux import inside_namespace
from disco_mn.testbed.checks import require_essentials
from disco_mn.testbed.ledger import FOLDER

_REMEDY = "'sudo scripts/setup' installs clang and libbpf"
_LOOPBACK = 1


class Choice(NamedTuple):
    datapath: str
    reason: str


def check_datapath(datapath: str, hook: Hook | None) -> None:
    if datapath not in DATAPATHS:
        raise InputError(unknown("datapath", datapath, DATAPATHS))
    if hook is not None and not callable(hook):
        raise InputError("a hook must be a function: hook(node, frame)")
    if hook and datapath not in ("auto", "scapy"):
        raise InputError(f"the {datapath} datapath runs no hooks; use datapath='scapy'")


def choose_datapath(
    wanted: str, protocol: type[Protocol], settings: Settings, delay_lines: bool, hook: bool = False
) -> Choice:
    """``delay_lines`` says whether routers must apply any delay or loss themselves."""
    if wanted not in ("auto", "ebpf"):
        return Choice(wanted, "as asked")
    if hook:
        return Choice("scapy", "a hook needs it")
    obstacle = why_not_repeatable(protocol, settings)
    if delay_lines and not obstacle:
        obstacle = "this kernel has no netem, so the routers must apply delay and loss"
    if not (obstacle := obstacle or why_not_ebpf()):
        return Choice(
            "ebpf", "as asked" if wanted == "ebpf" else "it loads, and the links allow it"
        )
    if wanted == "ebpf":
        raise InputError(
            f"cannot use the ebpf datapath: {obstacle}; use auto or python", "datapath"
        )
    return Choice("python", obstacle)


@cache
def why_not_ebpf() -> str | None:
    """Found by building the program, and attaching it in a scratch namespace."""
    require_essentials()
    try:
        loaded = Object(kernel_program())
        try:
            with inside_namespace(None):
                loaded.attach("router_port", _LOOPBACK)
        finally:
            loaded.close()
    except (OSError, AttributeError) as error:
        return f"eBPF does not work here ({error}); {_REMEDY}"
    return None


@cache
def kernel_program() -> bytes:
    """Compiled once for each boot of the machine, into a folder that only root can write."""
    source = files("disco_mn.router.ebpf").joinpath("forward.c").read_bytes()
    built = FOLDER / f"forward-{sha256(source).hexdigest()[:16]}.o"
    if not built.exists():
        if not shutil.which("clang"):
            raise OSError("clang is missing")
        includes = f"-I/usr/include/{sysconfig.get_config_var('MULTIARCH')}"
        command = [
            "clang",
            "-O2",
            "-g",
            "-Wall",
            "-target",
            "bpf",
            includes,
            "-c",
            "-xc",
            "-",
            "-o-",
        ]
        done = subprocess.run(command, input=source, capture_output=True)
        if done.returncode:
            errors = [line for line in done.stderr.decode().splitlines() if "error" in line]
            raise OSError(f"clang failed: {''.join(errors[:1])}")
        FOLDER.mkdir(mode=0o700, exist_ok=True)
        scratch = built.with_suffix(f".{os.getpid()}")
        scratch.write_bytes(done.stdout)
        scratch.replace(built)
    return built.read_bytes()
