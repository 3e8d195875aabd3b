"""The little of libbpf that we use."""

import ctypes
import errno
import os
from collections.abc import Iterable, Iterator, Mapping
from ctypes import POINTER, byref, c_char_p, c_int, c_size_t, c_uint32, c_uint64, c_void_p
from functools import cache
from typing import Any

from disco_mn.router.ingress import PRIORITY

_INGRESS, _REPLACE = 1, 1


class _Hook(ctypes.Structure):
    _fields_ = [("size", c_size_t), ("ifindex", c_int), ("point", c_int), ("parent", c_uint32)]


class _Filter(ctypes.Structure):
    _fields_ = [("size", c_size_t), ("program", c_int)]
    _fields_ += [(name, c_uint32) for name in ("flags", "id", "handle", "priority")]


_SIGNATURES: dict[str, tuple[Any, ...]] = {
    "bpf_object__open_mem": (c_void_p, c_char_p, c_size_t, c_void_p),
    "libbpf_get_error": (ctypes.c_long, c_void_p),
    "libbpf_set_print": (c_void_p, c_void_p),
    "bpf_object__load": (c_int, c_void_p),
    "bpf_object__close": (None, c_void_p),
    "bpf_object__find_map_fd_by_name": (c_int, c_void_p, c_char_p),
    "bpf_object__find_map_by_name": (c_void_p, c_void_p, c_char_p),
    "bpf_map__set_max_entries": (c_int, c_void_p, c_uint32),
    "bpf_object__find_program_by_name": (c_void_p, c_void_p, c_char_p),
    "bpf_program__set_autoload": (c_int, c_void_p, ctypes.c_bool),
    "bpf_map__reuse_fd": (c_int, c_void_p, c_int),
    "bpf_program__fd": (c_int, c_void_p),
    "bpf_map_update_elem": (c_int, c_int, c_char_p, c_char_p, c_uint64),
    "bpf_map_delete_elem": (c_int, c_int, c_char_p),
    "bpf_map_lookup_elem": (c_int, c_int, c_char_p, c_void_p),
    "bpf_map_lookup_and_delete_elem": (c_int, c_int, c_char_p, c_void_p),
    "bpf_tc_hook_create": (c_int, POINTER(_Hook)),
    "bpf_tc_attach": (c_int, POINTER(_Hook), POINTER(_Filter)),
    "bpf_tc_detach": (c_int, POINTER(_Hook), POINTER(_Filter)),
}


@cache
def library() -> Any:
    try:
        found = ctypes.CDLL("libbpf.so.1")
    except OSError:
        found = ctypes.CDLL("libbpf.so.0")
    for name, (result, *arguments) in _SIGNATURES.items():
        getattr(found, name).restype, getattr(found, name).argtypes = result, arguments
    if not os.environ.get("DISCO_MN_BPF_LOG"):
        found.libbpf_set_print(None)
    return found


def _check(status: int, doing: str, harmless: int = 0) -> None:
    if status < 0 and status != -harmless:
        raise OSError(-status, f"{doing}: {os.strerror(-status)}")


@cache
def _buffer_type(size: int) -> Any:
    """ctypes would make it anew after each collection, and a type is cyclic garbage."""
    return ctypes.c_char * size


class Map:
    """One table of a loaded eBPF program."""

    def __init__(self, fd: int) -> None:
        self._fd = fd

    def fileno(self) -> int:
        return self._fd

    def put(self, key: bytes, value: bytes) -> bool:
        """False if the map is full."""
        return not library().bpf_map_update_elem(self._fd, key, value, 0)

    def get(self, key: bytes, size: int) -> bytes | None:
        value = _buffer_type(size)()
        return None if library().bpf_map_lookup_elem(self._fd, key, value) else value.raw

    def drain(self, size: int) -> Iterator[bytes]:
        """Empty a queue."""
        value = _buffer_type(size)()
        while not library().bpf_map_lookup_and_delete_elem(self._fd, None, value):
            yield value.raw

    def delete(self, key: bytes) -> None:
        library().bpf_map_delete_elem(self._fd, key)


class Object:
    """A compiled file, loaded into the kernel."""

    def __init__(
        self,
        code: bytes,
        unused: Iterable[str] = (),
        left_out: Iterable[str] = (),
        maps: Mapping[str, Map] = {},
    ) -> None:
        """An ``unused`` map gets room for one entry, as even an empty one takes memory.

        Programs that are ``left_out`` are not loaded. ``maps`` are used in place of new ones.
        """
        self._handle = library().bpf_object__open_mem(code, len(code), None)
        _check(library().libbpf_get_error(self._handle), "opening the program")
        for name in unused:
            found = library().bpf_object__find_map_by_name(self._handle, name.encode())
            library().bpf_map__set_max_entries(found, 1)
        for name, other in maps.items():
            found = library().bpf_object__find_map_by_name(self._handle, name.encode())
            _check(library().bpf_map__reuse_fd(found, other.fileno()), "sharing a map")
        for name in left_out:
            found = library().bpf_object__find_program_by_name(self._handle, name.encode())
            library().bpf_program__set_autoload(found, False)
        if status := library().bpf_object__load(self._handle):
            self.close()
            _check(status, "loading the program")

    def map(self, name: str) -> Map:
        return Map(library().bpf_object__find_map_fd_by_name(self._handle, name.encode()))

    def program(self, name: str) -> int:
        found = library().bpf_object__find_program_by_name(self._handle, name.encode())
        return int(library().bpf_program__fd(found))

    def attach(self, name: str, ifindex: int) -> None:
        """Run a program at an interface's ingress, in place of any earlier one of ours."""
        hook = _Hook(ctypes.sizeof(_Hook), ifindex, _INGRESS)
        wanted = _Filter(ctypes.sizeof(_Filter), self.program(name), _REPLACE, 0, 1, PRIORITY)
        if library().bpf_tc_attach(byref(hook), byref(wanted)):  # It may lack a qdisc.
            _check(library().bpf_tc_hook_create(byref(hook)), "adding clsact", errno.EEXIST)
            _check(library().bpf_tc_attach(byref(hook), byref(wanted)), "attaching the program")

    def detach(self, ifindex: int) -> None:
        """It is no error if the interface has gone."""
        hook, ours = (
            _Hook(ctypes.sizeof(_Hook), ifindex, _INGRESS),
            _Filter(ctypes.sizeof(_Filter), 0, 0, 0, 1, PRIORITY),
        )
        library().bpf_tc_detach(byref(hook), byref(ours))

    def close(self) -> None:
        library().bpf_object__close(self._handle)


def possible_cpus() -> int:
    return int(library().libbpf_num_possible_cpus())
