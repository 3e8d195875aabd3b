"""Hosts that keep their offloads, and the large, unfinished frames that they send."""

import hashlib
import random
import struct
import sys

import pytest
from hypothesis import given, strategies as st
from mininet.link import TCLink
from mininet.topo import LinearTopo
from scapy.layers.inet import IP, TCP, in4_pseudoheader
from scapy.layers.inet6 import IPv6, in6_pseudoheader
from scapy.layers.l2 import Dot1Q, Ether

from disco_mn import capture, measure_throughput
from disco_mn.router.unfinished import finish
from disco_mn.testbed.links.meters import host_offloads, meters
from disco_mn.testbed.processes.programs import running
from disco_mn.wire.layers import Disco
from disco_mn.wire.pcap import CaptureFile
from tests.emulation import counters, needs_p4, network, packet_socket, python, run, until
from tests.frames import MARK, Sniffer

ETHER = Ether(src="02:00:00:00:00:01", dst="02:00:00:00:00:02")
V4, V6 = IP(src="10.0.0.1", dst="10.0.0.2"), IPv6(src="fd00::1", dst="fd00::2")
SIZE = 4_000_000


def large_frame(before, ip, data, size, seq=0):
    """As a packet socket has it: after a virtio_net_hdr, and with only the pseudo-header summed."""
    length = 20 + len(data)
    pseudo = in4_pseudoheader(6, ip, length) if IP in ip else in6_pseudoheader(6, ip, length)
    tcp = TCP(seq=seq, flags="CFPA", chksum=int.from_bytes(pseudo, "big") % 0xFFFF)
    frame = bytes(before / ip / tcp / data)
    return struct.pack("=BBHHHH", 1, 1 if IP in ip else 4, 0, size, len(frame) - length, 16) + frame


def segments(before, ip, data, size, seq=0):
    """As Scapy makes them, one by one."""
    for number, at in enumerate(range(0, len(data), size)):
        flags = "A" + "C" * (at == 0) + "FP" * (at + size >= len(data))
        own = ip.copy()
        if IP in ip:
            own.id += number
        yield bytes(before / own / TCP(seq=(seq + at) % 2**32, flags=flags) / data[at : at + size])


@given(
    st.sampled_from([ETHER, ETHER / Dot1Q(), ETHER / Disco(labels="101") / ETHER / Dot1Q()]),
    st.sampled_from([V4, V6]),
    st.binary(min_size=1, max_size=200),
    st.integers(40, 101),
    st.sampled_from([0, 2**32 - 50]),
)
def test_a_large_frame_is_cut_as_scapy_would(before, ip, data, size, seq):
    expected = list(segments(before, ip, data, size, seq))
    assert finish(large_frame(before, ip, data, size, seq), b"") == expected


def transfer(client, server, address):
    """Send random bytes by TCP, and check that they arrive."""
    listen = (
        "import hashlib, socket\n"
        "s = socket.create_server(('', 4000), family=10, dualstack_ipv6=1)\n"
        "print(); print(hashlib.sha256(s.accept()[0].makefile('rb').read()).hexdigest())"
    )
    with running(server, [sys.executable, "-uc", listen], text=True) as listener:
        listener.stdout.readline()
        python(
            client,
            f"import random, socket; s = socket.create_connection(('{address}', 4000), 20)\n"
            f"s.sendall(random.Random(1).randbytes({SIZE})); s.shutdown(1); s.recv(1)",
        )
        sent = hashlib.sha256(random.Random(1).randbytes(SIZE)).hexdigest()
        assert listener.stdout.readline().strip() == sent


def frames_in(host):
    return meters(host)[host.intf()].frames_in


def are_on(net):
    return [{"checksum", "tso"} <= set(host_offloads([host])) for host in net.hosts]


def add_ipv6(net):
    for number, host in enumerate(net.hosts, 1):
        run(host, "ip", "addr", "add", f"fd00::{number}/64", "dev", host.intf(), "nodad")


@pytest.mark.emulation
def test_large_frames_cross_whole_and_through_a_gateway():
    with network(LinearTopo(5)) as net:
        add_ipv6(net)
        h1, _, gateway, _, h5 = net.hosts
        assert all(are_on(net))
        gateway.cmd("sysctl net.ipv4.ip_forward=1 net.ipv4.conf.{all,h3-eth0}.send_redirects=0")
        h5.cmd("ip addr add 10.9.9.9/32 dev lo")
        h1.cmd("ip route add 10.9.9.9 via 10.0.0.3")
        for address in ("10.0.0.5", "fd00::5", "10.9.9.9"):
            before = frames_in(h5)
            transfer(h1, h5, address)
            assert frames_in(h5) - before < SIZE / 1500 / 5
        assert not any(m.refused for switch in net.switches for m in meters(switch).values())


