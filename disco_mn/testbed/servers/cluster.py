"""One network over several machines, on Mininet's cluster edition."""

import shlex
import signal
import sys
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from typing import Any

import networkx as nx
from mininet.examples.cluster import ClusterCleanup, MininetCluster, Placer, RemoteMixin
from mininet.node import Host

from disco_mn.errors import InputError
from disco_mn.testbed.links.link import DiscoLink
from disco_mn.testbed.plugin.switch import DiscoSwitch
from disco_mn.testbed.processes import ledger
from disco_mn.testbed.processes.machine import HERE, Machine
from disco_mn.testbed.servers.server import Server, ServerLostError
from disco_mn.testbed.servers.ssh import login_to
from disco_mn.topology.placement import place

LOCALHOST = "localhost"


class OnServer(RemoteMixin):
    """Mininet's ``RemoteMixin``, for a node that also uses our agent on its server.

    Args:
        user: who logs in on the server; by default, whoever ssh's configuration says.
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
        server = server or LOCALHOST
        login = login_to(server, user, ssh_options, params.pop("serverIP", None))
        self.machine: Machine = HERE
        self.sshbase = [*login.ssh, "-q", "-tt"]
        if server != LOCALHOST:
            self.machine = Server.acquire([*login.command, "-T", server], login.address, python)
        try:
            super().__init__(
                name, server=server, user=login.local_user, serverIP=login.address, **params
            )
        except BaseException:
            self._release()
            raise
        finally:
            ClusterCleanup.serveruser.pop(server, None)  # It would run `mn -c` there.
        self.machine.run(ledger.note, self.pid, "shell")

    def startShell(self, *args: Any, **kwargs: Any) -> None:
        if self.isRemote:
            # Mininet goes to user@address, which no Host entry of ssh's configuration matches.
            self.sshcmd[-1] = self.server
        super().startShell(*args, **kwargs)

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

    @staticmethod
    def _ignoreSignal() -> None:
        """Mininet runs this before each ssh. It ends ssh by SIGHUP, which nohup would block."""
        RemoteMixin._ignoreSignal()
        signal.signal(signal.SIGHUP, signal.SIG_DFL)

    def _popen(self, cmd: Any, sudo: bool = True, tt: bool = True, **params: Any) -> Any:
        if not self.isRemote:
            return Host._popen(self, cmd, **params)
        # ssh hands its arguments to a shell.
        words = cmd.split() if isinstance(cmd, str) else cmd
        return super()._popen([shlex.quote(word) for word in words], sudo, tt, **params)


class RemoteDiscoSwitch(OnServer, DiscoSwitch):
    """A DiscoSwitch on the machine that the keyword ``server`` names."""


class RemoteDiscoHost(OnServer, Host):
    """A Mininet host on the machine that the keyword ``server`` names."""

    pass


class MinCutPlacer(Placer):
    """Places as many switches on each server, with few links between servers.

    A host goes where its switch does.
    """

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
        given = params.pop("serverIP", {})
        how = access.get("user"), access.get("ssh_options", ())
        addresses = {s: login_to(s, *how, given.get(s)).address for s in servers}
        checked = {"serverIP": addresses, "precheck": False}
        nodes = {"switch": partial(switch, **access), "host": partial(host, **access)}
        super().__init__(*args, servers=servers, **defaults | checked | nodes | params)
