"""The fast codec against the Scapy layers, and both against literal bytes."""

from typing import get_type_hints

import pytest
from hypothesis import given, settings, strategies as st
from scapy.layers.inet import ICMP, IP, UDP
from scapy.layers.l2 import Ether
from scapy.packet import Raw

from disco_mn.wire import layers, messages, records
from disco_mn.wire.codec import Codec
from disco_mn.wire.frames import Kind, MalformedError, Mode, Packet, Segment
from disco_mn.wire.labels import Route, label_width
from disco_mn.wire.layers import Disco, DiscoLink, DiscoRecord, DiscoRecords, route_to_text
from disco_mn.wire.names import host_name, mac_name, router_name
from disco_mn.wire.scapy_codec import ScapyCodec

FAST, SCAPY = Codec(0x1122334455667788), ScapyCodec(0x1122334455667788)
BUILT_IN = {code: cls for code, cls in records.record_types().items() if code < 128}


def unsigned(bits):
    return st.integers(0, 2**bits - 1)


def routes(most=512, least=0):
    return st.integers(least, most).flatmap(lambda n: st.builds(Route, unsigned(n), st.just(n)))


FIELDS = {
    records.U8: unsigned(8),
    records.U16: unsigned(16),
    records.U32: unsigned(32),
    records.U64: unsigned(64),
    records.Name: unsigned(64),
    records.Names: st.lists(unsigned(64), max_size=5).map(tuple),
    records.U32s: st.lists(unsigned(32), max_size=5).map(tuple),
    records.U64s: st.lists(unsigned(64), max_size=5).map(tuple),
    records.Blob: st.binary(max_size=20),
    records.Labels: routes(),
}


def records_of(cls):
    if cls is messages.Relay:
        return st.builds(
            cls, st.deferred(lambda: packets()).map(lambda packet: FAST.encode(packet)[14:])
        )
    hints = get_type_hints(cls, include_extras=True)
    by_size = {hint.__metadata__[0]: values for hint, values in FIELDS.items()}
    return st.builds(cls, *[by_size[hint.__metadata__[0]] for hint in hints.values()])


any_record = st.one_of([records_of(cls) for cls in BUILT_IN.values()])


@st.composite
def packets(draw):
    route = draw(routes())
    return Packet(
        kind=draw(st.sampled_from([kind for kind in Kind if kind])),
        dst=draw(unsigned(64)),
        src=draw(unsigned(64)),
        payload=draw(st.binary(max_size=80)),
        hop_limit=draw(unsigned(16)),
        mode=draw(st.sampled_from(Mode)),
        flags=draw(unsigned(4)),
        landmark=draw(unsigned(64)),
        route=route,
        cursor=draw(st.integers(0, route.length)),
    )


@st.composite
def damaged(draw, frames):
    frame = bytearray(draw(frames))
    for at, value in draw(st.lists(st.tuples(st.integers(14, 24), unsigned(8)), max_size=2)):
        frame[at] = value
    return bytes(frame[: draw(st.sampled_from([None, None, 14, 15, 40, 46, 47, 50]))])


def layer_fields(item):
    """A record's fields, as its Scapy layer names and shows them."""
    shown = {Route: route_to_text, tuple: list}
    return {
        {"name": "flat_name"}.get(key, key)
        .replace("route", "labels")
        .replace("labelsr", "router"): (shown.get(type(value), lambda same: same)(value))
        for key, value in item._asdict().items()
    }


def as_layer(item):
    code = next(code for code, cls in BUILT_IN.items() if cls is type(item))
    return DiscoRecord() / layers.RECORD_LAYERS[code](**layer_fields(item))


def test_data_frame_bits():
    expected = bytes.fromhex(
        "ffffffffffff 021122334455 88b5"
        "25 31 0040 0005 0002"
        "00000000000000dd 0000000000000055 000000000000001a"
        "b0000000"
    )
    packet = Packet(
        Kind.ETHERNET, 0xDD, 0x55, b"", 64, Mode.LANDMARK, 1, 0x1A, Route(0b10110, 5), 2
    )
    assert FAST.encode(packet) == SCAPY.encode(packet) == expected
    frame = Ether(expected + bytes(12) + b"\x08\x00" + bytes(IP(dst="10.0.0.2") / ICMP()))
    assert (frame[Disco].landmark, frame[Disco].labels, frame[IP].dst) == (26, "10110", "10.0.0.2")


def test_link_frame_bits():
    payload = records.encode_record(messages.SeqnoRequest(0xAB, 7))
    frame = FAST.encode_segment(Segment(0x99, Route(5, 3), 0x0A, 0x0B, 2, 3, payload))
    assert frame[14:] == bytes.fromhex(
        "20 03 0005 00000000 0000000000000099 0000000a 0000000b 00000002 00000003"
        "05 000c 00000000000000ab 00000007"
    )


def test_names_are_fixed_hashes():
    assert mac_name("02:00:00:00:00:0A") == mac_name(b"\2\0\0\0\0\n") == 0x4248141848AE67F9
    assert router_name("s1") == 0x9AC5755481CE3DD8
    assert host_name("10.0.0.1") == host_name(bytes([10, 0, 0, 1])) == 0x0E719C00C20516E3


@given(packets())
def test_codecs_agree_on_packets(packet):
    frame = FAST.encode(packet)
    assert SCAPY.encode(packet) == frame
    assert FAST.decode(frame) == SCAPY.decode(frame) == packet
    assert ScapyCodec(1, lambda frame: True).decode(frame) == packet


