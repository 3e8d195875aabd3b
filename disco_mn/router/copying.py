"""Copying a user's hooks, protocols and answers between a script and its routers' processes.

What a script defines cannot be imported elsewhere, so cloudpickle copies it by value. It cannot
copy a ``msgspec.Struct`` class, such as a protocol's own ``Settings``, so we add that.
"""

import inspect
import io
import os
import pickle
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import cloudpickle
import msgspec

_FROM_THE_FIELDS = ("__slots__", "__match_args__", "__annotations__", "__hash__")


class Surroundings(NamedTuple):
    """The folder, environment and module path that a script's code must find in a router."""

    folder: str
    module_path: list[str]
    environment: dict[str, str]

    @classmethod
    def here(cls) -> "Surroundings":
        folder = "/"
        with suppress(FileNotFoundError):  # The script's own has been removed.
            folder = str(Path.cwd())
        return cls(folder, sys.path, dict(os.environ))

    def adopt(self) -> None:
        os.chdir(self.folder)
        sys.path[:] = self.module_path
        for name in os.environ.keys() - self.environment.keys():
            del os.environ[name]
        os.environ.update(self.environment.items() - os.environ.items())


def dumps(value: object) -> bytes:
    """Pickle anything. Plain pickle goes first, as it is several times quicker."""
    try:
        data = pickle.dumps(value)
    except (pickle.PicklingError, AttributeError):
        return dumps_by_value(value)
    return dumps_by_value(value) if b"__main__" in data else data


def dumps_by_value(value: object) -> bytes:
    _Pickler(file := io.BytesIO()).dump(value)
    return file.getvalue()


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    def reducer_override(self, value: Any) -> Any:
        is_struct = isinstance(value, type) and issubclass(value, msgspec.Struct)
        if not is_struct or _is_importable(value):
            return super().reducer_override(value)
        kinds = {name: p.kind for name, p in inspect.signature(value).parameters.items()}
        fields = value.__struct_fields__
        defaults = dict(zip(fields[::-1], value.__struct_defaults__[::-1], strict=False))
        options = {key: getattr(value.__struct_config__, key) for key in ("frozen", "eq", "order")}
        options["kw_only"] = inspect.Parameter.KEYWORD_ONLY in kinds.values()
        own = [name for name in fields if name in vars(value).get("__annotations__", fields)]
        declared = {name: _default(defaults.get(name, msgspec.NODEFAULT)) for name in own}
        members = {
            name: member
            for name, member in vars(value).items()
            if name not in (*fields, *_FROM_THE_FIELDS) and not name.startswith("__struct_")
        }
        # Methods may refer to their class, so they are added once that exists.
        arguments = value.__name__, declared, value.__bases__, options
        return _make_struct, arguments, members, None, None, _add_members


def _is_importable(cls: type) -> bool:
    found: Any = sys.modules.get(cls.__module__)
    for part in cls.__qualname__.split("."):
        found = getattr(found, part, None)
    return found is cls and cls.__module__ != "__main__"


def _default(value: Any) -> dict[str, Any]:
    """The keywords of ``msgspec.field``. It wraps a factory in what cannot be pickled."""
    if type(value).__name__ == "Factory":
        return {"default_factory": value.factory}
    return {} if value is msgspec.NODEFAULT else {"default": value}


def _make_struct(name: str, fields: dict[str, Any], bases: tuple[type, ...], options: Any) -> type:
    declared: list[Any] = [(key, Any, msgspec.field(**default)) for key, default in fields.items()]
    return msgspec.defstruct(name, declared, bases=bases, **options)


def _add_members(cls: type, members: dict[str, object]) -> None:
    for name, member in members.items():
        setattr(cls, name, member)
