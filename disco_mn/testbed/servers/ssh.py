"""How a server is reached: by the name that the user gave, as their own ssh would."""

import getpass
import os
import pwd
import re
import shutil
import socket
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

from disco_mn.errors import InputError
from disco_mn.testbed.processes.programs import run_briefly

_PLAIN = re.compile(r"\w[\w.-]*", re.ASCII)
# Mininet would also forward the user's ssh agent, which only its own tunnels need.
_OURS = ("BatchMode=yes", "ConnectTimeout=20", "ServerAliveInterval=15", "RemoteCommand=none")


class Login(NamedTuple):
    """The ssh command that reaches a server, and the local user who runs it."""

    local_user: str
    """Whose keys and ``~/.ssh/config`` are used."""
    ssh: tuple[str, ...]
    """The program and its options. The server's name follows them."""
    address: str
    """Where the other servers reach it."""

    @property
    def command(self) -> list[str]:
        return ["sudo", "-E", "-u", self.local_user, *self.ssh]


def login_to(
    server: str, user: str | None = None, options: Sequence[str] = (), address: str | None = None
) -> Login:
    """What is not given is left to ssh's configuration.

    As in Mininet, ssh runs as ``user`` on this machine too, if it has such a user.
    """
    if not _PLAIN.fullmatch(server):
        raise InputError(f"{server!r} is no server; give a host name or an IPv4 address", "servers")
    if user and not _PLAIN.fullmatch(user):
        raise InputError(f"{user!r} is no user name")
    local = user if user and _exists(user) else os.environ.get("SUDO_USER") or getpass.getuser()
    if server == "localhost":
        return Login(local, (), address or "127.0.0.1")
    for program, package in (("ssh", "openssh-client"), ("sudo", "sudo")):
        if not shutil.which(program):
            raise InputError(f"reaching a server needs {program}; install the package {package}")
    ssh = ("ssh", *(f"-o{ours}" for ours in _OURS), *(["-l", user] if user else []), *options)
    host = _host_name((*Login(local, ssh, "").command, "-G", server))
    found = _resolve(host)
    if address and address != found:
        return Login(local, (*ssh, f"-oHostName={address}"), address)
    if not found:
        raise InputError(
            f"the server {host} has no IPv4 address; check its name, or give it a HostName in "
            f"the ~/.ssh/config of {local}",
            "servers",
        )
    return Login(local, ssh, found)


def _exists(user: str) -> bool:
    try:
        return bool(pwd.getpwnam(user))
    except KeyError:
        return False


@cache
def _host_name(command: tuple[str, ...]) -> str:
    """``ssh -G`` prints the settings that it would use, and connects to nothing."""
    done = run_briefly(command)
    if not (found := re.search(r"^hostname (.+)", done.stdout, re.MULTILINE)):
        raise InputError(f"ssh refuses its options or configuration: {done.stderr.strip()}")
    return found[1]


def _resolve(host: str) -> str | None:
    try:
        return socket.gethostbyname(host)
    except OSError:
        return None
