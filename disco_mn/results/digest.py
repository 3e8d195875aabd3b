"""A digest of what a protocol's name and options do not show: its code, and the files it names.

The code is that in memory, so it may come from a file, a script or a notebook's cells. Comments
and layout are no part of it, and neither is anything that the protocol does not refer to.
"""

import sys
from collections.abc import Iterator, Mapping, Set
from contextlib import suppress
from functools import cached_property, partial
from hashlib import sha256
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any, Literal, get_origin

import msgspec

from disco_mn.protocols.base import Settings
from disco_mn.protocols.registry import find_routing

_PLAIN = (type(None), int, float, complex, str, bytes, range, Path)
_BOOKKEEPING = {
    *("__module__", "__qualname__", "__doc__", "__dict__", "__weakref__", "__firstlineno__"),
    *("__file__", "__cached__", "__spec__", "__loader__", "__builtins__", "__path__"),
    *("_abc_impl", "__slotnames__", "__warningregistry__"),
}


def texts_of(settings: Settings) -> tuple[str, ...]:
    """The values of those options that are free text, and so may name files."""
    free = [f.name for f in msgspec.structs.fields(settings) if get_origin(f.type) is not Literal]
    return tuple(text for name in free if isinstance(text := getattr(settings, name), str))


def protocol_digest(protocol: str, texts: tuple[str, ...]) -> str | None:
    """None for a built-in protocol, unless one of its options' ``texts`` names a file."""
    routing = find_routing(protocol)
    walk = _Walk(routing.__module__.partition(".")[0])
    parts = list(walk.describe(routing)) if walk.is_users(routing.__module__) else []
    for text in texts:
        with suppress(OSError, ValueError):
            if Path(text).is_file():
                parts.append(sha256(Path(text).read_bytes()).hexdigest())
    return sha256("\0".join(parts).encode()).hexdigest()[:12] if parts else None


class _Walk:
    """Describes an object and all that it refers to. Libraries are described only by name."""

    def __init__(self, package: str) -> None:
        self._package = package
        self._seen: dict[int, object] = {}

    def is_users(self, module: str | None) -> bool:
        package = (module or "builtins").partition(".")[0]
        file = getattr(sys.modules.get(package), "__file__", None) or ""
        installed = "-packages" in file and package != self._package
        library = installed or package == "disco_mn" or package in sys.stdlib_module_names
        return package == "__main__" or not library

    def describe(self, value: Any) -> Iterator[str]:
        if isinstance(value, _PLAIN):
            yield repr(value)
        elif isinstance(value, Set):  # Their order differs from process to process.
            yield from sorted("\0".join(_Walk(self._package).describe(item)) for item in value)
        elif id(value) not in self._seen:
            self._seen[id(value)] = value
            yield type(value).__name__
            for part in self._parts(value):
                yield from self.describe(part)

    def _parts(self, value: Any) -> list[Any]:
        match value:
            case Mapping():
                return [item for item in list(value.items()) if item[0] not in _BOOKKEEPING]
            case list() | tuple():
                return list(value)
            case CodeType():
                return [value.co_code, value.co_names, value.co_consts]
            case staticmethod() | classmethod() | MethodType():
                return [value.__func__]
            case property() | cached_property() | partial():
                return [getattr(value, key, None) for key in ("fget", "func", "args", "keywords")]
            case ModuleType():
                return [vars(value)] if self.is_users(value.__name__) else [value.__name__]
            case type() | FunctionType() if not self.is_users(value.__module__):
                return [value.__module__, value.__qualname__]
            case type():
                defaults = getattr(value, "__struct_defaults__", ())
                return [value.__name__, value.__bases__, vars(value), defaults]
            case FunctionType():
                code, scope = value.__code__, value.__globals__
                used = {name: scope[name] for name in _names(code) if name in scope}
                cells = [_content(cell) for cell in value.__closure__ or ()]
                return [code, value.__defaults__, value.__kwdefaults__, cells, used]
            case _ if hasattr(value, "__wrapped__"):
                return [value.__wrapped__]
            case _ if hasattr(value, "tobytes"):
                return [value.tobytes()]
            case _ if self.is_users(type(value).__module__):
                return [type(value), getattr(value, "__dict__", None)]
        return []


def _names(code: CodeType) -> list[str]:
    inner = (_names(constant) for constant in code.co_consts if isinstance(constant, CodeType))
    return [*code.co_names, *(name for names in inner for name in names)]


def _content(cell: Any) -> Any:
    try:
        return cell.cell_contents
    except ValueError:  # The variable has no value yet.
        return None
