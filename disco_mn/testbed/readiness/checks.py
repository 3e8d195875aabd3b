"""What emulation needs of the machine, checked before any namespace exists."""

import errno
import os
import shutil
import sys
from functools import cache
from typing import NamedTuple

from disco_mn.errors import InputError
from disco_mn.protocols.daemon import Daemon
from disco_mn.protocols.registry import DAEMONS, find_daemon
from disco_mn.router.linux import inside_namespace
from disco_mn.testbed.processes import ledger
from disco_mn.testbed.readiness import rootless
from disco_mn.testbed.readiness.builds import find_build, usual_path

_PACKAGES = {"mnexec": "mininet", "ifconfig": "net-tools", "ip": "iproute2"}
_NO_ROOT = (
    "run it with sudo; or on one machine, as 'disco-mn rootless SCRIPT.py'; "
    "or use --backend simulate"
)


class Check(NamedTuple):
    """One thing that emulation needs, whether this machine has it, and how to get it."""

    what: str
    passed: bool
    remedy: str


def program(name: str) -> Check:
    remedy = f"run 'sudo scripts/setup', or install the package {_PACKAGES.get(name, name)}"
    return Check(f"the program {name}", shutil.which(name) is not None, remedy)


def daemon(kind: type[Daemon]) -> Check:
    """Check that a daemon is there, in a version with no known fault."""
    remedy = "run 'sudo scripts/setup --daemons'"
    if not usual_path(kind.program):
        return Check(f"the daemon {kind.program}", False, remedy)
    build = find_build(kind, None)
    fault = build.version and kind.known_fault(build.version)
    return Check(f"the daemon {build}", not fault, f"it {fault}; {remedy}")


def user_namespace() -> Check:
    """Check that an ordinary user may have one, by moving this process into it."""
    try:
        rootless.enter()
    except InputError as error:
        return Check("root, or a user namespace", False, str(error))
    return Check("root, or a user namespace", True, "")


def essentials() -> list[Check]:
    """Without any one of these, nothing can be emulated."""
    if sys.platform != "linux":
        return [Check("Linux", False, "work in the Vagrant VM, or use --backend simulate")]
    checks = [Check("root", os.geteuid() == 0, _NO_ROOT)]
    checks += [program(name) for name in ("mnexec", "ifconfig", "ip")]
    if os.geteuid() == 0:
        remedy = "in a container, add --privileged; or use --backend simulate"
        checks.append(Check("network namespaces", _can_make_namespaces(), remedy))
    return checks


def extras() -> list[Check]:
    """What only some runs need, or what has a stand-in."""
    leftovers = sum(len(run.processes) for run in ledger.runs() if not run.owner.alive)
    return [
        rate_limiter(),
        Check("the netem qdisc", has_qdisc("netem"), "none: routers apply delay and loss instead"),
        program("tcpdump"),
        *(daemon(found) for name in DAEMONS if (found := find_daemon(name))),
        Check("no leftovers", not leftovers, f"run 'disco-mn clean' to end {leftovers} processes"),
    ]


def rate_limiter() -> Check:
    return Check("the htb qdisc", has_qdisc("htb"), "load sch_htb, or give the links no rate")


def require(*checks: Check) -> None:
    for check in checks:
        if not check.passed:
            raise InputError(f"emulation needs {check.what}; {check.remedy}")


@cache
def require_essentials() -> None:
    require(*essentials())


@cache
def has_qdisc(kind: str) -> bool:
    """Whether the kernel has this queueing discipline, found by trying it in a new namespace."""
    from disco_mn.router.netlink import Netlink

    with inside_namespace(None), Netlink() as netlink:
        try:
            netlink.tc("add", kind, 1, 0x10000)
        except OSError as error:
            if error.errno != errno.ENOENT:
                raise
            return False
    return True


def _can_make_namespaces() -> bool:
    try:
        with inside_namespace(None):
            return True
    except OSError:
        return False
