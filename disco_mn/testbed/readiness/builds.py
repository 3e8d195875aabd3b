"""Finding the program of a routing daemon, and its version."""

import re
import shutil
from functools import cache
from pathlib import Path
from typing import NamedTuple

from disco_mn.errors import InputError
from disco_mn.protocols.daemon import Daemon, Version
from disco_mn.testbed.processes.programs import run_briefly

UNPACKED = Path("/usr/local/lib/disco-mn")
"""``scripts/setup --daemons`` puts builds here that are newer than the system's."""

_VERSION = re.compile(r"\d+(\.\d+)+")
_ANSWER_TIMEOUT = 10.0


class Build(NamedTuple):
    """One program of a daemon on this machine. Its version is empty if that is unknown."""

    name: str
    path: str
    version: Version

    def __str__(self) -> str:
        return f"{self.name} {'.'.join(map(str, self.version)) or 'of unknown version'}"


def usual_path(program: str) -> str | None:
    """Look for a program among those that we unpacked, and then on the PATH."""
    return shutil.which(program, path=UNPACKED) or shutil.which(program)


def find_build(daemon: type[Daemon], named: str | None) -> Build:
    """Find the program that the user ``named``, or else the daemon's usual one."""
    path = usual_path(daemon.program) if named is None else shutil.which(named)
    if path is None and named is None:
        raise InputError(
            f"emulation needs the daemon {daemon.program}; run 'sudo scripts/setup --daemons', "
            "or name your own build with the option program"
        )
    if path is None:
        raise InputError(
            f"{named!r} is no program that can be run; give the path of a {daemon.program}, "
            "or leave the option out",
            "program",
            named,
        )
    program = Path(path).absolute()
    version = _version(program, daemon.version_flag, program.stat().st_ctime_ns)
    return Build(daemon.program, str(program), version)


@cache
def _version(program: Path, flag: str, _changed: int) -> Version:
    """Ask a program for its version, once for each time that its file has changed."""
    try:
        done = run_briefly([str(program), flag], seconds=_ANSWER_TIMEOUT)
    except OSError as error:
        raise InputError(
            f"{program} does not start ({error.strerror}); name a build for this machine", "program"
        ) from None
    # A complaint may hold the version of a missing library.
    said = "" if done.returncode else done.stdout + done.stderr
    found = _VERSION.search(said) or _VERSION.search(_packaged_version(program))
    return tuple(map(int, found[0].split("."))) if found else ()


def _packaged_version(program: Path) -> str:
    """Ask the package that installed a program, since Debian 12's Yggdrasil cannot tell."""
    if not shutil.which("dpkg-query"):
        return ""
    owner = run_briefly(["dpkg-query", "--search", str(program.resolve())])
    if owner.returncode:
        return ""
    package = owner.stdout.partition(":")[0]
    return run_briefly(["dpkg-query", "--show", "--showformat=${Version}", package]).stdout
