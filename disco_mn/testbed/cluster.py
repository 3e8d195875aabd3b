"""One network over several machines, on Mininet's cluster edition."""

import getpass
import os
import re
import shlex
import socket
import sys
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from typing import Any

import networkx as nx
from mininet.examples.cluster import ClusterCleanup, MininetCluster, Placer, RemoteMixin
from mininet.node import Host

from disco_mn.errors import InputError
from disco_mn.testbed import ledger
from disco_mn.testbed.link import DiscoLink
from disco_mn.testbed.machine import HERE, Machine
from disco_mn.testbed.server import Server, ServerLostError
from disco_mn.testbed.switch import DiscoSwitch
from disco_mn.topology.placement import place

LOCALHOST = "localhost"
_PLAIN = re.compile(r"\w[\w.-]*", re.ASCII)
# Mininet would also forward the user's ssh agent, which only its own tunnels need.
_SSH = ("ssh", "-o", "BatchMode=yes", "-o", "ConnectTimeout=20", "-o", "ServerAliveInterval=15")


def address_of(server: str) -> str:
    if not _PLAIN.fullmatch(server):
        raise InputError(f"{server!r} is no server; give a host name or an IPv4 address", "servers")
    try:
        return socket.gethostbyname(server)
    except OSError:
        raise InputError(
            f"the server {server} has no IPv4 address; check its name", "servers"
        ) from None


class OnServer(RemoteMixin):
    """``RemoteMixin``, with the server's agent at hand.

    Args:
        ssh_options: more arguments for ssh, such as ``["-i", key]``.
        python: the interpreter that has disco-mn on the server; by default, the same path as here.
    """

    def __init__(
        self,
        name: str,
        server: str | None = LOCALHOST,
        user: str | None = None,
        ssh_options: Sequence[str] = (),
        python: str = sys.executable,
        **params: Any,
    ) -> None:
        server, user = server or LOCALHOST, user or os.environ.get("SUDO_USER") or getpass.getuser()
        if not _PLAIN.fullmatch(user):
            raise InputError(f"{user!r} is no user name")
        address = params.pop("serverIP", None) or address_of(server)
        self.machine: Machine = HERE
        self.sshbase = [*_SSH, *ssh_options, "-q", "-tt"]
        if server != LOCALHOST:
            ssh = ["sudo", "-E", "-u", user, *_SSH, *ssh_options, f"{user}@{address}"]
            self.machine = Server.acquire(ssh, address, python)
        try:
            super().__init__(name, server=server, user=user, serverIP=address, **params)
        except BaseException:
            self._release()
            raise
        finally:
            ClusterCleanup.serveruser.pop(server, None)  # It would run `mn -c` there.
        self.machine.run(ledger.note, self.pid, "shell")

    def terminate(self) -> None:
        with suppress(ServerLostError):
            super().terminate()
        if self.shell:
            Host.terminate(self)
        self._release()

    def _release(self) -> None:
        if isinstance(self.machine, Server):
            self.machine.release()
            self.machine = HERE

    def _popen(self, cmd: Any, sudo: bool = True, tt: bool = True, **params: Any) -> Any:
        if not self.isRemote:
            return Host._popen(self, cmd, **params)
        # ssh hands its arguments to a shell.
        words = cmd.split() if isinstance(cmd, str) else cmd
        return super()._popen([shlex.quote(word) for word in words], sudo, tt, **params)


class RemoteDiscoSwitch(OnServer, DiscoSwitch):
    """A DiscoSwitch on the machine that the keyword ``server`` names."""


class RemoteDiscoHost(OnServer, Host):
    pass


class MinCutPlacer(Placer):
    """As many switches on each server, with few links between servers. Hosts join their switch."""

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        graph = nx.empty_graph(self.nodes)
        graph.add_edges_from(self.links)
        self._servers = place(graph.subgraph(self.switches), self.servers)
        for host in self.hosts:
            homes = [self._servers[other] for other in graph[host] if other in self.switches]
            self._servers[host] = [*homes, self.servers[0]][0]

    def place(self, node: str) -> str:
        return self._servers[node]


class DiscoCluster(MininetCluster):
    """``MininetCluster``, with our switches, hosts, links and placement as its defaults.

    ``user``, ``ssh_options`` and ``python`` go to every node.
    """

    def __init__(
        self,
        *args: Any,
        servers: Sequence[str],
        switch: Any = RemoteDiscoSwitch,
        host: Any = RemoteDiscoHost,
        **params: Any,
    ) -> None:
        if isinstance(servers, str) or not servers or len(set(servers)) < len(servers):
            raise InputError("list each server once, as in ['localhost', 'node2']", "servers")
        access = {
            key: params.pop(key) for key in ("user", "ssh_options", "python") if key in params
        }
        defaults = {"link": DiscoLink, "placement": MinCutPlacer, "controller": None}
        # Mininet's own check exits the program. Ours is made by each server's first node.
        checked = {
            "serverIP": {server: address_of(server) for server in servers},
            "precheck": False,
        }
        nodes = {"switch": partial(switch, **access), "host": partial(host, **access)}
        super().__init__(*args, servers=servers, **defaults | checked | nodes | params)
