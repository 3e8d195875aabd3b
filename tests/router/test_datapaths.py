"""All datapaths do the same with the same frames, and work side by side."""

import os
import signal
import socket
from contextlib import ExitStack, suppress
from functools import cache
from itertools import product
from random import Random

import pytest
from mininet.topo import LinearTopo

from disco_mn import InputError, inspect_router, measure_stretch, measure_throughput
from disco_mn.backends.running import converged
from disco_mn.backends.setup import prepare
from disco_mn.router.calls import Router
from disco_mn.testbed.readiness import datapaths
from disco_mn.wire.codec import Codec
from disco_mn.wire.frames import Kind, MalformedError, Mode, Packet
from disco_mn.wire.labels import Route
from disco_mn.wire.names import host_name, mac_name, router_name
from tests.emulation import counters, needs_p4, network, packet_socket, pings, until
from tests.frames import Sniffer, packed, random_frame
from tests.fuzzing import mutate

pytestmark = pytest.mark.emulation
DATAPATHS = ("scapy", "python", "ebpf")
# Hosts send multicast of their own accord, and a frame too big was already counted as delivered.
NOT_A_FATE = {"drop.multicast", "drop.too-big"}
SENT_ON = ("forwarded", "delivered", "control_forwarded")
VICTIM, NEIGHBOURS = "6", ("1", "5", "7", "11")
PARCEL, RECEIPT = b"\x10", b"\x11"
LAST_PROBE = 1 << 40
LAST_FRAME = Codec(1).encode(
    Packet(Kind.PROBE, router_name(VICTIM), 1, LAST_PROBE.to_bytes(8, "big"))
)


def generated_frames():
    """Every kind and mode, to near, far, resident and unknown names. Half of them are damaged."""
    random, codec, frames = Random(5), Codec(1), []
    routers = [router_name(str(node)) for node in range(25)]
    special = [router_name(VICTIM), host_name("10.0.0.1"), mac_name("02:00:00:00:00:02"), 99]
    special += [mac_name("02:00:00:00:00:01")] * 2
    for number in range(700):
        length = random.choice([0, 1, 2, 5, 31, 32, 33, 64, 511, 512])
        packet = Packet(
            kind=random.choice([*list(Kind)[1:-1], Kind.ETHERNET, Kind.ETHERNET]),
            dst=random.choice(routers + special * 2),
            src=random.choice(routers),
            payload=number.to_bytes(8, "big")
            + random.randbytes(random.choice([0, 6, 26, 27, 99, 1506])),
            hop_limit=random.choice([0, 1, 64, 256, 65535]),
            mode=random.choice(list(Mode)),
            flags=random.randrange(16),
            landmark=random.choice(routers + special[:1] * 9 + special),
            route=Route(random.getrandbits(length), length),
            cursor=random.choice([0, length, max(length - 2, 0), random.randint(0, length)]),
        )
        frame = codec.encode(packet)
        if number % 2:
            frame = bytes(mutate(random, frame[:54], 14)) + frame[54:1620]
        if frame[14:15] not in (b"\x20", b"\x27"):  # Neither for the neighbour, nor a flood.
            frames += [frame, frame]  # The second may take a remembered way.
    return frames


def left_to_the_edge():
    """How many of those are for a resident name, but are no plain frame for a MAC address."""
    mac, ip, count = mac_name("02:00:00:00:00:01"), host_name("10.0.0.1"), 0
    for frame in generated_frames():
        with suppress(MalformedError):
            packet = Codec(0).decode(frame)
            if packet.dst in (mac, ip) and packet.kind not in (Kind.PROBE, Kind.MESSAGE):
                count += (packet.dst, packet.kind) != (mac, Kind.ETHERNET)
    return count


@cache
def aims():
    found = {}
    for frame in [*generated_frames(), LAST_FRAME]:
        with suppress(MalformedError):
            packet = Codec(0).decode(frame)
            probe = int.from_bytes(packet.payload[:8], "big")
            found[probe, packet.hop_limit] = packet.landmark, packet.route
    return found


def as_it_left(seen):
    """A forwarder reports no aim, which is to say that it kept the one that the probe came with."""
    if seen.cause == "delivered":
        return seen[:4]
    return seen._replace(aim=seen.aim or aims()[seen.probe, seen.hop_limit], time=None)


def is_routing(frame):
    """Whether a frame is the routers' own talk, which goes on whatever the test sends."""
    if frame[12:15] == b"\x88\xb5\x21":
        return Codec(0).decode(frame).payload[:1] in (PARCEL, RECEIPT)
    return frame[12:15] == b"\x88\xb5\x20"


