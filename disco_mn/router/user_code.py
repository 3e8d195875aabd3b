"""A user's code: its digest, and its functions as the options of a run.

The code is that in memory, so it may come from a file, a script or a notebook's cells. Comments
and layout are no part of it, and neither is anything that it does not refer to.
"""

import pickle
import sys
from collections.abc import Callable, Iterator, Mapping, Set
from dataclasses import dataclass
from functools import cached_property, partial
from hashlib import sha256
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

from disco_mn.router.copying import dumps_by_value

_PLAIN = (type(None), int, float, complex, str, bytes, range, Path)
_BOOKKEEPING = {
    *("__module__", "__qualname__", "__doc__", "__dict__", "__weakref__", "__firstlineno__"),
    *("__file__", "__cached__", "__spec__", "__loader__", "__builtins__", "__path__"),
    *("_abc_impl", "__slotnames__", "__warningregistry__"),
}


@dataclass(frozen=True)
class UserFunction:
    """A user's function, with the name and the digest by which results know it.

    The digest is taken once, since the function may count things in its own variables.
    """

    function: Callable[..., Any]
    name: str
    digest: str

    @classmethod
    def of(cls, function: "Callable[..., Any] | UserFunction", name: str = "") -> "UserFunction":
        if isinstance(function, UserFunction):
            return function
        inner = function.func if isinstance(function, partial) else function
        name = name or getattr(inner, "__name__", type(inner).__name__).strip("<>")
        return cls(function, name, digest(describe_code(function, inner.__module__)))

    def __str__(self) -> str:
        return f"{self.name} {self.digest}"

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpickled, (dumps_by_value(self.function), self.name, self.digest)


def _unpickled(function: bytes, name: str, digest: str) -> UserFunction:
    return UserFunction(pickle.loads(function), name, digest)


def describe_code(code: object, module: str | None) -> list[str]:
    """Describe a function or a class of this module, with all that it refers to."""
    return list(_Walk(_package_of(module)).describe(code))


def is_users(module: str | None) -> bool:
    """Say whether a module that holds a plugin is not ours, nor Python's."""
    return _Walk(_package_of(module)).is_users(module)


def digest(parts: list[str]) -> str:
    return sha256("\0".join(parts).encode()).hexdigest()[:12]


def _package_of(module: str | None) -> str:
    return (module or "builtins").partition(".")[0]


class _Walk:
    """Describes an object and all that it refers to. Libraries are described only by name."""

    def __init__(self, package: str) -> None:
        self._package = package
        self._seen: dict[int, object] = {}

    def is_users(self, module: str | None) -> bool:
        package = _package_of(module)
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
