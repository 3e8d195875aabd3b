"""What scripts do round a switch, once under LinuxBridge and once under DiscoSwitch."""

import socket
import struct
import time
from contextlib import contextmanager
from functools import partial

import pytest
from mininet.net import Mininet
from mininet.nodelib import LinuxBridge
from mininet.topo import LinearTopo

from disco_mn import DiscoSwitch
from disco_mn.router.edge.listeners import DOUBT_LIFETIME
from disco_mn.router.linux import inside_namespace
from disco_mn.testbed.processes.machine import socket_in
from disco_mn.testbed.runs.network import tear_down
from disco_mn.wire.ethernet import SWITCH_MAC
from tests.emulation import iperf, needs_p4, pings, run, until
from tests.frames import Sniffer, packed
from tests.router.test_edge import igmp3, on_vlan_100, to_group
from tests.testbed.test_like_a_bridge import add_bridge

pytestmark = pytest.mark.emulation(patient=True)
ADD_SWITCH = {"bridge": add_bridge} | {
    datapath: partial(Mininet.addSwitch, cls=DiscoSwitch, datapath=datapath)
    for datapath in ("ebpf", "python", "p4")
}
BOTH = ["bridge", "ebpf"]


@contextmanager
def line(kind):
    """h1, s1, s2 and h2 in a row, built but not started."""
    net = Mininet(controller=None, autoSetMacs=True)
    try:
        for name in ("s1", "s2"):
            ADD_SWITCH[kind](net, name)
        for ends in ((net.addHost("h1"), "s1"), ("s1", "s2"), ("s2", net.addHost("h2"))):
            net.addLink(*ends)
        net.build()
        yield net
    finally:
        tear_down(net)


def sh(node, script):
    return run(node, "sh", "-ec", script)


@pytest.mark.parametrize("kind", BOTH)
def test_a_real_querier_goes_on_querying(kind):
    with line(kind) as net, Sniffer(net["h2"], "h2-eth0", outgoing=False, mark=b"") as sniffer:
        sh(
            net["h1"],
            "sysctl -w net.ipv6.conf.default.accept_dad=0; ip link add q type bridge "
            "mcast_querier 1 mcast_query_interval 100 mcast_startup_query_interval 100 "
            "mcast_query_response_interval 50; ip link set h1-eth0 master q; ip link set q up",
        )
        net.start()
        sniffer.read().clear()

        def heard(destination):
            ends = packed(destination) + packed(net["h1"].MAC())
            return sum(frame.startswith(ends) for frame in sniffer.read())

        until(lambda: heard("01:00:5e:00:00:01") >= 2 and heard("33:33:00:00:00:01") >= 2)


@pytest.mark.parametrize("kind", BOTH)
@pytest.mark.parametrize("name", ["h2", "behind"])
def test_groups_that_were_joined_before_the_start_arrive(kind, name):
    groups, device = {socket.AF_INET: "239.1.2.3", socket.AF_INET6: "ff05::123"}, f"{name}-eth0"
    with line(kind) as net:
        if name == "behind":  # A bridge inside h2.
            net.addLink(net.addHost(name), "h2")
            sh(net["h2"], "ip link add br0 up type bridge mcast_snooping 0")
            sh(net["h2"], "ip link set h2-eth0 master br0; ip link set h2-eth1 master br0")
        member = net[name]
        for setting in ("force_igmp_version=2", "igmpv2_unsolicited_report_interval=1"):
            sh(member, f"sysctl -w net.ipv4.conf.{device}.{setting}")
        sh(member, f"sysctl -w net.ipv6.conf.{device}.mldv2_unsolicited_report_interval=1")
        for host in net.hosts:
            until(lambda host=host: not run(host, "ip", "-6", "addr", "show", "tentative"))
        with inside_namespace(member.pid):
            v4, v6 = (socket.socket(family, socket.SOCK_DGRAM) for family in groups)
            index = struct.pack("=I", socket.if_nametoindex(device))
        with v4, v6, Sniffer(member, device, outgoing=False, mark=b"") as sniffer:
            wanted = [socket.inet_pton(*item) for item in groups.items()]
            v4.setsockopt(socket.SOL_IP, socket.IP_ADD_MEMBERSHIP, wanted[0] + bytes(4) + index)
            v6.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_JOIN_GROUP, wanted[1] + index)
            net.start()
            sh(net["h1"], "ip route add 224.0.0.0/4 dev h1-eth0")
            for family, group in groups.items():
                with socket_in(net["h1"].pid, family=family) as sender:
                    sender.sendto(f"to {group}".encode(), (group, 9))
                until(lambda g=group: any(f.endswith(f"to {g}".encode()) for f in sniffer.read()))