def outcome(datapath, options):
    """What leaves one router, by port, while its neighbours are frozen."""
    setup = prepare("grid:5x5", datapath="python", hello=60, **options)
    with converged(setup, {"h1": VICTIM, "h2": "24"}) as (fleet, _), ExitStack() as stack:
        switch = fleet.switches[VICTIM]
        switch.stop(deleteIntfs=False)
        switch.wanted_datapath = datapath
        switch.start()
        fleet.converge()
        assert switch.datapath == datapath
        for node in NEIGHBOURS:
            os.kill(fleet.switches[node].router.pid, signal.SIGSTOP)
        ports = [intf.name for intf in switch.intfList() if intf.link]
        taps = {name: stack.enter_context(packet_socket(switch, name)) for name in ports}
        [(far, _)] = fleet.switches["1"].connectionsTo(switch)
        injector = stack.enter_context(packet_socket(far.node, far.name))
        before, seen, frames = counters(switch), [], generated_frames()

        def fates():
            seen.extend(fleet.ask(VICTIM, Router.sightings))
            now = counters(switch)
            keys = {*SENT_ON, *(k for k in now if k.startswith("drop."))}
            found = {key: now.get(key, 0) - before.get(key, 0) for key in keys - NOT_A_FATE}
            return {k: n for k, n in found.items() if n} | {
                "probes": sum(s.cause == "delivered" for s in seen)
            }

        for number, frame in enumerate([*frames, LAST_FRAME]):
            until(lambda number=number: number % 256 or sum(fates().values()) >= number)
            injector.send(frame)
        until(lambda: fates() == fates() and LAST_PROBE in (sighting.probe for sighting in seen))
        assert sum(fates().values()) > len(frames)
        sent, counted = [], fates()
        # This count includes the routers' own talk. The frames themselves are compared.
        del counted["control_forwarded"]
        for name, tap in taps.items():
            with suppress(BlockingIOError):
                while True:
                    frame, (_, _, direction, _, _) = tap.recvfrom(2000)
                    if direction == socket.PACKET_OUTGOING and not is_routing(frame):
                        sent.append((name, frame))
        return (
            sorted(sent),
            counted,
            sorted(map(as_it_left, seen)),
            sum(counters(switch).get(key, 0) for key in ("in_kernel", "in_switch")),
        )


# On a slow machine, drawn landmarks can depend on the first estimates of n. These cannot.
BY_DEGREE = {"landmarks": "degree"}
EACH_RULE = pytest.mark.parametrize(
    "options",
    [BY_DEGREE, BY_DEGREE | {"shortcut": "none"}, {"protocol": "rdvrp"}, {"protocol": "dv"}],
)


@needs_p4
@EACH_RULE
def test_bmv2_sends_the_same_bytes_to_the_same_ports(options):
    python, p4 = (outcome(datapath, options) for datapath in ("python", "p4"))
    assert python[:3] == p4[:3]
    assert p4[3] > (p4[1]["forwarded"] + p4[1]["delivered"]) / 3


@EACH_RULE
def test_same_frames_in_same_ports_and_bytes_out(options):
    scapy, python, ebpf = (outcome(datapath, options) for datapath in DATAPATHS)
    assert scapy[:3] == python[:3] == ebpf[:3]
    sent, fates, _, in_kernel = ebpf
    assert len({port for port, _ in sent}) == 5
    assert fates["drop.malformed"] > 20
    # Without shortcuts, more of the random routes end in a rescue, which is the router's job.
    share = 0.45 if options.get("shortcut") == "none" else 0.5
    assert in_kernel > share * (fates["forwarded"] + fates["delivered"] - left_to_the_edge())


def wrapped_by(datapath):
    """What a router makes of a host's frames, for another router and for another host."""
    setup, random = prepare("line:2", datapath=datapath), Random(3)
    with converged(setup, {"h1": "0", "h2": "0", "h3": "1"}) as (fleet, _), ExitStack() as stack:
        h1, h2, h3, near = fleet.net.get("h1", "h2", "h3", "s0")
        frames = [
            random_frame(random, h1.MAC(), host.MAC(), 1500, number)
            for number in range(150)
            for host in (h2, h3)
        ]
        sender = stack.enter_context(packet_socket(h1, "h1-eth0"))
        taps = [stack.enter_context(Sniffer(*end)) for end in ((h2, "h2-eth0"), (near, "s0-eth1"))]
        for count, frame in enumerate(frames, 1):
            sender.send(frame)
            until(lambda count=count: sum(len(tap.read()) for tap in taps) == count, pause=0.0002)
        return [tap.read() for tap in taps], counters(near)


