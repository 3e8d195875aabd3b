"""Capture files, decode, the Wireshark dissector and the prompt."""

import json
import os
import re
import shutil
import subprocess
import tempfile
from collections import defaultdict
from pathlib import Path

import pytest
from hypothesis import given, strategies as st
from scapy.layers.inet import ICMP, IP
from scapy.layers.inet6 import ICMPv6EchoRequest, IPv6
from scapy.layers.l2 import Ether
from scapy.packet import Packet
from scapy.utils import rdpcap, wrpcap

from disco_mn import InputError
from disco_mn.wire import layers, pcap
from disco_mn.wire.names import router_name
from disco_mn.wire.wireshark import filter_prefix
from tests.conftest import ROOT
from tests.fuzzing import busy_network

ETHER = Ether(src="02:00:00:00:00:01", dst="ff:ff:ff:ff:ff:ff")
PING = IP(src="10.0.0.1", dst="10.0.0.2") / ICMP()


def write(path, frames):
    blocks = [pcap.packet_block(10**18 + 1000 * at, frame) for at, frame in enumerate(frames)]
    path.write_bytes(pcap.file_header("a<->b", ["Zürich"]) + b"".join(blocks))
    return path


def scapy_fields(layer, found):
    """Every field of ours in a frame, by its Wireshark name."""
    while layer:
        for field in layer.fields_desc if type(layer).__module__.startswith("disco_mn") else ():
            value = layer.getfieldval(field.name)
            for item in value if isinstance(value, list) else [value]:
                if isinstance(item, Packet):
                    scapy_fields(item, found)
                elif not isinstance(item, str | bytes) or item:
                    shown = item.hex() if isinstance(item, bytes) else item
                    name = f"{filter_prefix(type(layer))}.{field.name}"
                    found[name].append(shown if isinstance(shown, str) else int(shown))
        layer = layer.payload
    return found


