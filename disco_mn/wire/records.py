"""Control records: a type, a length and fields, declared once as a NamedTuple.

Fixed-size fields come first, then any routes and lists, each behind its own 16-bit count::

    @record(200)
    class Hello(NamedTuple):
        sender: Name
        heard: Names

The codec here, the Scapy layer, the text of ``decode`` and Wireshark's fields all follow from that.
"""

import struct
from collections.abc import Callable, Iterator
from enum import IntEnum
from functools import cache, lru_cache
from typing import Annotated, Any, Literal, NamedTuple, TypeVar, get_type_hints

from disco_mn.wire.frames import MOST_PADDING, MalformedError
from disco_mn.wire.labels import NO_ROUTE, ROUTES_REMEMBERED, Route, packed_size, unpack_route

Record = tuple[Any, ...]
_R = TypeVar("_R", bound=type)
_HEAD = struct.Struct("!BH")
_COUNT = struct.Struct("!H")
_OVERRUN = "a field runs past the end of its record"
_new: Callable[[Any, Record], Record] = tuple.__new__
RECORD_HEADER_SIZE = _HEAD.size
FIRST_FOREIGN = 128
"""Type codes from here up are for other packages."""

Shape = Literal["number", "list", "bytes", "route", "packet"]


class Shown(NamedTuple):
    """How tools show a field, as in ``role: Annotated[U8, Shown(names=Role)]``."""

    hex: bool = False
    flat_name: bool = False
    names: type[IntEnum] | None = None
    default: int = 0
    """In a Scapy layer."""


class Field(NamedTuple):
    """One field of a record: its name, how it is encoded and how it is shown."""

    name: str
    shape: Shape
    code: str
    """As in ``struct``, for a number or a list of them."""
    shown: Shown


class _Tail(NamedTuple):
    """A field of variable size. ``read`` takes data, offset and count; returns value and end."""

    shape: Shape
    code: str
    read: Callable[[bytes, int, int], tuple[Any, int]]
    write: Callable[[Any], bytes]
    empty: Any
    """The value whose count is zero. Most are, and so need no call."""


def _list_of(code: str) -> _Tail:
    size = struct.calcsize(f"!{code}")
    return _Tail(
        "list",
        code,
        lambda data, at, n: (struct.unpack_from(f"!{n}{code}", data, at), at + n * size),
        lambda items: struct.pack(f"!H{len(items)}{code}", len(items), *items),
        (),
    )


def _read_bytes(data: bytes, at: int, size: int) -> tuple[bytes, int]:
    return data[at : at + size], at + size


def _write_bytes(data: bytes) -> bytes:
    return _COUNT.pack(len(data)) + data


@lru_cache(ROUTES_REMEMBERED)
def _write_route(route: Route) -> bytes:
    return _COUNT.pack(route.length) + route.pack()


def _read_route(data: bytes, at: int, length: int) -> tuple[Route, int]:
    end = at + packed_size(length)
    return unpack_route(bytes(data[at:end]), length), end


U8 = Annotated[int, "B"]
U16 = Annotated[int, "H"]
U32 = Annotated[int, "I"]
U64 = Annotated[int, "Q"]
Name = Annotated[int, "Q", Shown(hex=True, flat_name=True)]
Names = Annotated[tuple[int, ...], _list_of("Q"), Shown(hex=True, flat_name=True)]
U32s = Annotated[tuple[int, ...], _list_of("I")]
U64s = Annotated[tuple[int, ...], _list_of("Q")]
Blob = Annotated[bytes, _Tail("bytes", "", _read_bytes, _write_bytes, b"")]
Message = Annotated[bytes, _Tail("packet", "", _read_bytes, _write_bytes, b"")]
"""A routed frame, less its Ethernet header."""
Labels = Annotated[Route, _Tail("route", "", _read_route, _write_route, NO_ROUTE)]


class _Layout(NamedTuple):
    code: int
    cls: Any
    fixed: struct.Struct
    fixed_fields: int
    tails: list[_Tail]
    no_counts: bytes
    """How a record ends if all its tails are empty, as they are in most."""
    empties: tuple[Any, ...]


_by_code: dict[int, _Layout] = {}
_by_class: dict[type, _Layout] = {}


