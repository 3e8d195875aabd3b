"""Routers that are started by hand, in plain namespaces."""

import json
import os
import re
import shlex
import signal
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import pytest
import yaml
from mininet.link import Intf
from mininet.topo import LinearTopo

from disco_mn import InputError, build_mtree
from disco_mn.standalone.plan import plan_router
from disco_mn.testbed.processes.programs import await_port
from tests.conftest import ROOT
from tests.emulation import SANDBOX, needs_p4, network, pings, until

emulation = pytest.mark.emulation(patient=True)
PAGE = (ROOT / "docs/router.md").read_text()
PYTHON = ("--datapath", "python")


class Machine:
    """A network namespace with a /run of its own, as another machine would have."""

    def __init__(self, name, stack, folder):
        self.name, self._stack, self._log = name, stack, folder / f"{name}.log"
        script = "mount -t tmpfs tmpfs /run; mount -t sysfs sysfs /sys; echo; read x"
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        holder = stack.enter_context(
            subprocess.Popen(["unshare", "-nm", "sh", "-c", script], **pipes)
        )
        holder.stdout.readline()
        self.pid = holder.pid
        self._enter = ["nsenter", f"-t{self.pid}", "-n", "-m", f"--wd={ROOT}"]

    def run(self, line, check=True):
        line = line.replace("disco-mn", f"{sys.executable} -m disco_mn")
        done = subprocess.run([*self._enter, "sh", "-c", line], capture_output=True, text=True)
        assert not (check and done.returncode), done.stdout + done.stderr
        return done

    def spawn(self, *command):
        with self._log.open("a") as log:
            process = subprocess.Popen([*self._enter, *command], stdout=log, stderr=log)
        self._stack.enter_context(process)
        self._stack.callback(process.kill)
        return process

    def start(self, options, *more):
        """Start a router, named as the machine is unless the options name it."""
        self._log.write_text("")
        words = ["--name", self.name, *shlex.split(options), *map(str, more)]
        self.router = self.spawn(sys.executable, "-m", "disco_mn", "router", *words)

    def says(self, text):
        until(lambda: text in self.said() or self.router.poll() is not None, 60)
        assert text in self.said()

    def said(self):
        return self._log.read_text()

    def address(self, number, interface="tap0"):
        if interface == "tap0":
            self.says("is running")
        self.run(f"ip address add 10.0.0.{number}/24 dev {interface}")

    def reaches(self, number, size=56):
        ping = f"ping -c1 -W0.3 -Mdo -s{size} 10.0.0.{number}"
        return until(lambda: not self.run(ping, check=False).returncode, 60)

    def sends_tcp(self, server, number):
        server.spawn("iperf3", "--server", "--one-off")
        assert await_port(server.pid, 5201, 30)
        report = json.loads(
            self.run(f"timeout 60 iperf3 -J -l10K -n300K -c 10.0.0.{number}").stdout
        )
        return report["end"]["sum_received"]["bytes"] > 0

    def tables(self):
        return json.loads(self.run("disco-mn tables --json").stdout)

    def state(self):
        """All that a router may change, with the files that it keeps."""
        shown = (
            "ip -d link; tc qdisc; grep . /proc/sys/net/ipv4/conf/*/arp_ignore; ls /run/*/routers"
        )
        return self.run(shown, check=False).stdout


@pytest.fixture
def machines(tmp_path):
    with ExitStack() as stack:
        yield lambda names: [Machine(name, stack, tmp_path) for name in names.split()]
    assert not [log for log in tmp_path.glob("*.log") if "Traceback" in log.read_text()]


def join(a, b, ends=None):
    near, far = ends or (f"to-{b.name}", f"to-{a.name}")
    a.run(f"ip link add name {near} up type veth peer name {far} netns {b.pid}")
    b.run(f"ip link set dev {far} up")


