"""Writing pcapng, and reading pcap and pcapng.

Scapy's readers end quietly where a file is cut short and do not keep the section's comments,
so we cannot use them to say where a capture stops or whose names it holds.
"""

import json
import mmap
import struct
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import msgspec

from disco_mn.errors import InputError, printable
from disco_mn.wire.names import router_name, usual_routers

NAMES_COMMENT = b"disco-mn names 1: "
"""Starts a comment that holds a JSON list of router names, for ``decode``."""

ID_COMMENT = "disco-mn id 1: "
"""Starts one that holds a router's id in hexadecimal, a space and its name, for Wireshark."""

NOTE_COMMENT = b"disco-mn drops 1: "
"""Starts a comment of a statistics block that holds a ``RouterNote``, as a JSON list."""

_SECTION, _INTERFACE, _OLD_PACKET, _SIMPLE_PACKET, _PACKET = 0x0A0D0D0A, 1, 2, 3, 6
_STATISTICS, _DROPS_PER_COMMENT = 5, 256
_PACKET_HEADS = {_PACKET: "5I", _OLD_PACKET: "H2x4I"}
_BYTE_ORDER = 0x1A2B3C4D
_COMMENT, _INTERFACE_NAME, _RESOLUTION, _TIME_OFFSET = 1, 2, 9, 14
_ETHERNET = 1
_PCAP_TICKS = {0xA1B2C3D4: 10**6, 0xA1B23C4D: 10**9}
_NAMES_PER_COMMENT = 16
_READ_WHOLE = 1 << 24


def _padded(data: bytes) -> bytes:
    return data + bytes(-len(data) % 4)


def _block(kind: int, body: bytes, options: Iterable[tuple[int, bytes]] = ()) -> bytes:
    if packed := b"".join(struct.pack("<HH", code, len(v)) + _padded(v) for code, v in options):
        body += packed + bytes(4)
    size = struct.pack("<I", len(body) + 12)
    return struct.pack("<I", kind) + size + body + size


def file_header(link: str, routers: list[str]) -> bytes:
    """The start of a pcapng file with one interface, which counts nanoseconds."""
    comments = [
        NAMES_COMMENT + json.dumps(routers[at : at + _NAMES_PER_COMMENT]).encode()
        for at in range(0, len(routers), _NAMES_PER_COMMENT)
    ]
    comments += [
        f"{ID_COMMENT}{router_name(router):016x} {printable(router, newlines=False)}\n".encode()
        for router in routers
        if router not in usual_routers()
    ]
    options = [(_COMMENT, comment) for comment in comments if len(comment) < 1 << 16]
    section = _block(_SECTION, struct.pack("<IHHq", _BYTE_ORDER, 1, 0, -1), options)
    options = [(_INTERFACE_NAME, link.encode()), (_RESOLUTION, b"\x09")]
    return section + _block(_INTERFACE, struct.pack("<HHI", _ETHERNET, 0, 0), options)


def packet_block(nanoseconds: int, frame: bytes, comment: str = "") -> bytes:
    head = struct.pack("<5I", 0, *divmod(nanoseconds, 1 << 32), len(frame), len(frame))
    return _block(_PACKET, head + _padded(frame), [(_COMMENT, comment.encode())] * bool(comment))


class RouterNote(NamedTuple):
    """A router's account of the time for which it ran under a capture. Times are nanoseconds."""

    router: str
    switch: str
    delay: int
    """The longest that it holds a frame back after the capture has seen it."""
    start: int
    end: int
    drops: tuple[tuple[int, str], ...]
    """When each of its drop counters rose."""


def note_block(note: RouterNote) -> bytes:
    """Write a note as a block of interface statistics, which other readers pass over."""
    starts = range(0, len(note.drops) or 1, _DROPS_PER_COMMENT)
    parts = (note._replace(drops=note.drops[at : at + _DROPS_PER_COMMENT]) for at in starts)
    comments = [NOTE_COMMENT + json.dumps(part).encode() for part in parts]
    head = struct.pack("<3I", 0, *divmod(note.end, 1 << 32))
    return b"".join(
        _block(_STATISTICS, head, [(_COMMENT, c)]) for c in comments if len(c) < 1 << 16
    )


class Captured(NamedTuple):
    """One frame of a capture file, with its time and its link."""

    nanoseconds: int
    link: str
    data: bytes


class _Interface(NamedTuple):
    link: str
    ticks: int
    """In a second."""
    offset: int
    """Seconds to add to its times."""
    snap_length: int


