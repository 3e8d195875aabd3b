"""Finding the routers on a link that nobody has described, and whether we can work with them.

Each router broadcasts its name and its settings, and lists those that it has heard. As in OSPF,
two are neighbours only once each is on the other's list. As in IS-IS, the frame is padded to the
link's full size until that has been seen to arrive. On a radio or a hub, a router may hear several
others, which need not hear each other.
"""

import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from disco_mn.protocols.shared.context import BATCH, Context
from disco_mn.wire.codec import Codec
from disco_mn.wire.frames import ETHERNET_SIZE, MAX_OVERHEAD, Kind, MalformedError, Packet
from disco_mn.wire.names import NOBODY, router_name
from disco_mn.wire.records import U64, Blob, Names, encode_record, record

PERIOD, LIFETIME = 2.0, 10.0
MAX_NEIGHBOURS = 48
"""So many fit in one frame's lists."""

PADDED_TRIES = 4
_DST = slice(ETHERNET_SIZE + 8, ETHERNET_SIZE + 16)


@record(42)
class Introduction(NamedTuple):
    """What a router says of itself on a link. ``terms`` is the JSON of what must be equal."""

    boot: U64
    text: Blob
    terms: Blob
    heard: Names
    heard_padded: Names
    padding: Blob


@dataclass
class _Heard:
    introduction: Introduction
    when: float
    objection: str
    mutual: bool = False
    padded: bool = False
    """Whether a padded frame of theirs has arrived."""
    tries: int = 0
    """Our padded frames that they have yet to confirm."""


def is_introduction(frame: bytes) -> bool:
    """Say whether a frame is a message for nobody, as only an introduction is."""
    return frame[_DST] == bytes(8) and frame[ETHERNET_SIZE] & 15 == Kind.MESSAGE


class Introductions:
    """The routers that are heard on one link. It has no I/O."""

    def __init__(
        self,
        context: Context,
        boot: int,
        terms: Mapping[str, object],
        mtu: int,
        transmit: Callable[[bytes], None],
        on_change: Callable[[], None],
    ) -> None:
        """``mtu`` is what the link must carry. ``on_change`` comes before any answer is sent."""
        self._context, self._boot, self._mtu = context, boot, mtu
        self._terms = json.dumps(terms, default=str, separators=(",", ":")).encode()
        self._transmit, self._on_change = transmit, on_change
        self._codec = Codec(context.me)
        self._heard: dict[int, _Heard] = {}
        self._reply = context.timer(self._introduce)
        self._periodic = context.timer(self._tick)
        self._periodic.restart(0)

    def neighbours(self) -> list[int]:
        """Return the names of those that we can work with, and that have heard us."""
        return [name for name, one in self._heard.items() if one.mutual and not one.objection]

    def is_shared(self) -> bool:
        """Say whether frames on this link may reach, or come from, a third router."""
        lists = [self._heard, *(one.introduction.heard for one in self._heard.values())]
        return max(map(len, lists)) > 1

    def names(self) -> list[str]:
        return [_text(one.introduction) for one in self._heard.values()]

    def problems(self) -> list[str]:
        found = [one.objection for one in self._heard.values() if one.objection]
        return found + [
            f"frames of {self._mtu:,} bytes do not reach {_text(one.introduction)}, so hosts' "
            f"largest packets are lost; give all that lies between that MTU, or give every "
            f"router --mtu with {MAX_OVERHEAD} less than the links carry"
            for one in self._heard.values()
            if one.tries > PADDED_TRIES
        ]

    def greet(self) -> None:
        self._reply.throttle(BATCH)

    def receive(self, frame: bytes) -> None:
        try:
            self._take(self._read(frame))
        except MalformedError:
            self._context.counters["drop.malformed"] += 1

    def close(self) -> None:
        self._reply.close()
        self._periodic.close()

    def _read(self, frame: bytes) -> Introduction:
        packet = self._codec.decode(frame)
        match self._codec.records(packet.payload) if isinstance(packet, Packet) else []:
            case [Introduction() as introduction]:
                return introduction
        raise MalformedError("a message for nobody that is no introduction")

    def _take(self, theirs: Introduction) -> None:
        name, me = router_name(_text(theirs)), self._context.me
        one = self._heard.get(name)
        if theirs.boot == self._boot or (not one and len(self._heard) >= MAX_NEIGHBOURS):
            return
        before = self.neighbours(), self.is_shared(), self.problems()
        if not one or one.introduction.boot != theirs.boot:
            one = self._heard[name] = _Heard(theirs, 0, self._objection(theirs))
            self.greet()
        if (me in theirs.heard and not one.mutual) or (theirs.padding and not one.padded):
            self.greet()
        one.introduction, one.when = theirs._replace(padding=b""), self._context.clock.now
        one.mutual |= me in theirs.heard
        one.padded |= bool(theirs.padding)
        if me in theirs.heard_padded:
            one.tries = 0
        if before != (self.neighbours(), self.is_shared(), self.problems()):
            self._on_change()

    def _objection(self, theirs: Introduction) -> str:
        if _text(theirs) == self._context.name:
            return f"a neighbour is also named {self._context.name}, so is not used; rename one"
        try:
            ours, there = json.loads(self._terms), dict(json.loads(theirs.terms))
        except (ValueError, TypeError, RecursionError):
            raise MalformedError("an introduction's terms are not a JSON object") from None
        differing = [key for key in ours | there if ours.get(key) != there.get(key)]
        told = ", ".join(
            f"{key} is {_shown(there, key)} there and {_shown(ours, key)} here"
            for key in (["protocol"] if "protocol" in differing else differing)
        )
        return told and f"the neighbour {_text(theirs)} is not used: {told}; give both the same"

    def _tick(self) -> None:
        self._periodic.restart(PERIOD)
        oldest = self._context.clock.now - LIFETIME
        self._heard = {name: one for name, one in self._heard.items() if one.when > oldest}
        for one in self._unconfirmed():
            one.tries += 1
        self._on_change()
        self._introduce()

    def _unconfirmed(self) -> list[_Heard]:
        usable = (self._heard[name] for name in self.neighbours())
        return [one for one in usable if self._context.me not in one.introduction.heard_padded]

    def _introduce(self) -> None:
        padded = tuple(name for name, one in self._heard.items() if one.padded)
        text = self._context.name.encode()
        ours = Introduction(self._boot, text, self._terms, tuple(self._heard), padded, b"")
        self._transmit(plain := self._frame(ours))
        if self._unconfirmed():
            padding = bytes(max(ETHERNET_SIZE + self._mtu - len(plain), 1))
            self._transmit(self._frame(ours._replace(padding=padding)))

    def _frame(self, introduction: Introduction) -> bytes:
        payload = encode_record(introduction)
        return self._codec.encode(Packet(Kind.MESSAGE, NOBODY, self._context.me, payload, 1))


def _text(introduction: Introduction) -> str:
    return introduction.text.decode(errors="replace")


def _shown(terms: Mapping[str, Any], key: str) -> str:
    return json.dumps(terms[key]) if key in terms else "unknown"