@pytest.mark.emulation
@pytest.mark.parametrize("ip", [V4, V6], ids=["IPv4", "IPv6"])
def test_large_frames_that_miss_the_kernels_tables_are_cut(ip):
    """With a tag too. One misses at the first router, and one at the last but one."""
    data, tagged = MARK * 1000, Ether(src="00:00:00:00:00:01", dst="00:00:00:00:00:04") / Dot1Q()
    expected = list(segments(tagged, ip, data, 1400))
    with network(LinearTopo(4), {"autoSetMacs": True}, protocol="dv", hello=60) as net:
        h1, h4, s3 = net.get("h1", "h4", "s3")
        with packet_socket(h1, "h1-eth0") as sender, Sniffer(h4, "h4-eth0") as sniffer:
            sender.setsockopt(263, 15, 1)  # PACKET_VNET_HDR

            def arrivals():
                sniffer.frames.clear()
                sender.send(large_frame(tagged, ip, data, 1400))
                until(lambda: sum(map(len, sniffer.read())) > len(data))
                return sniffer.frames

            assert arrivals() == expected
            until(lambda: [len(frame) for frame in arrivals()] == [len(tagged / ip / TCP() / data)])
            run(s3, "tc", "filter", "del", "dev", "s3-eth2", "ingress")
            assert arrivals() == expected


@pytest.mark.emulation
@pytest.mark.parametrize("other", ["python", pytest.param("p4", marks=needs_p4)])
def test_hosts_may_keep_offloads_beside_any_datapath(other):
    topo = LinearTopo(3)
    for name, datapath in zip(topo.switches(), ("ebpf", "ebpf", other), strict=True):
        topo.nodeInfo(name)["datapath"] = datapath
    with network(topo, offload=True) as net:
        assert all(are_on(net))
        transfer(net["h1"], net["h3"], "10.0.0.3")
        transfer(net["h3"], net["h1"], "10.0.0.1")
        assert not any(counters(switch).get("drop.too-big") for switch in net.switches)


@pytest.mark.emulation
def test_by_default_they_are_on_only_while_that_is_safe(tmp_path):
    with network(LinearTopo(3), {"link": TCLink}) as net:
        run(net["h2"], "ethtool", "-K", "h2-eth0", "tx", "off")
        assert are_on(net) == [True, False, True]
        capture(net, tmp_path)
        assert not any(are_on(net))
        capture(net, None)
        assert are_on(net) == [True, False, True]
        shaper = "tc qdisc add dev s2-eth3 root tbf rate 400mbit burst 4000 limit 200000"
        run(net["s2"], *shaper.split())
        transfer(net["h1"], net["h3"], "10.0.0.3")
        net["s1"].intf("s1-eth2").config(bw=100)
        assert not any(are_on(net))
    with network(LinearTopo(2), offload=False) as net:
        assert not any(are_on(net))


@pytest.mark.emulation
def test_a_capture_holds_finished_frames(tmp_path):
    with network(LinearTopo(2), offload=True, capture=tmp_path) as net:
        transfer(net["h1"], net["h2"], "10.0.0.2")
        assert frames_in(net["h2"]) < SIZE / 1500 / 5
    for path in tmp_path.iterdir():
        frames = [frame.data for frame in CaptureFile(path)]
        assert sum(map(len, frames)) > SIZE
        assert max(map(len, frames)) <= 1514 + 14 + 32
        for data in frames[-300::10]:
            if TCP in (frame := Ether(data)):
                del frame[TCP].chksum, frame[IP].chksum
                assert bytes(frame) == data


@pytest.mark.emulation
@pytest.mark.parametrize("delay", ["0 ms", "2 ms"])
def test_a_shaped_link_keeps_its_rate_and_the_result_records_the_setting(delay):
    link = {"rate": "20 Mbit/s", "queue": "20 kB", "delay": delay}
    result = measure_throughput("line:3", offload=True, seconds=2, **link)
    assert (result["parameters"]["offload"], "tso" in result["offloads"]) == (True, True)
    assert result["audit"]["failures"] == []
    assert 0.85 < result["summary"]["mbit_s"] / (20 * 1448 / 1560) < 1.01