class CaptureFile:
    """A pcap or pcapng file that is being read.

    Iterating yields every whole frame. Afterwards ``damage`` says why it stopped early.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self.routers: list[str] = []
        """Complete once the first frame has been read."""
        self.notes: list[RouterNote] = []
        """Complete once the last frame has been read."""
        self.damage: str | None = None
        self._at = 0
        try:
            with path.open("rb") as file:
                large = path.stat().st_size > _READ_WHOLE
                self._data = (
                    mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) if large else file.read()
                )
        except OSError as error:
            raise InputError(f"cannot read {path}: {error.strerror}") from None
        magic = self._data[:4]
        self._magics = {"<": int.from_bytes(magic, "little"), ">": int.from_bytes(magic, "big")}
        if not {_SECTION, *_PCAP_TICKS} & set(self._magics.values()):
            raise InputError(f"{path} is not a pcap or pcapng file; if it is compressed, unpack it")

    def __iter__(self) -> Iterator[Captured]:
        frames = self._at = 0
        self.routers, self.notes = [], []
        try:
            for frame in self._pcapng() if self._magics["<"] == _SECTION else self._pcap():
                frames += 1
                yield frame
        except (struct.error, IndexError, EOFError):
            self.damage = (
                f"{self.path} is cut short or damaged at byte {self._at:,}, "
                f"after {frames:,} whole frames"
            )

    def _slice(self, start: int, size: int) -> bytes:
        if size < 0 or start + size > len(self._data):
            raise EOFError
        return self._data[start : start + size]

    def _require_ethernet(self, link_type: int) -> None:
        if link_type != _ETHERNET:
            raise InputError(f"{self.path} is not Ethernet; capture on one interface, not on 'any'")

    def _pcap(self) -> Iterator[Captured]:
        order, magic = next(item for item in self._magics.items() if item[1] in _PCAP_TICKS)
        self._require_ethernet(struct.unpack(order + "I", self._slice(20, 4))[0] & 0xFFFF)
        self._at = 24
        while self._at < len(self._data):
            seconds, ticks, size, _ = struct.unpack(order + "4I", self._slice(self._at, 16))
            when = seconds * 10**9 + ticks * 10**9 // _PCAP_TICKS[magic]
            yield Captured(when, self.path.stem, self._slice(self._at + 16, size))
            self._at += 16 + size

    def _pcapng(self) -> Iterator[Captured]:
        order, when = "<", 0
        interfaces: list[_Interface] = []
        while self._at < len(self._data):
            if self._slice(self._at, 4) == _SECTION.to_bytes(4, "big"):
                order = (
                    ">" if self._slice(self._at + 8, 4) == _BYTE_ORDER.to_bytes(4, "big") else "<"
                )
            kind, size = struct.unpack(order + "II", self._slice(self._at, 8))
            body = self._slice(self._at + 8, size - 12)
            if struct.unpack(order + "I", self._slice(self._at + size - 4, 4))[0] != size:
                raise EOFError
            if kind == _SECTION:
                interfaces = []
                self._learn_names(_options(body[16:], order))
            elif kind == _INTERFACE:
                interfaces.append(self._interface(body, order))
            elif kind == _STATISTICS:
                self._learn_notes(_options(body[12:], order))
            elif kind in _PACKET_HEADS:
                number, high, low, length, _ = struct.unpack_from(order + _PACKET_HEADS[kind], body)
                link, ticks, offset, _ = interfaces[number]
                when = (high << 32 | low) * 10**9 // ticks + offset * 10**9
                yield Captured(when, link, _whole(body[20:], length))
            elif kind == _SIMPLE_PACKET:  # It has no time, so it gets that of the frame before.
                [length], (link, _, _, snap) = struct.unpack_from(order + "I", body), interfaces[0]
                yield Captured(when, link, _whole(body[4:], min(length, snap or length)))
            self._at += size

    def _interface(self, body: bytes, order: str) -> _Interface:
        link_type, snap_length = struct.unpack_from(order + "H2xI", body)
        self._require_ethernet(link_type)
        options = dict(_options(body[8:], order))
        exponent = options.get(_RESOLUTION, b"\x06")[0]
        ticks = 2 ** (exponent & 127) if exponent & 128 else 10**exponent
        [offset] = struct.unpack(order + "q", options.get(_TIME_OFFSET, bytes(8)))
        name = options.get(_INTERFACE_NAME, b"").decode(errors="replace")
        return _Interface(name or self.path.stem, ticks, offset, snap_length)

    def _learn_notes(self, options: Iterable[tuple[int, bytes]]) -> None:
        for code, value in options:
            if code == _COMMENT and value.startswith(NOTE_COMMENT):
                with suppress(ValueError, RecursionError, msgspec.MsgspecError):
                    parsed = json.loads(value.removeprefix(NOTE_COMMENT))
                    self.notes.append(msgspec.convert(parsed, RouterNote))

    def _learn_names(self, options: Iterable[tuple[int, bytes]]) -> None:
        # Tools that merge files may join their comments into one.
        for line in b"\n".join(value for code, value in options if code == _COMMENT).splitlines():
            with suppress(ValueError, TypeError, RecursionError):
                self.routers += [
                    name
                    for name in json.loads(line.partition(NAMES_COMMENT)[2])
                    if isinstance(name, str)
                ]


def _whole(data: bytes, length: int) -> bytes:
    if length > len(data):
        raise EOFError
    return data[:length]


def _options(data: bytes, order: str) -> Iterator[tuple[int, bytes]]:
    at = 0
    while at + 4 <= len(data):
        code, size = struct.unpack_from(order + "HH", data, at)
        yield code, data[at + 4 : at + 4 + size]
        at += 4 + size + -size % 4
