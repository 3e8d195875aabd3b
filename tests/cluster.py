"""Two servers on one machine: each has its own network, processes and /run, and an sshd.

Run as ``python -m tests.cluster FOLDER`` in a sandbox, this is the owner of a network split
over them. It prints what it found as JSON.
"""

import json
import os
import signal
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

from mininet.topo import Topo

from disco_mn import DiscoCluster, InputError, load_topology, set_link, trace
from disco_mn.testbed.processes.programs import await_port
from tests.emulation import SANDBOX, iperf, pings, until
from tests.oracle import all_pairs, as_graph, stretches

SERVERS = ["10.99.0.2", "10.99.0.3"]


def sh(*command):
    return subprocess.run(
        list(map(str, command)), check=True, capture_output=True, text=True
    ).stdout


@contextmanager
def servers(folder):
    """Yields the options that ssh needs, and each server's first process."""
    for key in ("host", "user"):
        sh("ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-f", folder / key)
    (folder / "known").write_text(f"* {(folder / 'host.pub').read_text()}")
    settings = (
        f"HostKey={folder}/host AuthorizedKeysFile={folder}/user.pub StrictModes=no UsePAM=no"
    )
    sshd = ["/usr/sbin/sshd", "-D", "-f", "/dev/null", "-o", "KexAlgorithms=curve25519-sha256"]
    sshd += [word for setting in settings.split() for word in ("-o", setting)]
    boot = 'mount -t tmpfs run /run && mkdir /run/sshd && ip link set lo up && "$@" & wait'
    sh("ip", "link", "add", "lan", "up", "type", "bridge")
    sh("ip", "addr", "add", "10.99.0.1/24", "dev", "lan")
    started, inits = [], []
    try:
        for number, address in enumerate(SERVERS):
            started.append(subprocess.Popen([*SANDBOX, "sh", "-c", boot, "sh", *sshd]))
            children = Path(f"/proc/{started[-1].pid}/task/{started[-1].pid}/children")
            inits.append(init := int(until(children.read_text)))
            link = [f"to{number}", "up", "master", "lan", "type", "veth", "peer", "eth0"]
            sh("ip", "link", "add", *link, "netns", init)
            sh("nsenter", "-t", init, "-n", "ip", "addr", "add", f"{address}/24", "dev", "eth0")
            sh("nsenter", "-t", init, "-n", "ip", "link", "set", "eth0", "up")
            assert await_port(init, 22, 30)
        known = f"UserKnownHostsFile={folder}/known"
        yield ["-F", "/dev/null", "-i", str(folder / "user"), "-o", known], inits
    finally:
        for process in started:
            process.kill()


def contents(init):
    """A server's processes, interfaces, UDP sockets and ledgers."""
    inside = ["nsenter", "-t", init, "-n", "-p", "-m"]
    rows = [row.split(None, 1) for row in sh(*inside, "ps", "-eo", "stat=,comm=").splitlines()]
    return (
        sorted(name for state, name in rows if state[0] != "Z"),
        [link["ifname"] for link in json.loads(sh(*inside, "ip", "-j", "link"))],
        sh(*inside, "ss", "-Huan"),
        [path.name for path in Path(f"/proc/{init}/root/run").glob("disco-mn/[0-9]*")],
    )


def geant():
    topo, topology = Topo(), load_topology("zoo:Geant2012")
    for node in topology.nodes:
        topo.nodeInfo(topo.addSwitch(f"s{node}"))["node"] = node
    for link in topology.links:
        topo.addLink(f"s{link.a}", f"s{link.b}")
    for host, node in (("h1", "13"), ("h2", "33")):
        topo.addLink(topo.addHost(host), f"s{node}")
    return topo


def split_geant(access):
    net = DiscoCluster(geant(), servers=SERVERS, waitConnected=True, **access)
    net.start()
    graph, fleet, (h1, h2) = as_graph("zoo:Geant2012"), net.switches[0].router_set(), net.hosts
    first, later, _ = zip(*stretches(fleet, graph, all_pairs(graph)), strict=True)
    cut = [k for k in net.links if k.intf1.node.server != k.intf2.node.server]
    found = {
        "switches": sorted(sum(s.server == server for s in net.switches) for server in SERVERS),
        "cut": len(cut),
        "hosts apart": h1.server != h2.server,
        "stretch": [max(first), max(later)],
        "full-size ping": pings(h1, h2.IP(), "-M", "do", "-s", "1472"),
        "mbit_s": iperf(h1, h2, "-t1")["sum_received"]["bits_per_second"] / 1e6,
        "quoted": h1.pexec(["echo", "$(id) a;b"])[0],
    }
    ends = cut[0].intf1.node, cut[0].intf2.node
    set_link(*ends, "down")
    fleet.converge()
    found["detour"] = len(trace(*ends).path)
    net.stop()
    return found


def killed_owner(access):
    if not (owner := os.fork()):
        topo = Topo()
        topo.addLink(topo.addSwitch("s1"), topo.addSwitch("s2"))
        DiscoCluster(topo, servers=["localhost", SERVERS[0]], waitConnected=True, **access).start()
        os.kill(os.getpid(), signal.SIGKILL)
    return os.waitpid(owner, 0)[1]


def from_the_command_line(folder):
    """Only ssh's configuration knows these names, the key, and that the caller is root there."""
    names = {f"lab{number}": address for number, address in enumerate(SERVERS)}
    home = Path("/mnt/caller")
    sh("mount", "-t", "tmpfs", "home", home.parent)
    (home / ".ssh").mkdir(parents=True)
    entries = [f"Host {name}\n HostName {address}\n User root\n" for name, address in names.items()]
    (home / ".ssh/config").write_text("".join(entries))
    sh("cp", folder / "user", home / ".ssh/id_ed25519")
    sh("cp", folder / "known", home / ".ssh/known_hosts")
    sh("chmod", "-R", "go=", home)
    sh("chown", "-R", 4321, home)
    users = Path("/etc/passwd").read_text() + f"caller:x:4321:4321::{home}:/bin/sh\n"
    (folder / "passwd").write_text(users)
    sh("mount", "--bind", folder / "passwd", "/etc/passwd")
    os.environ["SUDO_USER"] = "caller"
    spread = [word for name in names for word in ("--server", name)]
    command = ["-m", "disco_mn", "throughput", "line:4", "--rate=5Mbit/s", "--seconds=1", "--json"]
    loads = {"tcp": [], "udp": ["--udp=10Mbit/s"], "window": ["--interval=0.5ms"]}
    results = {k: json.loads(sh(sys.executable, *command, *spread, *v)) for k, v in loads.items()}
    return {k: [r["summary"]["mbit_s"], r["audit"]["failures"]] for k, r in results.items()}


def main(folder):
    os.environ.update(HOME=str(folder), SUDO_USER="root")
    with servers(folder) as (options, inits):
        access, before = {"user": "root", "ssh_options": options}, list(map(contents, inits))

        def nothing_is_left():
            try:
                return until(lambda: list(map(contents, inits)) == before, 20)
            except AssertionError:
                return list(map(contents, inits))

        signal.signal(signal.SIGHUP, signal.SIG_IGN)  # As under nohup.
        found = split_geant(access) | {"clean after stop": nothing_is_left()}
        signal.signal(signal.SIGHUP, signal.SIG_DFL)
        found["shaped"] = from_the_command_line(folder)
        found |= {"killed by": killed_owner(access), "clean after kill": nothing_is_left()}
        try:
            DiscoCluster(geant(), servers=SERVERS, **access | {"python": "/nowhere/python"})
        except InputError as error:
            found["refusal"] = str(error)
    print(json.dumps(found))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