def record(code: int) -> Callable[[_R], _R]:
    """Give a NamedTuple a type code and a codec. Codes from 128 up are for other packages."""

    def declare(cls: _R) -> _R:
        if not 0 <= code <= 255:
            raise TypeError(f"{cls.__name__}: pick a record type from {FIRST_FOREIGN} to 255")
        if code in _by_code and _by_code[code].cls.__name__ != cls.__name__:
            raise TypeError(f"record type {code} is {_by_code[code].cls.__name__}; pick another")
        # Resolved now, since a router's process may get the class without its module.
        cls.__annotations__ = hints = get_type_hints(cls, include_extras=True)
        if plain := [name for name, hint in hints.items() if not hasattr(hint, "__metadata__")]:
            raise TypeError(f"{cls.__name__}: give {plain[0]} a type with a size, such as U32")
        fields = [hint.__metadata__[0] for hint in hints.values()]
        fixed = [field for field in fields if isinstance(field, str)]
        if fields[: len(fixed)] != fixed:
            raise TypeError(f"{cls.__name__}: put the fixed-size fields first")
        packer, tails = struct.Struct("!" + "".join(fixed)), fields[len(fixed) :]
        empties = tuple(tail.empty for tail in tails)
        layout = _Layout(code, cls, packer, len(fixed), tails, bytes(2 * len(tails)), empties)
        _by_code[code] = _by_class[cls] = layout
        return cls

    return declare


@cache
def fields_of(cls: type) -> list[Field]:
    """A record's declaration, for tools that dissect it."""
    fields = []
    for name, hint in cls.__annotations__.items():
        how, last = hint.__metadata__[0], hint.__metadata__[-1]
        shape: Shape
        shape, code = ("number", how) if isinstance(how, str) else (how.shape, how.code)
        fields.append(Field(name, shape, code, last if isinstance(last, Shown) else Shown()))
    return fields


def record_types() -> dict[int, Any]:
    """Every declared record class, by type code."""
    return {code: layout.cls for code, layout in _by_code.items()}


def declare_records(types: dict[int, Any]) -> None:
    """Take over another process's :func:`record_types`."""
    for code, cls in types.items():
        if cls not in _by_class:
            record(code)(cls)


def encode_record(item: Record) -> bytes:
    code, _, fixed, count, tails, no_counts, empties = _by_class[type(item)]
    body = fixed.pack(*item[:count])
    if item[count:] == empties:
        return _HEAD.pack(code, len(body) + len(no_counts)) + body + no_counts
    for _, _, _, write, empty in tails:
        body += b"\0\0" if item[count] == empty else write(item[count])
        count += 1
    return _HEAD.pack(code, len(body)) + body


def split_records(payload: bytes) -> Iterator[bytes]:
    """Cut a payload into whole records, without looking inside them.

    Zeros at its end are left out, as a network card adds them to a frame of under 60 bytes.
    """
    at, end = 0, len(payload)
    while at < end:
        if not payload[at] and end <= MOST_PADDING and not any(payload[at:]):
            return
        if at + RECORD_HEADER_SIZE > end:
            raise MalformedError("ends inside a record's header")
        stop = at + RECORD_HEADER_SIZE + (payload[at + 1] << 8 | payload[at + 2])
        if stop > end:
            raise MalformedError("ends inside a record")
        yield payload[at:stop]
        at = stop


def decode_record(data: bytes) -> Record:
    """Parse one record, as cut by :func:`split_records`."""
    try:
        _, cls, fixed, _, tails, no_counts, empties = _by_code[data[0]]
        values = fixed.unpack_from(data, RECORD_HEADER_SIZE)
        at = RECORD_HEADER_SIZE + fixed.size
        if data[at:] == no_counts:
            return _new(cls, values + empties)
        for _, _, read, _, value in tails:
            count, at = data[at] << 8 | data[at + 1], at + 2
            if count:
                value, at = read(data, at, count)
            values += (value,)
    except KeyError:
        raise MalformedError(f"unknown record type {data[0]}") from None
    except (struct.error, IndexError, ValueError):
        raise MalformedError(_OVERRUN) from None
    if at != len(data):
        raise MalformedError(_OVERRUN if at > len(data) else "bytes left over in a record")
    return _new(cls, values)
