"""An interface's offloads and carrier. Each call takes a socket in the interface's namespace."""

import fcntl
import re
import socket
import struct
from array import array

_SIOCETHTOOL, _IFREQ_SIZE = 0x8946, 40
_OFFLOADS = {"checksum": 0x16, "tso": 0x1E, "gso": 0x23, "gro": 0x2B}
"""The command that reads each. The next number sets it."""

_GET_LINK, _GET_STRINGS, _COUNT_STRINGS, _SET_FEATURES = 0x0A, 0x1B, 0x37, 0x3B
_FEATURE_NAMES, _NAME_SIZE = 4, 32
_UNUSUAL = re.compile(rb"tx-(?!tcp|generic).*-segmentation|tx-gso-list|tx-checksum-sctp")


def has_carrier(sock: socket.socket, interface: str) -> bool:
    """Ask the driver, since the interface's own flags may be up to a second behind."""
    return any(_ask(sock, interface, _GET_LINK, bytes(4)))


def offloads(sock: socket.socket, interface: str) -> list[str]:
    """Those that are on."""
    return [name for name, get in _OFFLOADS.items() if any(_ask(sock, interface, get, bytes(4)))]


def set_offload(sock: socket.socket, interface: str, name: str, on: bool) -> None:
    """Segmentation offload depends on checksum offload, so the kernel switches it too."""
    _ask(sock, interface, _OFFLOADS[name] + 1, struct.pack("I", on))


def disable_offloads(sock: socket.socket, interface: str, generic: bool = False) -> bool:
    """Make an interface send finished frames. Returns whether it did not before.

    With the ``generic`` offloads off too, libpcap sizes its buffers by the MTU, not for 64 kB.
    """
    found = offloads(sock, interface)
    for name in found:
        if name == "checksum" or (generic and name in ("gso", "gro")):
            set_offload(sock, interface, name, False)
    return "checksum" in found


def limit_offloads(sock: socket.socket, interface: str) -> None:
    """Leave on only what a router can finish: Internet checksums, and the segments of plain TCP."""
    counted = _ask(sock, interface, _COUNT_STRINGS, struct.pack("=4xQ4x", 1 << _FEATURE_NAMES))
    [count] = struct.unpack("=12xI", counted)
    request = struct.pack(f"II{count * _NAME_SIZE}x", _FEATURE_NAMES, count)
    names = struct.iter_unpack(f"{_NAME_SIZE}s", _ask(sock, interface, _GET_STRINGS, request)[8:])
    mask = sum(1 << bit for bit, (name,) in enumerate(names) if _UNUSUAL.match(name))
    blocks = [struct.pack("I4x", mask >> at & 0xFFFF_FFFF) for at in range(0, count, 32)]
    _ask(sock, interface, _SET_FEATURES, struct.pack("I", len(blocks)) + b"".join(blocks))


def _ask(sock: socket.socket, interface: str, command: int, body: bytes) -> bytes:
    """Returns the body as the kernel left it."""
    value = array("B", struct.pack("I", command) + body)
    request = struct.pack("16sP", interface.encode(), value.buffer_info()[0])
    fcntl.ioctl(sock, _SIOCETHTOOL, request.ljust(_IFREQ_SIZE, b"\0"))
    return value[4:].tobytes()
