"""Emulating as an ordinary user, from inside a user namespace whose root that user is."""

import errno
import os
import socket
import time
from contextlib import suppress
from pathlib import Path

from disco_mn.errors import InputError
from disco_mn.router.linux import leave_namespaces, set_up

_NEIGHBOUR_LIMIT = "DISCO_MN_NEIGHBOUR_LIMIT"
"""This variable hands down the limit, which cannot be read from inside a network namespace."""

_THREADS_PATIENCE = 1.0
_SYSTEM_PROGRAMS = ("/usr/local/sbin", "/usr/sbin", "/sbin")
_SWITCHES = {
    "kernel.apparmor_restrict_unprivileged_userns": ("1", "0"),
    "kernel.unprivileged_userns_clone": ("0", "1"),
    "user.max_user_namespaces": ("0", "10000"),
}
"""The settings by which systems forbid user namespaces: the value that does, and another."""


def enter() -> None:
    """Make this process root in a user namespace, with a network and mounts of its own.

    It then reaches no other network, not even the machine's loopback. Its files are still the
    user's. If this fails, the process may be left half way, and should end.
    """
    user, group = os.geteuid(), os.getegid()
    limits = (_setting(f"net.{family}.neigh.default.gc_thresh3") for family in ("ipv4", "ipv6"))
    if known := [int(limit) for limit in limits if limit]:
        os.environ[_NEIGHBOUR_LIMIT] = str(min(known))
    remedy = _remedy()  # The new namespace has settings of its own.
    _await_one_thread()
    try:
        leave_namespaces()
        Path("/proc/self/setgroups").write_text("deny")
        Path("/proc/self/uid_map").write_text(f"0 {user} 1")
        Path("/proc/self/gid_map").write_text(f"0 {group} 1")
        with socket.socket() as sock:
            set_up(sock, "lo", True)
    except OSError as error:
        cause = "too many exist" if error.errno == errno.ENOSPC else error.strerror
        raise InputError(
            f"emulation needs root or a user namespace, and this system refuses one ({cause}); "
            f"{remedy}; or run it with sudo, or use --backend simulate"
        ) from None
    add_system_programs()


def add_system_programs() -> None:
    """Put tc, ifconfig and the like on PATH, as sudo would. Debian leaves them off a user's."""
    os.environ["PATH"] = os.pathsep.join(dict.fromkeys([*os.get_exec_path(), *_SYSTEM_PROGRAMS]))


def neighbour_limit() -> int | None:
    """Return how many ARP entries all namespaces may hold together, if we cannot raise that."""
    text = os.environ.get(_NEIGHBOUR_LIMIT, "")
    return int(text) if text.isdecimal() else None


def _remedy() -> str:
    for name, (forbidding, allowing) in _SWITCHES.items():
        if _setting(name) == forbidding:
            return f"an administrator can allow it by 'sysctl -w {name}={allowing}'"
    return "in a container, add --privileged"


def _setting(name: str) -> str:
    with suppress(OSError):
        return Path("/proc/sys", *name.split(".")).read_text().strip()
    return ""


def _await_one_thread() -> None:
    """Linux gives no user namespace to a process with threads. NumPy's end at a fork."""
    deadline = time.monotonic() + _THREADS_PATIENCE
    if _threads() > 1:
        os.waitpid(os.fork() or os._exit(0), 0)
    while _threads() > 1:
        if time.monotonic() > deadline:
            raise InputError(
                "a library or a plugin has started threads, so this process cannot enter a user "
                "namespace; put 'disco-mn rootless' before the whole command"
            )
        time.sleep(0.005)


def _threads() -> int:
    return len(list(Path("/proc/self/task").iterdir()))
