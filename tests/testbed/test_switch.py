"""DiscoSwitch under plain hosts, in plain Mininet."""

import json
import random
import subprocess
import sys
from functools import partial
from pathlib import Path

import pytest
from mininet.link import TCLink
from mininet.net import Mininet
from mininet.topo import LinearTopo, Topo
from scapy.layers.inet import ICMP, IP
from scapy.layers.l2 import Ether

import disco_mn
from disco_mn import DiscoSwitch, InputError, RunError
from disco_mn.router.calls import Router
from disco_mn.testbed.processes.programs import running
from disco_mn.testbed.runs.network import tear_down
from tests.emulation import SANDBOX, counters, network, pings, python, run, until, web_server
from tests.frames import MARK, Sniffer

pytestmark = pytest.mark.emulation

FULL_SIZE = [("10.0.0.3", 1472), ("fd00::3", 1452), ("10.0.0.2", 1472)]
SERVERS = ["10.0.0.3", "[fd00::3]"]
DESIGN_SCRIPT = """
from mininet.net import Mininet
from mininet.topolib import TorusTopo
from disco_mn import DiscoSwitch

net = Mininet(TorusTopo(4, 4), switch=DiscoSwitch, controller=None)
net.start(); loss = net.pingAll(); rates = net.iperf(seconds=1); net.stop()
assert loss == 0 and all("bits/sec" in rate for rate in rates), (loss, rates)
"""


class Awkward(Topo):
    """A loop, parallel links, names without digits, and none, one or many hosts a switch."""

    def build(self):
        left, middle, right = (self.addSwitch(n, failMode="standalone") for n in ("sa", "sb", "sc"))
        for ends in ((left, middle), (left, middle), (middle, right)):
            self.addLink(*ends)
        self.addLink(left, right, cost=5)
        for host, switch in (("h1", left), ("h2", left), ("h3", right)):
            self.addLink(self.addHost(host), switch)


def add_ipv6(net):
    for number, host in enumerate(net.hosts, 1):
        run(host, "ip", "addr", "add", f"fd00::{number}/64", "dev", host.intf(), "nodad")
    assert net.waitConnected(delay=0.05)


def check_download(net, folder, server):
    content = random.Random(1).randbytes(10_000_000)
    (folder / "sent").write_bytes(content)
    with web_server(net["h3"], folder):
        url = f"http://{server}:8000/sent"
        run(net["h1"], "curl", "-sS", "--noproxy", "*", "-m60", "-o", folder / "got", url)
    assert (folder / "got").read_bytes() == content


@pytest.fixture(scope="module")
def awkward():
    with network(Awkward(), {"link": TCLink}) as net:
        add_ipv6(net)
        yield net


def test_the_script_in_the_readme_loses_no_packet():
    subprocess.run([*SANDBOX, sys.executable, "-c", DESIGN_SCRIPT], check=True, timeout=120)


@pytest.mark.parametrize(
    "options",
    ["--switch disco --topo torus,4,4", "--switch disco,fingers=3 --topo tree,2 --mac --arp"],
)
def test_mn_loses_no_packet(cli, options):
    done = cli("mn", *options.split(), "--test", "pingall", prefix=SANDBOX)
    assert "Results: 0% dropped" in done.stderr


def test_stock_mn_takes_the_custom_file():
    custom = Path(disco_mn.__file__).parent / "testbed" / "custom.py"
    mn = [str(Path(sys.executable).parent / "mn"), "--custom", custom, "--controller", "none"]
    options = ["--switch", "disco,protocol=nddisco,seed=3", "--test", "pingall"]
    done = subprocess.run([*SANDBOX, *mn, *options], capture_output=True, text=True, timeout=120)
    assert "Results: 0% dropped" in done.stderr


@pytest.mark.parametrize(("address", "size"), FULL_SIZE)
def test_full_size_pings(awkward, address, size):
    assert pings(awkward["h1"], address, "-M", "do", "-s", str(size))


