"""The classic BPF programs that choose which frames a packet socket gets."""

import socket
from collections.abc import Iterable
from ipaddress import IPv4Network

from disco_mn.router.batches import FRAME_BUFFER
from disco_mn.wire.frames import ETHERNET_SIZE, Kind

Program = list[tuple[int, int, int, int]]
"""Each step is a code, the steps to skip if its test holds and if not, and a constant."""

_LOAD_LENGTH, _LOAD_WORD, _LOAD_BYTE, _MASK = 0x80, 0x20, 0x30, 0x54
_IF_EQUAL, _IF_ABOVE, _FINISH = 0x15, 0x25, 0x06
_PASS, _REFUSE = (_FINISH, 0, 0, FRAME_BUFFER), (_FINISH, 0, 0, 0)
_LOAD_KIND = [(_LOAD_BYTE, 0, 0, ETHERNET_SIZE), (_MASK, 0, 0, 15)]
_DST, _IPV4_DST = ETHERNET_SIZE + 8, ETHERNET_SIZE + 16
_ETHERTYPE, _DIRECTION = 0xFFFF_F000, 0xFFFF_F004
"""Linux answers loads from these offsets with what it knows of the frame."""
_IPV4, _IPV6 = 0x0800, 0x86DD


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


def sent_except_to(networks: Iterable[IPv4Network]) -> Program:
    """Pass the IP packets that leave, except those for these IPv4 networks."""
    program = [
        *((_LOAD_WORD, 0, 0, _DIRECTION), (_IF_EQUAL, 1, 0, socket.PACKET_OUTGOING), _REFUSE),
        *((_LOAD_WORD, 0, 0, _ETHERTYPE), (_IF_EQUAL, 0, 1, _IPV6), _PASS),
        *((_IF_EQUAL, 1, 0, _IPV4), _REFUSE),
    ]
    for network in networks:
        program += [(_LOAD_WORD, 0, 0, _IPV4_DST), (_MASK, 0, 0, int(network.netmask))]
        program += [(_IF_EQUAL, 0, 1, int(network.network_address)), _REFUSE]
    return [*program, _PASS]


def requiring(data: bytes, at: int = 0) -> Program:
    """Make the start of a program, which refuses a frame unless it has these whole words there."""
    program: Program = []
    for offset in range(0, len(data), 4):
        word = int.from_bytes(data[offset : offset + 4], "big")
        program += [(_LOAD_WORD, 0, 0, at + offset), (_IF_EQUAL, 1, 0, word), _REFUSE]
    return program
