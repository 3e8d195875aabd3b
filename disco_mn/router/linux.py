"""The few Linux calls that the standard library lacks in some versions or builds, or in all."""

import ctypes
import errno
import fcntl
import os
import resource
import signal
import socket
import struct
from array import array
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

_libc = ctypes.CDLL(None, use_errno=True)
_CLONE_NEWNS, _CLONE_NEWUSER, _CLONE_NEWNET = 0x20000, 0x10000000, 0x40000000
_PR_SET_PDEATHSIG, _PR_SET_NAME = 1, 15
_SIOCGIFFLAGS, _SIOCSIFFLAGS, _IFF_UP = 0x8913, 0x8914, 1
_SIOCGIFADDR, _SIOCGIFINDEX = 0x8915, 0x8933
_SIOCSARP, _ARPHRD_ETHER, _ATF_PERM = 0x8955, 1, 4
_SO_ATTACH_FILTER = 26
_IFREQ_SIZE = 40
_PIDFD_SEND_SIGNAL, _PIDFD_OPEN = 424, 434
"""System calls, with the same numbers on x86 and ARM."""


def _check(failed: int) -> None:
    if failed:
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))


def enter_namespace(pid: int, kind: str = "net") -> None:
    """Move this thread into a namespace of a process."""
    with Path(f"/proc/{pid}/ns/{kind}").open("rb") as namespace:
        _check(_libc.setns(namespace.fileno(), 0))


def open_namespace(pid: int) -> int:
    """Return a descriptor for a process's network namespace, which keeps that in being."""
    return os.open(f"/proc/{pid}/ns/net", os.O_RDONLY | os.O_CLOEXEC)


def set_namespace(descriptor: int) -> None:
    _check(_libc.setns(descriptor, _CLONE_NEWNET))


def raise_file_limit() -> None:
    most = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))


def namespace_of(pid: int) -> int:
    """Return the number that tells a process's network namespace from all others."""
    return Path(f"/proc/{pid}/ns/net").stat().st_ino


def shares_namespace(pid: int, kind: str) -> bool:
    return Path(f"/proc/{pid}/ns/{kind}").samefile(f"/proc/thread-self/ns/{kind}")


def leave_namespaces() -> None:
    """Move this process into new namespaces for users, for mounts and for the network."""
    _check(_libc.unshare(_CLONE_NEWUSER | _CLONE_NEWNS | _CLONE_NEWNET))


@contextmanager
def inside_namespace(pid: int | None) -> Iterator[None]:
    """Visit a process's network namespace, or a new one. Sockets opened there stay there."""
    with Path("/proc/thread-self/ns/net").open("rb") as home:
        if pid is None:
            _check(_libc.unshare(_CLONE_NEWNET))
        else:
            enter_namespace(pid)
        try:
            yield
        finally:
            set_namespace(home.fileno())


def die_with_parent(parent: int) -> None:
    """Have the kernel kill this process when ``parent`` ends, even if it is stopped or stuck."""
    _libc.prctl(_PR_SET_PDEATHSIG, signal.SIGKILL.value, 0, 0, 0)
    if os.getppid() != parent:
        os._exit(1)


def pidfd_open(pid: int) -> int:
    """Open a descriptor that stands for a process, and becomes readable when that ends."""
    return _system_call(_PIDFD_OPEN, pid, 0)


def pidfd_send_signal(handle: int, how: signal.Signals) -> None:
    _system_call(_PIDFD_SEND_SIGNAL, handle, how, 0, 0)


def _system_call(*numbers: int) -> int:
    result: int = _libc.syscall(*map(ctypes.c_long, numbers))
    _check(result < 0)
    return result


def set_process_name(name: str) -> None:
    _libc.prctl(_PR_SET_NAME, name.encode()[:15], 0, 0, 0)


def set_patient(patient: bool) -> None:
    """A patient process takes an idle core at once, but does not push another process off one."""
    os.sched_setscheduler(0, os.SCHED_BATCH if patient else os.SCHED_OTHER, os.sched_param(0))


def _ask(sock: socket.socket, question: int, interface: str) -> bytes:
    """Ask about an interface in the socket's namespace. Returns what follows its name."""
    request = struct.pack(f"16s{_IFREQ_SIZE - 16}x", interface.encode())
    return fcntl.ioctl(sock, question, request)[16:]


def _flags(sock: socket.socket, interface: str) -> int:
    return int(struct.unpack_from("H", _ask(sock, _SIOCGIFFLAGS, interface))[0])


def index_of(sock: socket.socket, interface: str) -> int:
    return int(struct.unpack_from("i", _ask(sock, _SIOCGIFINDEX, interface))[0])


def is_up(sock: socket.socket, interface: str) -> bool:
    return bool((_flags_if_any(sock, interface) or 0) & _IFF_UP)


def exists(sock: socket.socket, interface: str) -> bool:
    return _flags_if_any(sock, interface) is not None


def _flags_if_any(sock: socket.socket, interface: str) -> int | None:
    try:
        return _flags(sock, interface)
    except OSError as error:
        if error.errno != errno.ENODEV:
            raise
        return None


def set_up(sock: socket.socket, interface: str, up: bool) -> bool:
    """Bring an interface in the socket's namespace up or down. Returns whether it was up."""
    flags = _flags(sock, interface)
    if flags & _IFF_UP != up:  # Setting waits for a lock that all namespaces share.
        request = struct.pack("16sH", interface.encode(), flags & ~_IFF_UP | up)
        fcntl.ioctl(sock, _SIOCSIFFLAGS, request.ljust(_IFREQ_SIZE, b"\0"))
    return bool(flags & _IFF_UP)


def address_of(sock: socket.socket, interface: str) -> str | None:
    """The first IPv4 address of an interface in the socket's namespace."""
    try:
        return socket.inet_ntoa(_ask(sock, _SIOCGIFADDR, interface)[4:8])
    except OSError as error:
        if error.errno not in (errno.EADDRNOTAVAIL, errno.ENODEV):
            raise
        return None


def set_neighbour(sock: socket.socket, interface: str, address: str, mac: str) -> None:
    """Make a permanent ARP entry in the socket's namespace."""
    protocol = socket.AF_INET, socket.inet_aton(address)
    hardware = _ARPHRD_ETHER, bytes.fromhex(mac.replace(":", ""))
    request = struct.pack("H2x4s8xH14si16x16s", *protocol, *hardware, _ATF_PERM, interface.encode())
    fcntl.ioctl(sock, _SIOCSARP, request)


def attach_filter(sock: socket.socket, program: list[tuple[int, int, int, int]]) -> None:
    """Attach a classic BPF program, given as (code, jump if true, jump if false, constant)."""
    code = array("B", b"".join(struct.pack("HBBI", *step) for step in program))
    description = struct.pack("HP", len(program), code.buffer_info()[0])
    sock.setsockopt(socket.SOL_SOCKET, _SO_ATTACH_FILTER, description)
