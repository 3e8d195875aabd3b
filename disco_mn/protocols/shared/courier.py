"""Reliable delivery of records to distant routers, where the paper uses TCP.

Each peer gets a channel while there is something to send. What is posted between two rounds
coalesces into one parcel.

A parcel first goes as a frame of its own, which a datapath can pass on without waking its router.
If that is lost, or links are seen to lose frames, it goes in Relay records, where each link repairs
its own losses: from end to end alone, little gets through a long and lossy path.
"""

import math
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from functools import partial
from itertools import takewhile
from typing import Any, NamedTuple, TypeVar

from disco_mn.protocols.shared.address import NO_ADDRESS, Address
from disco_mn.protocols.shared.channel import WINDOW, Channel, Inbox, Medium, RoundTrip
from disco_mn.protocols.shared.clock import Timer
from disco_mn.protocols.shared.context import Context
from disco_mn.protocols.shared.links import Links
from disco_mn.wire.frames import MESSAGE_PAYLOAD, Packet
from disco_mn.wire.labels import MAX_ROUTE_BITS, Route
from disco_mn.wire.records import (
    U8,
    U64,
    Labels,
    Name,
    Record,
    decode_record,
    encode_record,
    record,
    split_records,
)

ATTEMPTS = 8
FIRST_WAIT, LAST_WAIT = 0.4, 2.0
LEAST_GAP, GAP_A_HOP = 0.025, 0.002
"""Seconds between parcels to a peer, so that they go full; more for each hop across the network."""

RIDING = 3
"""The most receipts that go with a parcel."""

LONGEST_TRIP = 600.0
MAX_PEERS = 4096
_R = TypeVar("_R", bound=Record)


@record(16)
class Parcel(NamedTuple):
    """The first record of a message that must be acknowledged, with the address to answer to."""

    serial: U64
    """The sender's stamp for this copy. The receipt brings it back, and so times the round trip."""
    landmark: Name
    route: Labels


@record(36)
class Sequence(NamedTuple):
    """A record that numbers a Parcel, unless that is the only one under way.

    A channel numbers its parcels from a stamp, so the numbers only rise.
    """

    seq: U64
    behind: U8
    """How far back the oldest parcel is that still lacks its receipt."""


@record(17)
class Receipt(NamedTuple):
    """A record that acknowledges a Parcel."""

    serial: U64


@record(26)
class Stale(NamedTuple):
    """A record that tells a source that its way to ``name`` has broken."""

    name: Name


_HEAD = (*[Receipt(0)] * RIDING, Parcel(0, 0, Route(0, MAX_ROUTE_BITS)), Sequence(0, 0))
_ROOM = MESSAGE_PAYLOAD - sum(len(encode_record(item)) for item in _HEAD)


@dataclass(slots=True)
class _Peer:
    """What is remembered between shipments."""

    address: Address = NO_ADDRESS
    inbox: Inbox[list[Record]] = field(default_factory=Inbox)
    round_trip: RoundTrip = field(default_factory=RoundTrip)


@dataclass(slots=True)
class _Shipment:
    channel: Channel
    timer: Timer
    address: Address = NO_ADDRESS
    awaited: set[type] = field(default_factory=set)
    """The kinds of record that make this router count as unconverged until they arrive."""
    excused: set[type] = field(default_factory=set)
    """Those that would, but for the doubt that the peer is still there."""
    awaited_until: float = 0
    """The sequence number after the last of those; infinite while some have yet to leave."""
    copies: dict[int, int] = field(default_factory=dict)
    """The sequence number of each serial that may yet be acknowledged."""
    relayed: bool = False
    receipts: list[Receipt] = field(default_factory=list)
    """Owed to the peer. They wait for the parcel that is about to leave."""

    def take_receipts(self) -> bytes:
        receipts, self.receipts = self.receipts, []
        return b"".join(map(encode_record, receipts))


