"""Choosing a datapath."""

import shutil
from functools import cache
from importlib.util import find_spec
from typing import NamedTuple

from disco_mn.errors import InputError, unknown
from disco_mn.privileges import is_rootless
from disco_mn.protocols.base import Protocol, Settings
from disco_mn.protocols.forwarding import Rules
from disco_mn.router.config import DATAPATHS, Hook
from disco_mn.router.ebpf.libbpf import Object
from disco_mn.router.linux import inside_namespace
from disco_mn.testbed.readiness.compilers import P4_COMPILER, kernel_program, p4_program

_REMEDY = "'sudo scripts/setup' installs clang and libbpf"
_NEEDS_ROOT = "eBPF needs root, and this runs in a user namespace"
_LOOPBACK = 1


class Choice(NamedTuple):
    """The datapath that a run will use, and the reason for it."""

    datapath: str
    reason: str

    @property
    def is_news(self) -> bool:
        """Whether a user who left the choice to us should hear of it, and has not yet."""
        return self.datapath != "ebpf" and self.reason != _NEEDS_ROOT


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
    if wanted == "p4" and (obstacle := protocol.why_not_repeatable(settings) or why_not_p4()):
        raise InputError(f"cannot use the p4 datapath: {obstacle}; or use python", "datapath")
    if wanted not in ("auto", "ebpf"):
        return Choice(wanted, "as asked")
    if hook:
        return Choice("scapy", "a hook needs it")
    obstacle = protocol.why_not_repeatable(settings)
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
    if is_rootless():
        return _NEEDS_ROOT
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


def why_not_p4() -> str | None:
    missing = [name for name in (P4_COMPILER, "simple_switch") if not shutil.which(name)]
    if missing:
        return (
            f"there is no {' or '.join(missing)} on PATH; 'sudo scripts/setup --p4' "
            "installs p4c and BMv2 where p4lang has packages, and docs/p4.md has the other ways"
        )
    if not all(map(find_spec, ("thrift", "bm_runtime", "sswitch_runtime"))):
        return "BMv2's Python client is missing; install disco-mn with its extra, as disco-mn[p4]"
    return None


def program_for(datapath: str, protocol: type[Protocol]) -> bytes:
    """What a router loads into its forwarder, if it has one."""
    try:
        if datapath == "p4":
            return p4_program("disco" if protocol.rule_family is Rules.COMPACT else "rdvrp")
        return kernel_program() if datapath == "ebpf" else b""
    except OSError as error:
        raise InputError(f"cannot use the {datapath} datapath: {error}; use python") from None
