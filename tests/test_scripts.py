"""Mininet's habits, and what a script may change while the network runs."""

import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import pytest
from mininet.link import TCLink
from mininet.net import Mininet
from mininet.nodelib import LinuxBridge
from mininet.topo import LinearTopo

from disco_mn import DiscoLink, DiscoSwitch, InputError, inspect_router
from disco_mn.testbed.runs.network import tear_down
from tests.emulation import SANDBOX, counters, needs_p4, network, pings, round_trips, run, until

pytestmark = pytest.mark.emulation


@contextmanager
def plain(topo=None, **options):
    """As a script makes it. Nothing here waits for convergence."""
    net = Mininet(topo, switch=DiscoSwitch, controller=None, **options)
    try:
        yield net
    finally:
        tear_down(net)


def loses_nothing(net):
    return net.pingAll(timeout=0.9) == 0  # Too short for a second try at ARP.


@pytest.mark.parametrize("start", ["together", "one by one"])
def test_pings_straight_after_the_start_arrive(start):
    with plain(LinearTopo(4)) as net:
        if start == "together":
            net.start()
        for switch in net.switches:
            switch.start([])
        assert loses_nothing(net)
        assert net["h4"].MAC() in run(net["h1"], "ip", "neigh", "show", "10.0.0.4")


@pytest.mark.emulation(patient=True)
def test_links_hosts_and_switches_come_and_go():
    with plain(LinearTopo(3)) as net:
        net.start()
        s1, s2, s3 = net.switches
        net.delLinkBetween(s1, s2)
        net.addLink(s1, s2)
        assert loses_nothing(net)
        net.addLink(h4 := net.addHost("h4"), s4 := net.addSwitch("s4"))
        net.addLink(s4, s1), net.addLink(s4, s3)
        h4.configDefault()
        s4.start([])
        assert loses_nothing(net)
        net.delHost(net["h2"])
        net.delSwitch(s2)
        net.addLink(h5 := net.addHost("h5"), s3)
        h5.configDefault()
        assert loses_nothing(net)
        assert net.waitConnected(delay=0.02)


def test_a_cable_is_handed_to_another_switch_and_renamed():
    """In a namespace of its own, since a cable that no switch holds is in the script's."""
    script = """
from disco_mn import trace
from mininet.link import Intf
from tests.test_scripts import *
with plain(LinearTopo(3), link=TCLink) as net:
    net.start()
    h1, h3, s1, s2 = net.get("h1", "h3", "s1", "s2")
    assert loses_nothing(net)
    cable = h1.connectionsTo(s1)[0][1]
    cable.config(bw=10)
    s1.delIntf(cable)
    s2.addIntf(cable)
    cable.rename("s2-eth9")
    assert loses_nothing(net)
    assert trace(h3, h1).path == ["s3", "s2"]
    assert "10Mbit" in run(s2, "tc", "class", "show", "dev", cable)

    h4 = net.addHost("h4")
    subprocess.run("ip link add loose type veth peer name far".split(), check=True)
    Intf("loose", node=s1), Intf("far", node=h4)
    h4.configDefault()
    assert loses_nothing(net)
    s1.terminate()
    subprocess.run("ip link show loose".split(), check=True)
"""
    subprocess.run([*SANDBOX, sys.executable, "-c", script], check=True, timeout=120)


def test_a_link_is_detached_and_attached():
    with plain(LinearTopo(2)) as net:
        net.start()
        s1 = net["s1"]
        s1.detach("s1-eth2")
        assert net.pingAll(timeout=0.1) == 100
        s1.attach("s1-eth2")
        until(lambda: loses_nothing(net))
        for change in (s1.attach, s1.detach):
            with pytest.raises(InputError, match="s1 has no interface eth7; add it"):
                change("eth7")