@emulation
def test_the_pages_three_namespaces():
    script = re.search(r"```sh\n(.*?)```", PAGE, re.DOTALL)[1]
    path = f"{Path(sys.executable).parent}:{os.environ['PATH']}"
    command = [*SANDBOX, "bash", "-ec", f"mount -t tmpfs tmpfs /run\n{script}"]
    options = {"capture_output": True, "text": True, "timeout": 200}
    done = subprocess.run(command, env=os.environ | {"PATH": path}, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    assert re.search(r"c: \{cost: 2, hops: 2, via: b\}", done.stdout)


@emulation
def test_containerlabs_ring_carries_tcp_past_a_cut_and_joins_mininet(machines):
    lab = yaml.safe_load(re.search(r"```yaml\n(.*?)```", PAGE, re.DOTALL)[1])["topology"]
    nodes = dict(zip(lab["nodes"], machines(" ".join(lab["nodes"])), strict=True))
    a, b, c, h1, h2 = nodes.values()
    for router, more in ((a, "ebpf"), (b, "scapy --link eth3"), (c, "python")):
        router.start(f"{lab['nodes'][router.name]['cmd'].partition('router')[2]} --datapath {more}")
    a.says("there is no interface eth1")
    for link in lab["links"]:
        (one, near), (other, far) = (end.split(":") for end in link["endpoints"])
        join(nodes[one], nodes[other], (near, far))
    for host in (h1, h2):
        host.run(*lab["nodes"][host.name]["exec"])
    assert h1.reaches(2, 1472)
    assert h1.sends_tcp(h2, 2)
    a.run("ip link set eth2 down")
    assert h1.reaches(2, 1472)
    assert h2.sends_tcp(h1, 1)
    assert a.tables()["routes"]["c"]["via"] == "b"

    a.run("ip link delete eth1; ip link delete eth2")
    join(a, b, ("eth2", "eth1"))
    assert h1.reaches(2)
    with network(LinearTopo(2), {"ipBase": "10.0.0.100/24"}) as net:
        b.run(f"ip link add eth3 up type veth peer name outside netns {net['s1'].pid}")
        Intf("outside", node=net["s1"], router=True, moveIntfFn=lambda *_: None)
        assert net.waitConnected(delay=0.02)
        until(lambda: pings(net["h2"], "10.0.0.1", "-s1472", "-W0.3"), 60)
        assert b.tables()["neighbours"] == {"eth1": ["a"], "eth2": ["c"], "eth3": ["s1"]}
        assert net.waitConnected(delay=0.02)
    counted = a.tables()["counters"]
    assert counted["in_kernel"] > 0
    assert "drop.malformed" not in counted


@emulation
@pytest.mark.parametrize("datapath", ["ebpf", pytest.param("p4", marks=needs_p4)])
def test_it_leaves_the_interfaces_as_they_were_even_after_it_was_killed(machines, datapath):
    a, b, host = machines("a b host")
    join(a, b), join(a, host)
    a.run("ip link set to-b alias mine; ip link set lo up")
    host.address(3, "to-a")
    until(lambda: a.state().count("state UP") == 2)
    before = a.state()
    b.start("--link to-a --tap tap0", *PYTHON)
    b.address(2)
    for how, status in ((signal.SIGKILL, -9), (signal.SIGTERM, 0)):
        a.start(f"--link to-b --host to-host --tap tap0 --datapath {datapath}")
        a.address(1)
        assert b.reaches(1, 1472)
        assert host.reaches(2, 1472)
        assert host.reaches(1)
        assert (
            a.run("cat /sys/class/net/tap0/address").stdout.strip() in host.run("ip neigh").stdout
        )
        assert a.state() != before
        a.router.send_signal(how)
        assert a.router.wait(30) == status
    assert a.state() == before
    assert "also named" not in a.said() + b.said()


@emulation
def test_one_link_reaches_several_routers_that_cannot_hear_each_other(machines):
    """As on a radio. The link carries 1,500 bytes, and cannot be made to carry more."""
    air, *routers = machines("air a b c")
    air.run("ip link add name air up type bridge ageing_time 0")
    for router in routers:
        join(router, air)
        air.run(f"ip link set to-{router.name} master air")
    air.run("bridge link set dev to-a isolated on; bridge link set dev to-c isolated on")
    a, b, c = routers
    for router in (a, b):
        router.start("--link to-air --tap tap0 --mtu 1382")
    a.address(1), b.address(2)
    assert a.reaches(2)
    c.start("--link to-air --tap tap0", *PYTHON)
    c.address(3)
    assert a.reaches(3, 1382 - 28)
    tables = b.tables()
    assert (tables["neighbours"], tables["problems"]) == ({"to-air": ["a", "c"]}, [])
    assert a.tables()["neighbours"] == {"to-air": ["b"]}
    c.says("frames of 1,618 bytes do not reach b")


@emulation
def test_namesakes_and_other_settings_are_told_of(machines):
    a, b, far, near, odd = machines("a b far near odd")
    join(a, b), join(b, far), join(a, near), join(a, odd)
    a.start("--link to-b --link to-near --link to-odd --set hello=1", *PYTHON)
    b.start("--link to-a --link to-far", *PYTHON)
    far.start("--name a --link to-b", *PYTHON)
    near.start("--name a --link to-a", *PYTHON)
    odd.start("--link to-a --fingers 3", *PYTHON)
    for router in (a, far):
        router.says("another router is also named a")
    for router in (a, near):
        router.says("a neighbour is also named a")
    a.says("on to-odd, the neighbour odd is not used: fingers is 3 there and 1 here")
    odd.says("fingers is 1 there and 3 here")
    assert a.tables()["neighbours"] == {"to-b": ["b"], "to-near": [], "to-odd": []}
    for name, refusal in (
        ("a", "runs on this machine already"),
        ("z", "in this network namespace"),
    ):
        done = a.run(f"disco-mn router --name {name} --tap t --datapath python", check=False)
        assert (done.returncode, refusal in done.stderr) == (2, True)


@emulation
@pytest.mark.parametrize("protocol", ["rdvrp", "rofl", "mtree"])
def test_other_protocols(machines, tmp_path, protocol):
    a, b = machines("0 1")
    join(a, b, ("eth0", "eth0"))
    build_mtree("line:2").save(store := tmp_path / "line.mtree")
    more = ["--set", f"store={store}"] * (protocol == "mtree")
    for router in (a, b):
        router.start(f"--link eth0 --tap tap0 --protocol {protocol}", *PYTHON, *more)
    a.address(1), b.address(2)
    assert a.reaches(2)


def test_it_imports_no_mininet():
    modules = "disco_mn.cli, disco_mn.standalone.running"
    code = f"import sys, {modules}; assert not {{'mininet', 'numpy'}} & sys.modules.keys()"
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"links": []}, "no interface; give --link"),
        ({"hosts": ["eth0"]}, "eth0 is given twice"),
        ({"tap": "x" * 16}, "cannot name an interface"),
        ({"tap": "../x"}, "cannot name an interface"),
        ({"name": ""}, "cannot name a router"),
        ({"name": "a\x1b"}, "cannot name a router"),
        ({"mtu": 1280}, "from 1314 to"),
        ({"options": {"protocol": "babeld"}}, "a program of its own"),
        ({"options": {"protocol": "mtree"}}, "--set store=FILE"),
        ({"options": {"datapath": "fast"}}, "unknown datapath"),
        ({"options": {"finger": 3}}, "did you mean 'fingers'"),
    ],
)
def test_refusals(changes, words):
    with pytest.raises(InputError, match=words):
        plan_router(**{"name": "a", "links": ["eth0"], "hosts": [], "tap": None} | changes)
