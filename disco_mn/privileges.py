"""Who this process really is, and where that user keeps what lasts only while networks run."""

import os
import stat
import sys
from pathlib import Path

from disco_mn.errors import InputError

ROOTS_FOLDER = Path("/run/disco-mn")


def _user_map() -> list[list[int]]:
    """Return the ranges of this user namespace: the first id inside, outside, and how many."""
    try:
        lines = Path("/proc/self/uid_map").read_text().splitlines()
    except OSError:  # This system has no user namespaces.
        return [[0, 0, 2**32 - 1]]
    return [list(map(int, line.split())) for line in lines]


def is_rootless() -> bool:
    """Say whether this process is in a user namespace, whose root has no power over the machine."""
    return _user_map() != [[0, 0, 2**32 - 1]]


def real_user() -> int:
    """Return the id of this process's user. In a namespace of one user, it is the id outside."""
    match _user_map():
        case [[_, outside, 1]]:
            return outside
    return os.geteuid()


def is_root() -> bool:
    """Say whether this process may act for other users, as an ordinary user's namespace may not."""
    return sys.platform != "win32" and os.geteuid() == 0 and [n for *_, n in _user_map()] != [1]


def runtime_folder() -> Path:
    """Return the private folder of this user's labs, routers and lists of processes.

    It is not under XDG_RUNTIME_DIR, which goes when the user logs out, though a lab may stay.
    """
    user = real_user()
    folder = Path(f"/tmp/disco-mn-{user}") if user else ROOTS_FOLDER
    try:
        folder.mkdir(mode=0o700, exist_ok=True)
        found = folder.lstat()
    except OSError as error:
        raise InputError(f"cannot make {folder}: {error.strerror}; make room there") from None
    if not stat.S_ISDIR(found.st_mode) or found.st_uid != os.geteuid() or found.st_mode & 0o022:
        raise InputError(
            f"{folder} must be a folder of yours that nobody else can write to; "
            "remove it, or ask its owner or an administrator to"
        )
    return folder