@pytest.mark.parametrize("kind", BOTH)
def test_a_member_on_a_vlan_keeps_its_group(kind):
    """It answers only the queries on its VLAN. One that gives up a source is asked at once."""
    join, doubt = (on_vlan_100(igmp3("1", change, "232.1.1.1", "10.0.0.1")) for change in (5, 6))
    data = on_vlan_100(to_group("0", "232.1.1.1"))
    with line(kind) as net, Sniffer(net["h2"], "h2-eth0", outgoing=False, mark=b"") as member:
        net.start()
        member.socket.send(join)
        member.socket.send(doubt)
        lapsed = time.monotonic() + DOUBT_LIFETIME + 0.5

        def answer_until_it_would_have_lapsed():
            if any(f[6:16] == SWITCH_MAC + bytes.fromhex("81000064") for f in member.read()):
                member.frames.clear()
                member.socket.send(join)
            return time.monotonic() > lapsed

        until(answer_until_it_would_have_lapsed)
        with Sniffer(net["h1"], "h1-eth0") as sender:
            sender.socket.send(data)
        until(lambda: data in member.read(), timeout=5)


SHAPE = """
ip link add slow up type ifb
tc qdisc add dev slow root tbf rate 5mbit burst 70k limit 100k
tc qdisc add dev {port} handle ffff: ingress 2>/dev/null || true
tc filter add dev {port} parent ffff: prio 1 u32 match u32 0 0 \
    action mirred egress redirect dev slow
"""


@pytest.mark.parametrize(
    ("kind", "port", "early"),
    [
        ("bridge", "s1-eth1", False),
        ("ebpf", "s1-eth1", False),
        ("ebpf", "s2-eth1", True),
        ("python", "s1-eth1", True),
        pytest.param("p4", "s1-eth1", False, marks=needs_p4),
        pytest.param("p4", "s2-eth1", True, marks=needs_p4),
    ],
)
def test_shaping_on_a_ports_ingress_holds(kind, port, early):
    with line(kind) as net:
        switch, (h1, h2) = net[port[:2]], net.hosts
        if not early:
            net.start()
            assert pings(h1, h2.IP())
        sh(switch, SHAPE.format(port=port))
        if early:
            net.start()
        assert net.waitConnected(delay=0.02)
        assert 1e6 < iperf(h1, h2, "-t1")["sum_received"]["bits_per_second"] < 7e6
        sh(switch, f"tc qdisc del dev {port} ingress")
        assert iperf(h1, h2, "-n1M")["sum_received"]["bits_per_second"] > 7e6


def test_a_script_may_take_over_the_ingress_qdisc_and_is_told_when_it_must(capfd):
    egress = "tc filter add dev {} egress u32 match u32 1 1 at 4000 classid 1:1"
    with line("ebpf") as net:
        net.start()
        sh(net["s1"], "tc qdisc del dev s1-eth1 ingress; tc qdisc add dev s1-eth1 clsact")
        sh(net["s1"], egress.format("s1-eth1"))
        assert net.waitConnected(delay=0.02)
        assert pings(net["h1"], net["h2"].IP())
        assert "egress filter" not in capfd.readouterr().err
        sh(net["s2"], egress.format("s2-eth2"))
        assert net.waitConnected(delay=0.02)
        assert "An egress filter on s2-eth2 acts on its ingress" in capfd.readouterr().err


@pytest.mark.parametrize("datapath", ["user", "kernel"])
@pytest.mark.parametrize("kind", [LinuxBridge, DiscoSwitch])
def test_open_vswitchs_datapaths_are_accepted(kind, datapath):
    topo = LinearTopo(2, sopts={"datapath": datapath, "inNamespace": True})
    net = Mininet(topo, switch=kind, controller=None)
    try:
        net.start()
        assert pings(net["h1"], net["h2"].IP())
    finally:
        tear_down(net)
