"""DiscoSwitch beside Mininet's LinuxBridge, and under programs that need a real Ethernet."""

import json
import re
import subprocess
import sys
from collections import Counter
from contextlib import ExitStack, closing
from functools import partial
from itertools import count, cycle
from random import Random

import networkx as nx
import pytest
from mininet.net import Mininet
from mininet.nodelib import LinuxBridge
from mininet.topolib import TorusTopo

from disco_mn import DiscoSwitch, inspect_router, set_link
from disco_mn.backends.running import converged
from disco_mn.backends.setup import prepare
from disco_mn.testbed.processes.programs import running
from disco_mn.testbed.runs.network import tear_down
from tests.emulation import needs_p4, network, pings, python, run, until
from tests.frames import BROADCAST, Sniffer, marked, random_frame

pytestmark = pytest.mark.emulation

TREE = [("s1", "s2"), ("s1", "s3"), ("s2", "s4"), ("s2", "s5"), ("s3", "s6")]
SWITCHES = [f"s{number}" for number in range(1, 7)]
NOBODYS = [BROADCAST, "01:00:5e:00:00:fb", "33:33:00:00:00:01", "03:00:00:00:00:07"]
NOBODYS += ["01:80:c2:00:00:0e", "02:00:00:00:99:99"]


class Lan:
    """A tree of one kind of switch, under hosts that say nothing by themselves."""

    def __init__(self, make_switch):
        self.net = Mininet(controller=None)
        self.sniffers, self.got, self.mtu = {}, Counter(), 1500
        for name in SWITCHES:
            make_switch(self.net, name)
        self.net.start()

    def close(self):
        for sniffer in self.sniffers.values():
            sniffer.socket.close()
        tear_down(self.net)

    def join(self, a, b, mac=None):
        link = self.net.addLink(a, b, **{"addr1": mac} if mac else {})
        for end in (link.intf1, link.intf2):
            end.ifconfig("mtu", self.mtu)
            if isinstance(end.node, LinuxBridge):
                end.node.cmd("brctl addif", end.node, end)
        return link

    def cut(self, a, b):
        self.net.delLinkBetween(*self.net.get(a, b))

    def set_state(self, a, b, state):
        self.net.configLinkStatus(a, b, state)

    def plug(self, host, switch, mac):
        if host not in self.net:
            self.net.addHost(host, ip=None).cmd("sysctl net.ipv6.conf.default.disable_ipv6=1")
        end = self.join(host, switch, mac).intf1
        self.sniffers[host] = Sniffer(end.node, end.name, outgoing=False)

    def unplug(self, host, switch):
        self.received()
        self.sniffers.pop(host).socket.close()
        self.cut(host, switch)

    def set_mtu(self, mtu):
        self.mtu = mtu
        for link in self.net.links:
            for end in (link.intf1, link.intf2):
                end.ifconfig("mtu", mtu)

    def settle(self):
        assert self.net.waitConnected(delay=0.02)
        for switch in self.net.switches:
            if isinstance(switch, LinuxBridge):  # It hears of a carrier up to a second late.
                until(lambda switch=switch: self.has_caught_up(switch))

    @staticmethod
    def has_caught_up(bridge):
        ports = json.loads(bridge.cmd("bridge -j link"))
        return all((p["state"] == "forwarding") == ("LOWER_UP" in p["flags"]) for p in ports)

    def received(self):
        for host, sniffer in self.sniffers.items():
            self.got.update((host, frame) for frame in sniffer.read())
            sniffer.frames.clear()
        return self.got


def add_bridge(net, name):
    bridge = net.addSwitch(name, cls=LinuxBridge, inNamespace=True)
    for table in ("arp", "ip", "ip6"):  # Netfilter would drop what is not really IP.
        bridge.cmd(f"sysctl net.bridge.bridge-nf-call-{table}tables=0")
    bridge.start = partial(start_without_snooping, bridge)


def start_without_snooping(bridge, controllers):
    """With no querier it floods every group anyway, and snooping drops bad IP headers."""
    LinuxBridge.start(bridge, controllers)
    run(bridge, "ip", "link", "set", bridge, "type", "bridge", "mcast_snooping", "0")