def tshark(cli, capture, fields, *options):
    """Never as root, for whom tshark runs no user's script from 4.2 on."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder).chmod(0o755)
        script = cli(*options, "dissector", "--folder", folder).stdout.strip()
        command = ["tshark", "-n", "-X", f"lua_script:{script}", "-T", "json"]
        command += ["-r", shutil.copy(capture, folder)]
        command += [word for field in fields for word in ("-e", field)]
        nobody = {"user": 65534, "group": 65534} if os.geteuid() == 0 else {}
        env = {"PATH": "/usr/bin", "HOME": folder}
        done = subprocess.run(command, capture_output=True, check=True, env=env, **nobody)
    return [frame["_source"]["layers"] for frame in json.loads(done.stdout)]


@pytest.mark.slow
def test_tshark_reads_every_message_as_scapy_does(cli, tmp_path):
    by_content = {}
    for options in (
        {"shortcut": "path-knowledge"},
        {"first_stretch": 3},
        *({"protocol": p} for p in ("rofl", "vrr", "mtree")),
    ):
        for frame in busy_network(**options)[1]:
            size = len(frame) // 4 if "shortcut" in options else len(frame) // 64
            by_content.setdefault((frame[14:16], frame[46:47], frame[83:84], size), frame)
    frames = list(by_content.values())
    frames += [
        bytes(ETHER / layers.Disco(labels="101") / inner)
        for inner in (ETHER / PING, PING, IPv6(src="fd00::1", dst="fd00::2") / ICMPv6EchoRequest())
    ]
    apart = layers.DiscoIntroduction(boot=7, heard=[8]), layers.DiscoClaim(serial=9)
    for rare in (layers.DiscoSynopsis(tokens=[4]), layers.DiscoInterest(group=3), *apart):
        records = layers.DiscoRecords(records=[layers.DiscoRecord() / rare])
        frames.insert(0, bytes(ETHER / layers.DiscoLink() / records))
    frames.insert(0, bytes(ETHER / layers.DiscoLink(early=6)))
    for rare in (layers.DiscoSuspect(router=5), layers.DiscoStale(flat_name=6)):
        message = layers.Disco() / layers.DiscoRecords(records=[layers.DiscoRecord() / rare])
        relay = layers.DiscoRecord() / layers.DiscoRelay(packet=message)
        frames.append(bytes(ETHER / layers.DiscoLink() / layers.DiscoRecords(records=[relay])))
    capture = write(tmp_path / "all.pcapng", frames)
    expected = [scapy_fields(frame, defaultdict(list)) for frame in rdpcap(str(capture))]
    assert {code for f in expected for code in f.get("disco.record.type", ())} == set(
        layers.RECORD_LAYERS
    )

    names = {name for fields in expected for name in fields}
    read = tshark(
        cli, capture, [*names, "_ws.malformed", "disco.malformed", "icmp.type", "icmpv6.type"]
    )
    assert [frame.pop("icmp.type") for frame in read[-5:-3]] == [["8"]] * 2
    assert read[-3].pop("icmpv6.type") == ["128"]
    for ours, theirs in zip(expected, read, strict=True):
        as_text = [name for name, values in ours.items() if isinstance(values[0], str)]
        assert {k: v if k in as_text else [int(x, 0) for x in v] for k, v in theirs.items()} == ours


def test_captures_of_wire_format_1_read_as_they_did(cli):
    stored = ROOT / "tests/released/1"
    assert cli("decode", stored / "capture").stdout == (stored / "capture.txt").read_text()
    [link] = stored.glob("capture/s1-eth2*")
    read = tshark(cli, link, ["disco.malformed", "icmp.type"])
    assert [frame for frame in read if frame] == [{"icmp.type": ["8"]}, {"icmp.type": ["0"]}]
    assert sum(layers.Disco in frame and ICMP in frame for frame in rdpcap(str(link))) == 2


def test_captures_of_every_release_read_as_they_did(cli, shared):
    releases = list(shared.parent.glob("released/*"))
    assert releases
    for release in releases:
        assert cli("decode", release / "capture").stdout == (release / "capture.txt").read_text()


def test_tshark_marks_a_malformed_frame(cli, tmp_path):
    frame = bytes(ETHER / layers.DiscoLink()) + b"\x04\x00\x09"
    assert (
        "disco.malformed"
        in tshark(cli, write(tmp_path / "a.pcapng", [frame]), ["disco.malformed"])[0]
    )


@pytest.mark.parametrize("suffix", [".pcap", ".pcapng"])
def test_decode_prints_what_is_whole_and_says_where_it_stops(cli, tmp_path, suffix):
    header = layers.Disco(mode="LABELS", src=router_name("s1"), labels="0110", cursor=1)
    path, frames = tmp_path / f"cut{suffix}", [ETHER / header / PING] * 3
    wrpcap(str(path), frames) if suffix == ".pcap" else write(path, map(bytes, frames))
    path.write_bytes(path.read_bytes()[:-10])
    done = cli("decode", path, status=1)
    assert (
        done.stdout.count("s1 > - LABELS route 0^110 limit 64 | IP / ICMP 10.0.0.1 > 10.0.0.2") == 2
    )
    assert re.search(r"cut short or damaged at byte \d+, after 2 whole frames", done.stderr)


@given(
    st.lists(st.tuples(st.integers(0, 250), st.integers(0, 255)), max_size=4), st.integers(0, 260)
)
def test_a_damaged_capture_never_crashes_the_reader(tmp_path, edits, size):
    data = bytearray(write(tmp_path / "a", [b"x" * 30, b"y" * 50]).read_bytes())
    for at, value in edits:
        data[at] = value
    (tmp_path / "a").write_bytes(data[:size])
    try:
        frames = list(pcap.CaptureFile(tmp_path / "a"))
    except InputError:
        frames = []
    assert len(frames) <= 2


@pytest.mark.emulation(patient=True)
def test_a_session_at_the_prompt_and_its_capture(cli, tmp_path):
    commands = """
        estimate s3
        landmarks s3
        vicinity s3
        address h3
        labels s3
        group s3
        trace h0 h15
        h0 ping -c1 -W3 h15
        capture stop
        link s0 s1 down
        switch s1 stop
        move h15 s16
        wait
        capture start second
        h0 ping -c1 -W3 10.0.0.16
        counters s0
        log s0
        vicinity s33
        trace h0 10.9.9.9
    """
    script = tmp_path / "script"
    script.write_text("\n".join(line.strip() for line in commands.strip().splitlines()) + "\n")
    options = {
        "cwd": tmp_path,
        "env": {"HOME": str(tmp_path), "SUDO_UID": "1234", "SUDO_GID": "1234"},
    }
    said = cli("up", "ring:30", "--capture", "first", input="source script\n", **options).stderr
    for expected in (
        "n = 30",
        "13 routers in the vicinity: 0 1 2 4",
        "Later packets:",
        "  15           delivered",
        "neighbour 1 is down: carrier lost",
        "delivered",
        "did you mean 's3'",
        "not delivered. Dropped at router",
        "drop.unknown-name",
        "1 leads to 4",
    ):
        assert expected in said
    assert said.count("1 received") == 2

    files = sorted((tmp_path / "first").iterdir())
    assert len(files) == 60
    assert {file.stat().st_uid for file in files} == {1234}
    subprocess.run(["mergecap", "-w", tmp_path / "merged.pcapng", *files], check=True)
    for source in ("first", "merged.pcapng"):
        listing = cli("decode", tmp_path / source, "--data").stdout.splitlines()
        number = next(line for line in listing if "echo-request" in line).split()[0]
        said = cli("decode", tmp_path / source, "--follow", number).stdout
        *followed, verdict = said.splitlines()
        assert verdict == "Delivered to h15."
        assert followed[0].split()[2].endswith("<->h0-eth0")
        assert followed[-1].split()[2].endswith("<->h15-eth0")
        assert len(followed) == 17
        assert "from 0: 0 > 02:00:00:00:00:10" in followed[1]
    assert any(layers.DiscoLink in frame for frame in rdpcap(str(files[0])))
