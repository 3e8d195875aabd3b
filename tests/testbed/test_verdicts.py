"""Why a packet died, by a trace and by captures; and what labels and ids mean."""

import re

import pytest
from mininet.topo import LinearTopo
from scapy.layers.inet import IP

from disco_mn import capture, inspect_router, set_link, trace
from disco_mn.wire import layers, pcap
from disco_mn.wire.codec import source_mac
from disco_mn.wire.describe import Describer, guessed_names
from disco_mn.wire.names import router_name
from disco_mn.wire.verdict import verdict
from tests.emulation import network, pings
from tests.testbed.test_captures import ETHER, PING, tshark, write

SECOND = 10**9


def sent(router, *parts):
    frame = ETHER.copy()
    frame.src = source_mac(router_name(router)).hex(":")
    for part in parts:
        frame /= part
    return bytes(frame)


def judged(folder, links, notes=()):
    """The verdict on the ping, given each link's frames with their seconds."""
    files = []
    for link, frames in links.items():
        blocks = [pcap.packet_block(round(at * SECOND), data) for at, data in sorted(frames)]
        path = folder / f"{len(files)}.pcapng"
        path.write_bytes(
            b"".join([pcap.file_header(link, []), *blocks, *map(pcap.note_block, notes)])
        )
        files.append(pcap.CaptureFile(path))
    describer = Describer(names := guessed_names([]))
    wanted = describer.carried(bytes(ETHER / PING))
    frames = sorted(f for file in files for f in file if describer.carried(f.data) == wanted)
    return verdict(frames, files, names)


def hellos(a, b, until=12):
    return [(at, sent(end, layers.DiscoLink())) for at in range(0, until, 2) for end in (a, b)]


def note(*drops, delay=0, end=12):
    times = tuple((round(at * SECOND), why) for at, why in drops)
    return pcap.RouterNote("2", "s2", round(delay * SECOND), 0, end * SECOND, times)


@pytest.mark.parametrize(
    ("notes", "limit", "heard_until", "words"),
    [
        ([note((5.001, "drop.no-route"))], 9, 12, "Dropped at router 2: it has no route"),
        ([note((4.9, "drop.no-route"), (6.5, "drop.hook"))], 9, 12, "counted no drop then"),
        ([note((5.5, "drop.hook"))], 9, 12, "Perhaps dropped at router 2: the hook"),
        ([note((5.5, "drop.mine"), delay=0.5)], 9, 12, "Dropped at router 2: drop.mine"),
        ([note(*[(1, "drop.hook")] * 999, (5, "drop.too-big"))], 9, 12, "too large"),
        ([note(end=4)], 9, 12, "Lost at router 2, which was not running"),
        ([note((5, "drop.queue-full"))], 9, 5, "link s2-eth2<->s3-eth1 was silent"),
        ([], 0, 12, "Dropped at router 2: the packet had run out of hops"),
        ([], 9, 12, "has left no counters"),
    ],
)
def test_the_verdict_goes_by_the_evidence(tmp_path, notes, limit, heard_until, words):
    packet = sent("1", layers.Disco(hop_limit=limit), ETHER, PING)
    links = {
        "s1-eth1<->s2-eth1": [*hellos("1", "2"), (5, packet)],
        "s2-eth2<->s3-eth1": hellos("2", "3", heard_until),
    }
    assert words in judged(tmp_path, links, notes)


def test_a_packet_is_followed_through_daemons_though_its_ttl_falls(tmp_path):
    chain = ["h1-eth0<->s1-eth2", "s1-eth1<->s2-eth1", "h2-eth0<->s2-eth2"]
    hops = [ETHER / IP(src="10.0.0.1", dst="10.0.0.2", ttl=64 - n) / PING.payload for n in range(3)]
    links = {link: [(at, bytes(hops[at]))] for at, link in enumerate(chain)}
    assert judged(tmp_path, links) == "Delivered to h2."
    assert "going to router s2" in judged(tmp_path, links | {chain[2]: [(0, b"x" * 20)]})
    assert "do not show" in judged(tmp_path, {chain[2]: links[chain[2]]})


@pytest.mark.emulation(patient=True)
def test_verdicts_and_labels_of_a_real_network(cli, tmp_path):
    def picky(node, frame):
        return not (node == "s3" and IP in frame and frame[IP].len == 228)

    with network(LinearTopo(4), hook=picky, hello=60, wait=False) as net:
        h1, h4, s2, s3 = net.get("h1", "h4", "s2", "s3")
        assert sorted(inspect_router(s2)["labels"].items()) == [("0", "s1"), ("1", "s3")]
        assert trace(h1, h4).verdict == "Delivered at router s4."
        assert re.match(r"Dropped at router s\d: its database", trace(h1, "10.9.9.9").verdict)
        capture(net, tmp_path)
        assert pings(h1, h4.IP())
        assert not pings(h1, h4.IP(), "-s200", "-W0.3")
        h1.cmd("ip neigh add 10.0.0.99 lladdr 02:00:00:00:00:99 dev h1-eth0")
        assert not pings(h1, "10.0.0.99", "-W0.3")
        capture(net, None)
        set_link(s2, s3, "silent")
        assert trace(h1, h4).verdict == "Lost after router s2: its link to s3 is silent."
    lines = cli("decode", tmp_path, "--data").stdout
    numbers = re.findall(r"(\d+) +[\d.]+ \S*h1-eth0\S* .*echo-request", lines)
    good, hooked, stray = (
        cli("decode", tmp_path, "--follow", number).stdout.splitlines()[-1] for number in numbers
    )
    assert good == "Delivered to h4."
    assert "ropped at router s3: the hook dropped it (drop.hook)." in hooked
    assert stray.startswith("No router had a route to its destination, so it was flooded.")


@pytest.mark.slow
def test_wireshark_names_routers_from_the_capture_or_as_usual(cli, tmp_path):
    ends = {"src": router_name("Zürich"), "dst": router_name("s7"), "landmark": router_name("Bern")}
    path = write(tmp_path / "a.pcapng", [bytes(ETHER / layers.Disco(**ends) / PING)])
    assert tshark(cli, path, ["disco.name"]) == [{"disco.name": ["s7", "Zürich"]}]