class Twins:
    """Does everything to both networks, and holds each host to the same frames in both."""

    def __init__(self, lans, seed):
        self.lans, self.random, self.serials = lans, Random(seed), count()
        self.graph, self.homes, self.macs = nx.Graph(TREE), {}, {}
        for ends in TREE:
            self.both(Lan.join, *ends)
        for number, switch in enumerate([*SWITCHES, "s4", "s6"]):
            self.plug(f"h{number}", switch)

    def both(self, method, *arguments):
        for lan in self.lans:
            method(lan, *arguments)

    def plug(self, host, switch):
        mac = f"02:00:00:00:00:{int(host[1:]) + 1:02x}"
        self.homes[host], self.macs[mac] = switch, host
        self.both(Lan.plug, host, switch, mac)

    def send(self, host, frame):
        theirs, ours = self.lans
        for lan in self.lans:
            lan.sniffers[host].socket.send(frame)
        try:
            until(lambda: ours.received() == theirs.received(), timeout=5, pause=0.0005)
        except AssertionError:
            assert ours.received() == theirs.received()

    def change(self, kind):
        random, host = self.random, self.random.choice(sorted(self.homes))
        ends = random.choice(TREE)
        if kind == "carrier":
            up = self.graph.has_edge(*ends)
            self.graph.remove_edge(*ends) if up else self.graph.add_edge(*ends)
            self.both(Lan.set_state, *ends, "down" if up else "up")
        elif kind == "relink":
            self.graph.add_edge(*ends)
            self.both(Lan.cut, *ends)
            self.both(Lan.join, *ends)
        elif kind == "move":
            self.both(Lan.unplug, host, self.homes[host])
            self.plug(host, random.choice(SWITCHES))
        elif kind == "host":
            self.plug(f"h{len(self.homes)}", random.choice(SWITCHES))
        elif kind == "mtu":
            self.both(Lan.set_mtu, random.choice([1280, 1500, 9000]))
        else:
            self.macs[f"02:00:00:00:01:{random.randrange(3):02x}"] = host
        self.both(Lan.settle)
        # A bridge floods to an address until it has heard from it. We know silent hosts too.
        for mac, owner in self.macs.items():
            self.send(owner, marked(mac, BROADCAST, next(self.serials)))
        self.both(Lan.settle)

    def talk(self):
        random = self.random
        src, host = random.choice(sorted(self.macs.items()))
        part = nx.node_connected_component(self.graph, self.homes[host])
        near = [mac for mac, owner in self.macs.items() if self.homes[owner] in part]
        dst = random.choice(random.choice([near, near, NOBODYS]))
        src = src if random.random() < 0.95 else random.choice([BROADCAST, "00:00:00:00:00:00"])
        for _ in range(3):  # The later ones take the fast way.
            self.send(host, random_frame(random, src, dst, self.lans[0].mtu, next(self.serials)))


@pytest.mark.emulation(patient=True)
@pytest.mark.parametrize(
    ("seed", "protocol", "datapaths"),
    [
        (1, "disco", ["ebpf"]),
        (2, "dv", ["python", "ebpf", "scapy"]),
        pytest.param(3, "dv", ["p4", "p4", "ebpf"], marks=needs_p4),
    ],
)
def test_hosts_get_the_same_frames_as_from_linux_bridges(seed, protocol, datapaths):
    turns = cycle(datapaths)

    def add_ours(net, name):
        net.addSwitch(name, cls=DiscoSwitch, protocol=protocol, datapath=next(turns))

    with closing(Lan(add_bridge)) as theirs, closing(Lan(add_ours)) as ours:
        twins = Twins((theirs, ours), seed)
        changes = ["carrier", "relink", "move", "host", "mtu", "address", "address", "address"]
        twins.random.shuffle(changes)
        for kind in changes:
            twins.change(kind)
            for _ in range(40):
                twins.talk()
        ours.settle()
        assert ours.received() == theirs.received()
        assert theirs.received().total() > 1500


