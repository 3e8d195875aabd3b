"""Choosing whether each router gets a process, or many take turns in a few."""

import os

from disco_mn.errors import InputError, unknown
from disco_mn.protocols.base import Protocol
from disco_mn.router.user_code import is_users

CHOICES = ("auto", "each", "shared")
SHARE_FROM = 40
"""Routers. With fewer, sharing saves little, and apart each can be suspended or profiled."""


def check_processes(wanted: object, daemon: bool = False) -> str:
    if not isinstance(wanted, str) or wanted not in CHOICES:
        raise InputError(unknown("value of processes", wanted, CHOICES), "processes", wanted)
    if daemon and wanted == "shared":
        raise InputError("each daemon is a process of its own; leave processes out", "processes")
    return wanted


def choose_processes(
    wanted: str, routers: int, protocol: type[Protocol], datapath: str, hook: bool
) -> str:
    """Return ``each`` or ``shared``.

    A user's code may keep state in its module, or block; and a router waits for its BMv2.
    """
    if wanted != "auto":
        return wanted
    if hook or datapath == "p4" or is_users(protocol.__module__):
        return "each"
    if (usual := check_processes(os.environ.get("DISCO_MN_PROCESSES") or "auto")) != "auto":
        return usual
    return "shared" if routers >= SHARE_FROM else "each"