@settings(max_examples=300)
@given(damaged(packets().map(FAST.encode)))
def test_codecs_agree_on_damaged_frames(frame):
    def outcome(codec):
        try:
            return codec.decode(frame)
        except MalformedError:
            return "malformed"

    assert outcome(FAST) == outcome(SCAPY)


INNER = Ether(dst="02:00:00:00:00:02", src="02:00:00:00:00:01") / IP(dst="10.0.0.2") / UDP() / b"hi"
CARRIED = FAST.encode(Packet(Kind.ETHERNET, 5, 6, bytes(INNER), 9, Mode.LABELS, route=Route(5, 3)))
EDITS = {
    "nothing": lambda frame: None,
    "reads IP": lambda frame: frame[IP].ttl,
    "shows": lambda frame: frame.show(dump=True),
    "header": lambda frame: setattr(frame[Disco], "hop_limit", 3),
    "a flag in place": lambda frame: setattr(frame[Disco].flags, "fallback", True),
    "longer route": lambda frame: setattr(frame[Disco], "labels", "1" * 40),
    "IP through the frame": lambda frame: setattr(frame, "ttl", 7),
    "UDP": lambda frame: setattr(frame[UDP], "dport", 7),
    "kind, then IP": lambda frame: [setattr(frame, "kind", 6), setattr(frame[IP], "ttl", 7)],
    "new payload": lambda frame: setattr(frame[Disco], "payload", Raw(b"x" * 20)),
    "no payload": lambda frame: frame[Disco].remove_payload(),
    "more payload": lambda frame: frame.add_payload(Raw(b"more")),
    "new header": lambda frame: setattr(frame, "payload", Disco(kind=5, dst=1) / INNER),
    "a copy": lambda frame: setattr(frame.copy()[IP], "ttl", 7),
    "a transform": lambda frame: frame[Disco].post_transforms.append(lambda b: b[:-4] + bytes(4)),
}


@pytest.mark.parametrize("edit", EDITS.values(), ids=EDITS)
def test_a_hook_sees_and_makes_what_it_would_of_a_frame_dissected_whole(edit):
    whole, seen = Ether(CARRIED), []
    expected = edit(whole)
    whole[Disco].labels_len = None
    codec = ScapyCodec(1, lambda frame: not seen.append(edit(frame)), whole_frames=True)
    assert codec.decode(CARRIED) == FAST.decode(bytes(whole))
    assert seen == [expected]


@pytest.mark.parametrize("whole_frames", [False, True])
@pytest.mark.parametrize("edit", ["nothing", "header", "reads IP"])
def test_a_payload_is_dissected_only_for_a_hook_that_reaches_into_it(
    monkeypatch, whole_frames, edit
):
    read = []
    monkeypatch.setattr(IP, "pre_dissect", lambda self, data: read.append(data) or data)
    codec = ScapyCodec(1, lambda frame: [EDITS[edit](frame)], whole_frames)
    assert codec.decode(CARRIED).payload == bytes(INNER)
    assert len(read) == (edit == "reads IP")


def test_every_record_has_a_layer():
    assert BUILT_IN.keys() == layers.RECORD_LAYERS.keys()


@pytest.mark.parametrize("cls", BUILT_IN.values(), ids=lambda cls: cls.__name__)
@settings(max_examples=20)
@given(data=st.data())
def test_codecs_agree_on_records(cls, data):
    item = data.draw(records_of(cls))
    encoded = records.encode_record(item)
    assert bytes(as_layer(item)) == encoded
    assert records.decode_record(encoded) == item
    body = DiscoRecord(encoded).payload
    if cls is messages.Relay:
        assert bytes(body.packet) == item.packet
    else:
        assert {key: body.getfieldval(key) for key in layer_fields(item)} == layer_fields(item)


@given(st.lists(any_record, max_size=4), routes(16, 1), st.tuples(*[st.integers(1, 2**32 - 1)] * 4))
def test_codecs_agree_on_segments(items, label, numbers):
    segment = Segment(7, label, *numbers, b"".join(map(records.encode_record, items)))
    fields = dict(zip(("session", "echo", "seq", "ack"), numbers, strict=True))
    link = DiscoLink(sender=7, label=label.bits, label_width=label.length, **fields)
    frame = FAST.encode_segment(segment)
    assert frame[14:] == bytes(link / DiscoRecords(records=list(map(as_layer, items))))
    assert FAST.decode(frame) == segment
    assert FAST.records(segment.payload) == items
    dissected = Ether(frame)[DiscoLink].payload
    assert len(dissected.records if items else dissected) == len(items)


@given(any_record, st.data())
def test_a_record_cut_short_or_padded_is_malformed(item, data):
    encoded = records.encode_record(item)
    bodies = [encoded[3:] + b"\0", encoded[3:-1], b""]
    body = data.draw(st.sampled_from([body for body in bodies if body != encoded[3:]]))
    for payload in (encoded[:-1], encoded[:1] + len(body).to_bytes(2, "big") + body):
        with pytest.raises(MalformedError):
            FAST.records(payload)


@given(st.lists(routes(9, 1), max_size=20))
def test_labels_read_back_in_order(labels):
    route = Route()
    for label in labels:
        route = route.then(label)
    route, cursor = Route.unpack(route.pack(), route.length), 0
    for label in labels:
        assert route.label_at(cursor, label.length) == label.bits
        cursor += label.length
    assert route.label_at(cursor, 1) is None


def test_label_width_is_logarithmic():
    assert [label_width(d) for d in (1, 2, 3, 4, 5, 256, 257)] == [1, 1, 2, 2, 3, 8, 9]