@pytest.mark.parametrize("protocol", ["rofl", "vrr", "mtree"])
def test_the_rivals_carry_ping_and_tcp(protocol, tmp_path):
    with network(Awkward(), protocol=protocol, metric="hops") as net:
        add_ipv6(net)
        assert net.pingAll(timeout=3) == 0
        for address, size in FULL_SIZE:
            assert pings(net["h1"], address, "-M", "do", "-s", str(size))
        for server in SERVERS:
            check_download(net, tmp_path, server)
        view = disco_mn.inspect_router(net["sc"])
        assert protocol == "mtree" or view["ring"].keys() >= {"sc", "10.0.0.3", "fd00::3"}


def test_link_local_addresses_work_unconfigured(awkward):
    def settled(host):
        found = json.loads(
            run(host, "ip", "-j", "-6", "addr", "show", "scope", "link", "-tentative")
        )
        return [a["local"] for link in found for a in link["addr_info"] if a]

    until(lambda: settled(awkward["h1"]))
    assert pings(awkward["h1"], f"{until(lambda: settled(awkward['h3']))[0]}%h1-eth0")


@pytest.mark.parametrize("server", SERVERS)
def test_ten_megabytes_by_http_arrive_intact(awkward, tmp_path, server):
    awkward["h3"].intf().config()  # TCIntf turns checksum offload back on.
    check_download(awkward, tmp_path, server)


@pytest.mark.parametrize(("family", "address"), [("AF_INET", "10.0.0.3"), ("AF_INET6", "fd00::3")])
def test_udp_with_fragments(awkward, family, address):
    start = f"from socket import *; s = socket({family}, SOCK_DGRAM); s.settimeout(20); "
    server = start + "s.bind(('', 9000)); print(flush=True); s.sendto(*s.recvfrom(9000))"
    with running(awkward["h3"], [sys.executable, "-c", server]) as echo:
        echo.stdout.readline()
        client = start + f"s.sendto(b'x' * 5000, ('{address}', 9000)); print(len(s.recv(9000)))"
        assert python(awkward["h1"], client) == "5000\n"


def test_link_costs_steer_routes(awkward):
    [trace] = awkward["sa"].router_set().trace([("sa", disco_mn.wire.names.host_name("10.0.0.3"))])
    assert trace.path == ["sa", "sb", "sc"]


def test_a_host_may_change_its_address(awkward):
    awkward["h2"].setIP("10.0.0.77")
    try:
        assert awkward.waitConnected(delay=0.05)
        assert pings(awkward["h3"], "10.0.0.77")
    finally:
        awkward["h2"].setIP("10.0.0.2")
        awkward.waitConnected(delay=0.05)


def send_raw(node, interface, frames):
    python(
        node,
        f"from socket import *; s = socket(AF_PACKET, SOCK_RAW); s.bind(('{interface}', 0))\n"
        f"for frame in {frames!r}: s.send(frame)",
    )


def test_hosts_cannot_inject_disco_frames(awkward):
    from disco_mn.wire.codec import Codec
    from disco_mn.wire.frames import Kind, Packet
    from disco_mn.wire.names import router_name

    probe = Codec(1).encode(Packet(Kind.PROBE, router_name("sa"), 1, bytes(8) + MARK, hop_limit=9))
    with Sniffer(awkward["h3"], "h3-eth0") as far:
        send_raw(awkward["h1"], "h1-eth0", [probe])
        assert until(far.read) == [probe]  # To a switch it is a broadcast like any other.
    assert not any(awkward["sa"].router_set().ask_all(Router.sightings).values())


def test_malformed_frames_are_counted_and_dropped(awkward):
    ethernet = bytes.fromhex("ffffffffffff 020000000001 88b5")
    bodies = [b"", b"\x20", b"\x72" + bytes(40), b"\x22\x00\x00\x09\x00\xff" + bytes(26)]
    send_raw(awkward["sb"], "sb-eth3", [ethernet + body for body in bodies])
    until(lambda: counters(awkward["sc"]).get("drop.malformed") == len(bodies))
    assert pings(awkward["h1"], "10.0.0.3")