@pytest.mark.parametrize("datapath", ["scapy", "ebpf", pytest.param("p4", marks=needs_p4)])
def test_hosts_frames_are_wrapped_in_the_same_bytes(datapath):
    (ours, counted), (expected, _) = wrapped_by(datapath), wrapped_by("python")
    assert ours == expected
    assert {frame[14] for frame in ours[1]} == {0x25, 0x26}
    assert datapath == "scapy" or counted.get("in_kernel", counted.get("in_switch")) > 150


@pytest.mark.parametrize("datapath", [*DATAPATHS, pytest.param("p4", marks=needs_p4)])
def test_the_shortest_frames_arrive(datapath):
    setup = prepare("line:3", datapath=datapath)
    with converged(setup, {"h1": "0", "h2": "0", "h3": "2"}) as (fleet, _), ExitStack() as stack:
        h1, *others = fleet.net.get("h1", "h2", "h3")
        sender = stack.enter_context(packet_socket(h1, "h1-eth0"))
        for host, ethertype in product(others, ("9000", "0800", "86dd", "0806", "88b5")):
            with packet_socket(host, f"{host}-eth0") as tap:
                tap.settimeout(5)
                for size in range(44):
                    frame = packed(host.MAC() + h1.MAC() + ethertype) + bytes(range(size))
                    sender.send(frame)
                    while (arrived := tap.recv(2000))[6:12] != frame[6:12]:
                        pass
                    assert arrived == frame


def test_datapaths_mix_and_ping_both_ways():
    topo = LinearTopo(4)
    for name, datapath in zip(topo.switches(), ("ebpf", "scapy", "python", "ebpf"), strict=True):
        topo.nodeInfo(name)["datapath"] = datapath
    with network(topo) as net:
        assert [switch.datapath for switch in net.switches] == ["ebpf", "scapy", "python", "ebpf"]
        assert net.pingAll(timeout=3) == net.pingAll(timeout=3) == 0


@pytest.mark.parametrize("datapath", ["python", "ebpf"])
def test_paths_are_those_of_the_simulator(datapath):
    emulated = measure_stretch("geometric:40", datapath=datapath, pairs=500)
    assert (
        emulated["pairs"] == measure_stretch("geometric:40", backend="simulate", pairs=500)["pairs"]
    )
    assert ("in_kernel" in emulated["counters"]) == (datapath == "ebpf")


@pytest.mark.parametrize("protocol", ["disco", "nddisco", "path-vector", "rdvrp"])
def test_established_flows_stay_in_the_kernel(protocol):
    result = measure_throughput("ring:24", protocol=protocol, flows=[(0, 11)], seconds=1)
    counted = result["counters"]
    assert result["datapath"] == "ebpf"
    assert counted["in_kernel"] > 0.98 * (counted["forwarded"] + counted["delivered"]) > 1000


def test_the_kernel_path_is_shaped_and_its_drops_are_counted():
    result = measure_throughput(
        "line:3", rate="1 Mbit/s", queue="10 kB", interval="1 ms", seconds=1
    )
    assert result["datapath"] == "ebpf"
    assert 0.4 < result["summary"]["mbit_s"] < 0.9
    assert result["counters"]["drop.queue-full"] > 300


def test_a_killed_router_stops_forwarding():
    with network(LinearTopo(3), datapath="ebpf") as net:
        until(
            lambda: (
                pings(net["h1"], "10.0.0.3")
                and "in_kernel" in inspect_router(net["s2"])["counters"]
            )
        )
        net["s2"].kill()
        until(lambda: not pings(net["h1"], "10.0.0.3", "-W0.2"), timeout=5)


def test_auto_says_why_it_chose_python(monkeypatch):
    with pytest.warns(UserWarning, match="python datapath: adaptive"):
        assert prepare("line:2", protocol="rdvrp", adaptive=True).datapath == "python"
    monkeypatch.setattr(datapaths, "why_not_ebpf", lambda: "clang is missing")
    with pytest.warns(UserWarning, match="python datapath: clang is missing"):
        assert prepare("line:2").datapath == "python"
    with pytest.raises(InputError, match="clang is missing; use auto or python"):
        measure_stretch("line:2", datapath="ebpf")