class Courier:
    """Delivers records reliably to routers that are not neighbours."""

    def __init__(
        self, context: Context, links: Links, emit: Callable[[int, Address, bytes, bool], None]
    ) -> None:
        """``emit`` routes a payload to a router: by the address if it is usable, else by name.

        Its last argument says whether to relay it.
        """
        self.address = NO_ADDRESS
        """Where receipts should be sent."""
        self.on_failure: list[Callable[[int], None]] = []
        """Told of a peer that never answered. What was posted to it is gone."""
        self._context = context
        self._links = links
        self._emit = emit
        self._medium = Medium(_ROOM, FIRST_WAIT, LAST_WAIT, links.crossing)
        self._handlers: dict[type, Callable[[int, Any], None]] = {}
        self._shipments: dict[int, _Shipment] = {}
        self._peers: dict[int, _Peer] = {}

    def handle(self, kind: type[_R], handler: Callable[[int, _R], None]) -> None:
        """Have ``handler`` called with the sender and each record of this kind."""
        self._handlers[kind] = handler

    def post(
        self,
        peer: int,
        key: Hashable,
        item: Record,
        address: Address = NO_ADDRESS,
        *,
        routine: bool = False,
    ) -> None:
        """Queue a record. A ``routine`` one renews soft state, and is no sign of change."""
        shipment = self._shipments.get(peer) or self._begin(peer)
        if address.usable:
            shipment.address = address
        shipment.channel.outbox[type(item), key] = encode_record(item)
        self._context.counters["updates_sent"] += 1
        if not routine:
            shipment.awaited.add(type(item))
            shipment.awaited_until = math.inf
            self._context.activity += 1
        if not shipment.timer.armed:
            shipment.timer.restart(self._links.pace())

    def recall(self, peer: int, kind: type, key: Hashable) -> None:
        """Take back a record that has not left yet."""
        if shipment := self._shipments.get(peer):
            shipment.channel.outbox.pop((kind, key), None)

    def excuse(self, peer: int, *kinds: type) -> None:
        """Keep sending these kinds to ``peer``, but do not wait for them: it may well be dead."""
        if shipment := self._shipments.get(peer):
            shipment.excused |= shipment.awaited.intersection(kinds)
            shipment.awaited.difference_update(kinds)

    def expect(self, peer: int) -> None:
        """Wait again for all that was excused, since ``peer`` has turned out to be there."""
        if shipment := self._shipments.get(peer):
            shipment.awaited |= shipment.excused

    def pending(self) -> list[str]:
        return [f"a receipt from {p:016x}" for p, s in self._shipments.items() if s.awaited]

    def take(self, packet: Packet, items: list[Record]) -> bool:
        """Handle a message for this router. False if it is neither a parcel nor a receipt."""
        receipts = list(takewhile(lambda item: isinstance(item, Receipt), items))
        for (serial,) in receipts:
            self._on_receipt(packet.src, serial)
        match items[len(receipts) :]:
            case []:
                return bool(receipts)
            case [Parcel() as parcel, Sequence() as place, *content] if place.behind < WINDOW:
                self._on_parcel(packet, parcel, place, content)
            case [Parcel() as parcel, *content]:
                self._on_parcel(packet, parcel, Sequence(parcel.serial, 0), content)
            case _:
                return False
        return True

    def _peer(self, name: int) -> _Peer:
        peer = self._peers.pop(name) if name in self._peers else _Peer()
        self._peers[name] = peer
        if len(self._peers) > MAX_PEERS:
            del self._peers[next(iter(self._peers))]
        return peer

    # Receiving.

    def _on_parcel(
        self, packet: Packet, parcel: Parcel, place: Sequence, items: list[Record]
    ) -> None:
        sender, peer = packet.src, self._peer(packet.src)
        peer.address = Address(parcel.landmark, parcel.route)
        receipt, shipment = Receipt(parcel.serial), self._shipments.get(sender)
        if shipment:
            shipment.address = peer.address
            shipment.relayed |= packet.relayed
        if shipment and shipment.timer.armed and len(shipment.receipts) < RIDING:
            shipment.receipts.append(receipt)
        else:
            self._emit(sender, peer.address, encode_record(receipt), packet.relayed)
        peer.inbox.skip_to(place.seq - place.behind)
        for content in peer.inbox.accept(place.seq, items):
            self._open(sender, content)

    def _open(self, sender: int, items: list[Record]) -> None:
        for item in items:
            if handler := self._handlers.get(type(item)):
                handler(sender, item)
            else:
                self._context.counters["drop.unexpected-record"] += 1

    # Sending.

    def _begin(self, name: int) -> _Shipment:
        context, peer, send = self._context, self._peer(name), partial(self._send, name)
        channel = Channel(context, self._medium, peer.round_trip, send)
        timer = context.timer(partial(self._ship, name))
        shipment = self._shipments[name] = _Shipment(channel, timer, peer.address)
        return shipment

    def _end(self, peer: int) -> _Shipment:
        shipment = self._shipments.pop(peer)
        shipment.channel.close()
        shipment.timer.close()
        return shipment

    def _ship(self, peer: int) -> None:
        shipment = self._shipments[peer]
        channel = shipment.channel
        if peer == self._context.me:
            payload = b"".join(self._end(peer).channel.outbox.values())
            self._open(peer, [decode_record(data) for data in split_records(payload)])
            return
        if not channel.in_flight:
            channel.next_seq = max(channel.next_seq, self._context.stamp())
        sent = channel.next_seq
        if not channel.timeouts:
            channel.flush()
        if channel.next_seq > sent:
            shipment.timer.restart(self._gap(channel))
        if not channel.waiting:
            shipment.awaited_until = min(shipment.awaited_until, channel.next_seq)
        if shipment.receipts:
            self._emit(peer, shipment.address, shipment.take_receipts(), shipment.relayed)
        if not (channel.waiting or channel.in_flight):
            self._end(peer)

    def _gap(self, channel: Channel) -> float:
        load = channel.round_trip.load(self._context.clock.now)
        return max(LEAST_GAP, self._links.pace(), GAP_A_HOP * self._links.farthest, load / 4)

    def _send(self, peer: int, seq: int, payload: bytes) -> None:
        shipment = self._shipments[peer]
        channel = shipment.channel
        if channel.timeouts >= ATTEMPTS:
            self._end(peer)
            self._context.log(f"no answer from {peer:016x}")
            for listener in self.on_failure:
                listener(peer)
            return
        shipment.relayed |= self._links.lossy() or seq in shipment.copies.values()
        # With no copy under way, the number is a stamp that has only just been taken.
        serial = self._context.stamp() if shipment.copies else seq
        shipment.copies[serial] = seq
        label = encode_record(Parcel(serial, *self.address))
        if (place := Sequence(seq, seq - channel.oldest)) != (serial, 0):
            label += encode_record(place)
        # The address may be why the last attempt failed, so every other one goes by name.
        address = NO_ADDRESS if channel.timeouts % 2 else shipment.address
        self._emit(peer, address, shipment.take_receipts() + label + payload, shipment.relayed)

    def _on_receipt(self, sender: int, serial: int) -> None:
        now = self._context.clock.now
        sent = min(serial / 1e6, now)
        shipment = self._shipments.get(sender)
        if not shipment or serial not in shipment.copies:
            # We had given up too soon, and now know how long to wait.
            if sender in self._peers and sent > now - LONGEST_TRIP:
                self._peers[sender].round_trip.add(now - sent, now)
            return
        channel = shipment.channel
        channel.acknowledge([shipment.copies[serial]], sent)
        shipment.copies = {k: seq for k, seq in shipment.copies.items() if seq in channel.in_flight}
        if channel.oldest >= shipment.awaited_until:
            shipment.awaited.clear()
            shipment.excused.clear()
        shipment.timer.throttle(0)