def test_on_a_torus_nothing_arrives_twice():
    random, serials = Random(1), count()
    with network(TorusTopo(4, 4), {"autoSetMacs": True}) as net, ExitStack() as stack:
        ends = {h: stack.enter_context(Sniffer(h, h.intf().name, False)) for h in net.hosts}
        links = [(k.intf1.node, k.intf2.node) for k in net.links]
        links = [pair for pair in links if set(pair) <= set(net.switches)]

        def shout(host, dst):
            ends[host].socket.send(frame := marked(host.MAC(), dst, next(serials)))
            return frame

        def check_all_hear_all():
            net.waitConnected(delay=0.02)
            for dst in (BROADCAST, "02:00:00:00:99:99"):
                sent = {shout(host, dst): host for host in net.hosts}
                for host, end in ends.items():
                    wanted = {frame for frame, sender in sent.items() if sender is not host}
                    until(lambda wanted=wanted, end=end: wanted <= set(end.read()))

        check_all_hear_all()
        for _ in range(2):
            cut = random.sample(links, 3)  # It takes four to part a torus.
            for state in ("down", "up"):
                for pair in cut:
                    for change in (False, True, False):
                        if change:
                            set_link(*pair, state)
                        for host in net.hosts:
                            shout(host, random.choice([BROADCAST, random.choice(net.hosts).MAC()]))
                check_all_hear_all()
        for host, end in ends.items():
            assert set(Counter(end.read()).values()) == {1}
            assert not any(frame[6:12].hex(":") == host.MAC() for frame in end.frames)


@pytest.fixture(scope="module")
def geant():
    hosts = {"server": "13", "client": "33", "other": "20"}
    with converged(prepare("zoo:Geant2012"), hosts, flood=True) as (emulation, _):
        for host in emulation.net.hosts:
            run(host, "ip", "route", "add", "224.0.0.0/4", "dev", host.intf())
        yield emulation.net


def test_dnsmasq_gives_out_ipv4_and_ipv6_addresses(geant, tmp_path):
    server, client = geant.get("server", "client")
    run(server, "ip", "addr", "add", "fd00:7::1/64", "dev", server.intf(), "nodad")
    command = ["dnsmasq", "--no-daemon", "--conf-file=/dev/null", "--port=0", "--no-ping"]
    command += [f"--dhcp-leasefile={tmp_path}/leases", "--dhcp-range=10.7.0.5,10.7.0.5"]
    command += ["--dhcp-range=fd00:7::,ra-only", "--enable-ra"]
    with running(server, command, stderr=subprocess.DEVNULL):
        asking = [
            "busybox",
            "udhcpc",
            "-fnq",
            "-T1",
            "-t20",
            "-s",
            "/bin/true",
            "-i",
            "client-eth0",
        ]
        assert "lease of 10.7.0.5 obtained" in client.cmd(asking)
        until(lambda: "fd00:7:" in run(client, "ip", "-6", "addr", "show", "-tentative"))
        assert pings(client, "fd00:7::1")


@pytest.mark.parametrize("version", ["V4Only", "V6Only"])
def test_mdns_finds_a_service(geant, version):
    server, client = geant.get("server", "client")
    for host in (server, client):
        until(lambda host=host: "fe80" in run(host, "ip", "-6", "addr", "show", "-tentative"))
    start = f"from zeroconf import *; z = Zeroconf(ip_version=IPVersion.{version}); "
    start += "names = '_http._tcp.local.', 'far._http._tcp.local.'; "
    offer = "info = ServiceInfo(*names, 8123, server='far.local.', parsed_addresses=['10.0.0.1']); "
    offer += "z.register_service(info); print(); input()"
    with running(server, [sys.executable, "-uc", start + offer], stdin=subprocess.PIPE) as offering:
        assert offering.stdout.readline(), offering.stderr.read()
        assert python(client, start + "print(z.get_service_info(*names, 20000).port)") == "8123\n"


def test_an_iperf_multicast_stream_reaches_only_its_member(geant):
    server, client, other = geant.get("server", "client", "other")

    def frames_at_other():
        return json.loads(run(other, "ip", "-j", "-s", "link"))[1]["stats64"]["rx"]["packets"]

    with running(client, ["iperf", "-s", "-u", "-B", "239.1.2.3"]) as listener:
        until(lambda: "239.1.2.3" in inspect_router(geant["s13"])["tree"]["groups"])
        before = frames_at_other()
        run(server, "iperf", "-c", "239.1.2.3", "-u", "-b", "5M", "-t", "1", "-T", "4")
        report = next(str(line) for line in listener.stdout if "%)" in str(line))
    lost, total = map(int, re.search(r"(\d+)/ *(\d+) \(", report).groups())
    assert (lost, total > 400) == (0, True)
    assert frames_at_other() - before < 20
