"""Mutated frames for a router and the decoders. benchmarks/fuzz.py runs a million."""

import contextlib
import struct
from itertools import product
from random import Random

from disco_mn.protocols.disco.records import Binding, Follow
from disco_mn.protocols.multicast import Interest
from disco_mn.protocols.registry import option_names
from disco_mn.protocols.shared.courier import Parcel, Sequence
from disco_mn.protocols.shared.spanning import Place, PlaceRequest
from disco_mn.router.calls import Router
from disco_mn.router.edge import Edge
from disco_mn.simulator.network import SimulatedRouter
from disco_mn.wire.describe import Describer, Directory
from disco_mn.wire.frames import Kind, MalformedError, Packet, Segment
from disco_mn.wire.igmp import general_queries
from disco_mn.wire.labels import Route
from disco_mn.wire.names import host_name, router_name
from disco_mn.wire.records import encode_record
from disco_mn.wire.scapy_codec import ScapyCodec
from tests.oracle import as_graph, simulate

INTERESTING = (0, 1, 0x7F, 0x80, 0xFF)
HOST_FRAMES = [
    bytes.fromhex(
        "ffffffffffff020000000001 0806 0001080006040001 0200000000010a000001 0000000000000a000002"
    ),
    bytes.fromhex("02d15c000001020000000001 0800 4500001c0000000040110000 0a0000010a000002")
    + bytes.fromhex("9c409c40 00080000"),
    bytes.fromhex(
        "3333ff000002020000000001 86dd 6000000000183aff"
        + "fd" * 32
        + "8700000000000000"
        + "fe" * 16
    ),
    bytes.fromhex("01005e000016020000000001 0800 450000240000000001020000 0a000001e0000016")
    + bytes.fromhex("2200000000000001 04000000ef010203"),
    *general_queries(bytes.fromhex("01005e000001")),
]


def busy_network(protocol="disco", **options):
    """A network that has been through faults and traffic, and every frame that it sent."""
    frames, transmit = [], SimulatedRouter.transmit

    def record(router, port, frame, control):
        frames.append(frame)
        transmit(router, port, frame, control)

    if "forgetful" in option_names(protocol) and "first_stretch" not in options:
        options["forgetful"] = True
    network = simulate(as_graph("ring:20"), protocol, **options)
    for router in network.routers.values():
        router.transmit = record.__get__(router)
    for number in range(200):
        network.attach(number + 1, "3", len)
    for node in ("0", "10"):
        network.attach(host_name(f"10.0.0.{node}"), node, id)
    for state in ("running", "killed", "running"):
        network.converge()
        network.trace([("0", router_name(node)) for node in network.routers])
        network.set_router("5", state)
        network.trace([("0", router_name(node)) for node in network.routers])
    network.converge()
    network.routers["3"].hosts.clear()
    network.routers["3"].announce_hosts()
    network.routers["0"].protocol.send(host_name("10.0.0.10"), Kind.IPV4, HOST_FRAMES[1][14:])
    network.converge()
    for router in network.routers.values():
        del router.transmit
    return network, frames


def mutate(random, frame, start):
    data = bytearray(frame)
    for _ in range(random.choice((1, 1, 2, 8))):
        at, how = random.randint(min(start, len(data)), len(data)), random.random()
        if how < 0.45:
            data[at : at + 1] = random.randbytes(1)
        elif how < 0.9:
            width = min(random.choice((1, 2, 4, 8)), len(data) - at)
            data[at : at + width] = bytes([random.choice(INTERESTING)]) * width
        elif how < 0.95:
            del data[at:]
        else:
            data[at:at] = random.randbytes(random.randint(1, 9))
    return data


class Fuzzer:
    """Half the frames get the session and sequence number that make the router read on."""

    def __init__(self, seed, protocol="disco", **options):
        self.network, frames = busy_network(protocol, **options)
        self.frames = [frame for frame in frames if len(frame) < 400]
        self.random = Random(seed)
        self.victim = self.network.routers["0"].protocol
        self.victim.links.set_carrier(1, False)
        self.victim.links.set_carrier(2, False)
        self.edge = Edge(self.victim, lambda port, frame: None)
        self.victim.links.set_carrier(1, True)
        self.victim.links.set_carrier(2, True)
        self.network.converge()
        codec = self.victim.codec
        for kind, frame in product((Kind.ETHERNET, Kind.DISCOVERY, Kind.FLOOD), HOST_FRAMES):
            self.frames.append(codec.encode(Packet(kind, 0, 7, frame, 9)))
        for item in (Place(1, 2, 3, 1), PlaceRequest(1, 2), Interest(4, 1)) * 9:
            segment = Segment(7, Route(0, 1), 1, 1, 0, 0, encode_record(item))
            self.frames.append(codec.encode_segment(segment))
        for item in (Follow(1 << 63, 2, 1), Binding(3, 4, 1, 7, 5, Route(1, 2))) * 9:
            payload = b"".join(map(encode_record, (Parcel(9, 5, Route()), Sequence(8, 1), item)))
            self.frames.append(codec.encode(Packet(Kind.MESSAGE, self.victim.me, 7, payload, 9)))
        self.scapy, self.describer = ScapyCodec(0), Describer(Directory())

    def run(self, count):
        random, victim = self.random, self.victim
        for number in range(count):
            link, original = victim.links.by_port[random.choice((1, 2))], random.choice(self.frames)
            deep = original[14] == 0x20 and link.adjacent and random.random() < 0.5
            frame = mutate(random, original, 46 if deep else 14)
            if deep:
                numbers = (link.their_session, link.session, link.inbox.expected, 0)
                frame[22:46] = struct.pack("!QIIII", link.neighbour, *numbers)
            victim.receive(link.port, bytes(frame))
            self.describer.describe(bytes(frame))
            if number % 16 == 0:
                self.edge.receive(9, bytes(mutate(random, random.choice(HOST_FRAMES), 0)))
                with contextlib.suppress(MalformedError):
                    self.scapy.decode(bytes(frame))
            if not link.adjacent or number % 4 == 0:
                self.network.wait(0.0005)
            if number % 500 == 0:
                self.network.ask_all(Router.sightings)