def test_a_tclink_is_configured_again_without_losing_a_neighbour():
    with plain(LinearTopo(2), link=TCLink) as net:
        net.start()
        [ends] = net["s1"].connectionsTo(net["s2"])
        for options, ms in (({"delay": "20ms"}, 40), ({"delay": "5ms"}, 10), ({"bw": 50}, 0)):
            for end in ends:
                end.config(**options)
            assert ms - 1 < min(round_trips(net["h1"], "10.0.0.2")) < ms + 8
        assert not counters(net["s1"]).get("neighbours_lost")


def test_threads_may_change_links_at_the_same_time():
    def vary(end):
        for rate in range(10, 20):
            end.config(bw=rate)
        return True

    with plain(LinearTopo(2), link=TCLink) as net, ThreadPoolExecutor() as pool:
        net.start()
        assert all(pool.map(vary, net["s1"].connectionsTo(net["s2"])[0], timeout=30))
        assert loses_nothing(net)


@pytest.mark.parametrize("datapath", ["python", "ebpf", pytest.param("p4", marks=needs_p4)])
def test_the_mtu_that_a_script_sets_is_the_hosts(datapath):
    with network(LinearTopo(2), datapath=datapath) as net:
        for link in net.links:
            for end in (link.intf1, link.intf2):
                end.ifconfig("mtu", 9000)
        for _ in range(2):  # A router that starts again adds its header only once.
            net.waitConnected(delay=0.02)
            assert all(pings(net["h1"], "10.0.0.2", "-M", "do", "-s", "8972") for _ in range(3))
            assert "mtu 9118" in run(net["s1"], "ip", "link", "show", "s1-eth2")
            net["s1"].kill()
            net["s1"].start()


def test_gateways_and_addresses_off_the_port():
    with plain(LinearTopo(3)) as net:
        net.start()
        h1, gateway, h3 = net.hosts
        h3.setIP("192.168.0.3/24")
        gateway.cmd(
            "ip link add m0 up link h2-eth0 type macvlan; ip addr add 192.168.0.1/24 dev m0"
        )
        gateway.cmd("ip addr add 10.0.0.200/32 dev lo")
        h1.cmd("ip route add 192.168.0.0/24 via 10.0.0.200")
        h3.cmd("ip route add default via 192.168.0.1")
        assert not pings(h1, h3.IP(), "-W0.3")
        gateway.cmd("sysctl net.ipv4.ip_forward=1")
        assert pings(h1, h3.IP())
        until(lambda: "10.0.0.200" in inspect_router(net["s2"])["residents"])


def test_a_linux_bridge_may_stand_between_our_switches():
    with plain() as net:
        middle = net.addSwitch("s2", cls=LinuxBridge, inNamespace=True)
        for number, switch in enumerate((net.addSwitch("s1"), middle, net.addSwitch("s3")), 1):
            net.addLink(net.addHost(f"h{number}"), switch)
            if switch is not middle:
                net.addLink(switch, middle)
        net.start()
        assert net.pingAll(timeout=5) == 0


def test_names_ids_and_dpctl(monkeypatch):
    monkeypatch.setattr("disco_mn.testbed.plugin.switch.error", (said := []).append)
    with plain(link=DiscoLink) as net:
        names = ["s123", "sa", "western-core1", "western-core2"]
        switches = [net.addSwitch(name) for name in names]
        assert [int(switch.dpid, 16) for switch in switches] == [123, 0, 1, 2]
        net.addLink(*switches[2:])
        for number, switch in enumerate(switches[2:], 1):
            net.addLink(net.addHost(f"h{number}"), switch)
        with pytest.raises(InputError, match=r"h1: .* 15 bytes; shorten far-too-long-a-name"):
            net.addLink("h1", "sa", intfName1="far-too-long-a-name")
        net.start()
        assert loses_nothing(net)
        assert [switch.intfNames()[0] for switch in switches] == ["lo"] * 4
        assert switches[2].dpctl("add-flow", "actions=drop") == ""
        assert "'dpctl add-flow actions=drop' did nothing" in "".join(said)
        assert f"port 2: {net['h1'].MAC()}" in switches[2].dpctl("dump-flows")
