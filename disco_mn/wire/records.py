"""Control records: a type, a length and fields, declared once as a NamedTuple.

Fixed-size fields come first, then any routes and lists, each behind its own 16-bit count::

    @record(200)
    class Hello(NamedTuple):
        sender: Name
        heard: Names
"""

import struct
from collections.abc import Callable, Iterator
from typing import Annotated, Any, NamedTuple, TypeVar, get_type_hints

from disco_mn.wire.frames import MalformedError
from disco_mn.wire.labels import NO_ROUTE, Route, packed_size

Record = tuple[Any, ...]
_R = TypeVar("_R", bound=type)
_HEAD = struct.Struct("!BH")
_COUNT = struct.Struct("!H")
RECORD_HEADER_SIZE = _HEAD.size


class _Tail(NamedTuple):
    """A field of variable size. ``read`` takes data, offset and count; returns value and end."""

    read: Callable[[bytes, int, int], tuple[Any, int]]
    write: Callable[[Any], bytes]


def _list_of(code: str) -> _Tail:
    size = struct.calcsize(f"!{code}")
    return _Tail(
        lambda data, at, n: (struct.unpack_from(f"!{n}{code}", data, at), at + n * size),
        lambda items: struct.pack(f"!H{len(items)}{code}", len(items), *items),
    )


def _read_bytes(data: bytes, at: int, size: int) -> tuple[bytes, int]:
    if at + size > len(data):
        raise MalformedError("a field runs past the end of its record")
    return data[at : at + size], at + size


def _read_route(data: bytes, at: int, length: int) -> tuple[Route, int]:
    packed, end = _read_bytes(data, at, packed_size(length))
    return Route.unpack(packed, length) if length else NO_ROUTE, end


U8 = Annotated[int, "B"]
U16 = Annotated[int, "H"]
U32 = Annotated[int, "I"]
U64 = Annotated[int, "Q"]
Name = Annotated[int, "Q", "a flat name"]
Names = Annotated[tuple[int, ...], _list_of("Q")]
U32s = Annotated[tuple[int, ...], _list_of("I")]
U64s = Annotated[tuple[int, ...], _list_of("Q")]
Blob = Annotated[bytes, _Tail(_read_bytes, lambda data: _COUNT.pack(len(data)) + data)]
Labels = Annotated[Route, _Tail(_read_route, lambda r: _COUNT.pack(r.length) + r.pack())]


class _Layout(NamedTuple):
    code: int
    cls: Any
    fixed: struct.Struct
    fixed_fields: int
    tails: list[_Tail]


_by_code: dict[int, _Layout] = {}
_by_class: dict[type, _Layout] = {}


def record(code: int) -> Callable[[_R], _R]:
    """Give a NamedTuple a type code and a codec. Codes from 128 up are for other packages."""

    def declare(cls: _R) -> _R:
        if code in _by_code and _by_code[code].cls.__name__ != cls.__name__:
            raise TypeError(f"record type {code} is {_by_code[code].cls.__name__}; pick another")
        fields = [h.__metadata__[0] for h in get_type_hints(cls, include_extras=True).values()]
        fixed = [field for field in fields if isinstance(field, str)]
        if fields[: len(fixed)] != fixed:
            raise TypeError(f"{cls.__name__}: put the fixed-size fields first")
        packer = struct.Struct("!" + "".join(fixed))
        layout = _Layout(code, cls, packer, len(fixed), fields[len(fixed) :])
        _by_code[code] = _by_class[cls] = layout
        return cls

    return declare


def record_types() -> dict[int, Any]:
    """Every declared record class, by type code."""
    return {code: layout.cls for code, layout in _by_code.items()}


def declare_records(types: dict[int, Any]) -> None:
    """Take over another process's :func:`record_types`."""
    for code, cls in types.items():
        if cls not in _by_class:
            record(code)(cls)


def encode_record(item: Record) -> bytes:
    code, _, fixed, count, tails = _by_class[type(item)]
    body = fixed.pack(*item[:count])
    for tail, value in zip(tails, item[count:], strict=True):
        body += tail.write(value)
    return _HEAD.pack(code, len(body)) + body


def split_records(payload: bytes) -> Iterator[bytes]:
    """Cut a payload into whole records, without looking inside them."""
    at, end = 0, len(payload)
    while at < end:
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
        _, cls, fixed, _, tails = _by_code[data[0]]
        values = list(fixed.unpack_from(data, RECORD_HEADER_SIZE))
        at = RECORD_HEADER_SIZE + fixed.size
        for tail in tails:
            value, at = tail.read(data, at + _COUNT.size, _COUNT.unpack_from(data, at)[0])
            values.append(value)
    except KeyError:
        raise MalformedError(f"unknown record type {data[0]}") from None
    except struct.error:
        raise MalformedError("a field runs past the end of its record") from None
    if at != len(data):
        raise MalformedError("bytes left over in a record")
    item: Record = cls._make(values)
    return item
