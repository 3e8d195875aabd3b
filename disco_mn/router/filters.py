"""The classic BPF programs that choose which frames each of a port's sockets gets."""

from disco_mn.router.batches import FRAME_BUFFER
from disco_mn.wire.frames import ETHERNET_SIZE, Kind

Program = list[tuple[int, int, int, int]]
"""Each step is a code, the steps to skip if its test holds and if not, and a constant."""

_LOAD_LENGTH, _LOAD_WORD, _LOAD_BYTE, _MASK = 0x80, 0x20, 0x30, 0x54
_IF_EQUAL, _IF_ABOVE, _FINISH = 0x15, 0x25, 0x06
_PASS, _REFUSE = (_FINISH, 0, 0, FRAME_BUFFER), (_FINISH, 0, 0, 0)
_LOAD_KIND = [(_LOAD_BYTE, 0, 0, ETHERNET_SIZE), (_MASK, 0, 0, 15)]
_DST = ETHERNET_SIZE + 8


def of_class(control: bool) -> Program:
    """Pass only control frames, or only the rest. Runts count as data, and as malformed there."""
    return [
        (_LOAD_LENGTH, 0, 0, 0),
        (_IF_ABOVE, 0, 4, ETHERNET_SIZE),
        *_LOAD_KIND,
        (_IF_ABOVE, 1, 0, Kind.MESSAGE),
        *((_PASS, _REFUSE) if control else (_REFUSE, _PASS)),
    ]


def only_introductions() -> Program:
    is_message = [*_LOAD_KIND, (_IF_EQUAL, 1, 0, Kind.MESSAGE), _REFUSE]
    return [*is_message, *requiring(bytes(8), _DST), _PASS]


def requiring(data: bytes, at: int = 0) -> Program:
    """Make the start of a program, which refuses a frame unless it has these whole words there."""
    program: Program = []
    for offset in range(0, len(data), 4):
        word = int.from_bytes(data[offset : offset + 4], "big")
        program += [(_LOAD_WORD, 0, 0, at + offset), (_IF_EQUAL, 1, 0, word), _REFUSE]
    return program