def test_no_router_listens_on_a_named_socket(awkward):
    for switch in awkward.switches:
        for table in ("unix", "tcp", "tcp6"):
            assert len(Path(f"/proc/{switch.pid}/net/{table}").read_text().splitlines()) == 1


def test_hook_sees_edits_and_drops_frames(tmp_path):
    def hook(node, frame):
        if ICMP in frame:
            with (tmp_path / "seen").open("a") as file:
                print(node, frame[ICMP].type, file=file)
            frame["Disco"].hop_limit = {111: 0}.get(len(frame[ICMP].load), 50)
            if len(frame[ICMP].load) == 99:
                raise KeyError("a slip in the hook")
            return len(frame[ICMP].load) != 77
        return None

    with network(LinearTopo(3), hook=hook) as net:
        assert pings(net["h1"], "10.0.0.3")
        assert (tmp_path / "seen").read_text().splitlines() == ["s2 8", "s3 8", "s2 0", "s1 0"]
        for size in ("77", "99", "111"):
            assert not pings(net["h1"], "10.0.0.3", "-W0.2", "-s", size)
        seen = counters(net["s2"])
        assert (seen["drop.hook"], seen["hook_errors"], seen["drop.hop-limit"]) == (2, 1, 1)
        assert any(
            "a slip in the hook" in line for _, line in net["s2"].router_set().ask("s2", Router.log)
        )


def test_a_hook_sees_bare_ip_and_may_readdress_it(tmp_path):
    """Hooks were written when a frame between routers held nothing else."""
    from disco_mn.wire.names import host_name

    def hook(node, frame):
        header = frame["Disco"]
        assert header.payload is frame[IP]
        assert header.dst == host_name(frame[IP].dst)
        if frame[IP].dst == "10.0.0.3" and len(frame[ICMP].load) == 77:
            frame[IP].dst, header.dst = "10.0.0.2", host_name("10.0.0.2")
            del frame[IP].chksum

    with network(LinearTopo(3), hook=hook) as net:
        assert pings(net["h1"], "10.0.0.3")
        assert "from 10.0.0.2" in net["h1"].cmd("ping -n -c1 -W3 -s77 10.0.0.3")
        assert not any(counters(switch).get("hook_errors") for switch in net.switches)


def test_a_hook_may_ask_for_whole_frames():
    def hook(node, frame):
        return frame.getlayer(Ether, 2).type != 0x0806

    with network(LinearTopo(2), hook=hook, whole_frames=True) as net:
        assert not pings(net["h1"], "10.0.0.2", "-W0.2")
        net.staticArp()
        assert pings(net["h1"], "10.0.0.2")


def test_waiting_fails_in_bounded_time_and_names_the_link():
    topo = Topo()
    topo.addLink(topo.addSwitch("s1"), topo.addSwitch("s2"), cls=TCLink, loss=99.999)
    net = Mininet(topo, switch=partial(DiscoSwitch, timeout=1), controller=None, waitConnected=True)
    try:
        with pytest.raises(RunError, match="s1 waits for a hello from s2 on s1-eth1"):
            net.start()
    finally:
        tear_down(net)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"protocol": "disko"}, "did you mean 'disco'"),
        ({"protocl": "disco"}, "did you mean 'protocol'"),
        ({"fingers": 2}, "choose from 1, 3"),
        ({"protocol": "path-vector", "fingers": 3}, "unknown option of path-vector 'fingers'"),
        ({"datapath": "python", "hook": print}, "runs no hooks"),
        ({"hello": "soon"}, "hello"),
        ({"offload": "perhaps"}, "offload must be true or false"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        DiscoSwitch("s1", **options)
