"""Protocols by name. Other packages add theirs in the entry point group ``disco_mn.protocols``."""

import runpy
import sys
from collections.abc import Mapping
from importlib import import_module
from importlib.metadata import EntryPoint, entry_points
from inspect import get_annotations
from itertools import takewhile
from pathlib import Path
from pkgutil import iter_modules
from traceback import extract_tb
from typing import Any, Literal, get_args, get_origin

import msgspec

from disco_mn.errors import InputError, blaming, unknown
from disco_mn.protocols import daemons
from disco_mn.protocols.base import Protocol, Settings
from disco_mn.protocols.daemon import Daemon

GROUP = "disco_mn.protocols"

Options = dict[str, Any]
"""Values by the names of their options. Which there are depends on the protocol and the measure."""

BUILT_IN = {
    "disco": "disco_mn.protocols.disco.protocol:Disco",
    "nddisco": "disco_mn.protocols.disco.protocol:NDDisco",
    "path-vector": "disco_mn.protocols.shortest:PathVector",
    "s4": "disco_mn.protocols.s4:S4",
    "dv": "disco_mn.protocols.rdvrp:DistanceVector",
    "rdvrp": "disco_mn.protocols.rdvrp:Rdvrp",
    "vrr": "disco_mn.protocols.vrr.protocol:Vrr",
    "rofl": "disco_mn.protocols.rofl.protocol:Rofl",
    "mtree": "disco_mn.protocols.mtree:MTreeRouter",
}
DAEMONS = tuple(module.name for module in iter_modules(daemons.__path__))
_TRUTH = {"yes": True, "on": True, "no": False, "off": False}
_registered: dict[str, type[Protocol]] = {}
_registrations = 0


def note_registration() -> None:
    """Count a protocol or a measure that was registered, so that a plugin is known to have one."""
    global _registrations
    _registrations += 1


def register_protocol(name: str, protocol: type[Protocol]) -> None:
    """Make a protocol known to this process, for every backend."""
    if name in BUILT_IN:
        raise InputError(f"{name!r} is a built-in protocol; choose another name")
    _registered[name] = protocol
    note_registration()
    # A plugin's module is gone once it has run, so annotations that are text are resolved now.
    for cls in takewhile(lambda cls: cls is not Settings, protocol.settings_type.__mro__):
        if any(isinstance(hint, str) for hint in get_annotations(cls).values()):
            cls.__annotations__ = get_annotations(cls, eval_str=True)


def protocol_names() -> list[str]:
    return list(
        dict.fromkeys([*BUILT_IN, *DAEMONS, *_registered, *entry_points(group=GROUP).names])
    )


def find_protocol(name: str) -> type[Protocol]:
    found: type[Protocol]
    if not isinstance(name, str):
        raise InputError(f"a protocol is given by its name, not as {name!r}", "protocol")
    if name in _registered:
        found = _registered[name]
    elif name in BUILT_IN:
        found = EntryPoint(name, BUILT_IN[name], GROUP).load()
    elif name in (plugins := entry_points(group=GROUP)).names:
        found = plugins[name].load()
    elif name in DAEMONS:
        raise InputError(
            f"{name} is a real daemon, which only the commands and experiments run, "
            "and only by emulation; use those, with the backend emulate",
            "protocol",
            name,
        )
    else:
        raise InputError(unknown("protocol", name, protocol_names()), "protocol", name)
    return found


def find_daemon(name: str) -> type[Daemon] | None:
    """A user's own protocol of the same name goes first."""
    if name not in DAEMONS or name in _registered or name in entry_points(group=GROUP).names:
        return None
    module = import_module(f"{daemons.__name__}.{name}")
    [daemon] = (kind for kind in Daemon.__subclasses__() if kind.__module__ == module.__name__)
    return daemon


def find_routing(name: str) -> Any:
    """A protocol or a daemon. Both have ``settings_type``, ``hops_only`` and ``table_size``."""
    return find_daemon(name) or find_protocol(name)


def describe_protocol(name: str) -> str:
    """Say what a protocol is, by the first paragraph of its class's docstring."""
    if name not in BUILT_IN and name not in DAEMONS:
        return "A protocol that is not built in, from a plugin or another package."
    return " ".join((find_routing(name).__doc__ or "").partition("\n\n")[0].split())


def pin_in_force(choice: str | None, pin: bool | None) -> bool | None:
    """What a topology's ``pin`` on a router means under this ``choice`` of landmarks.

    Another way of choosing replaces the pinned landmarks. A router that is barred stays barred.
    """
    return None if pin and choice not in (None, "pinned") else pin


def pinned(settings: Settings, pin: bool | None) -> Settings:
    """One router's settings, given what the topology says of it."""
    landmark = pin_in_force(getattr(settings, "landmarks", None), pin)
    applies = landmark is not None and hasattr(settings, "landmark")
    return msgspec.structs.replace(settings, landmark=landmark) if applies else settings


def option_names(protocol: str) -> tuple[str, ...]:
    return tuple(find_routing(protocol).settings_type.__struct_fields__)


def make_settings(protocol: str, options: Mapping[str, Any]) -> Settings:
    """Check a protocol's options. Values may be text, as they are on mn's command line."""
    settings_type: type[Settings] = find_routing(protocol).settings_type
    return settings_type(**option_values(protocol, options))


def option_values(protocol: str, options: Mapping[str, Any]) -> Options:
    """Check and convert each option by itself, without asking whether they fit together."""
    fields = msgspec.structs.fields(find_routing(protocol).settings_type)
    types = {field.name: field.type for field in fields}
    values = {}
    for key, value in options.items():
        with blaming(key, value):
            if key not in types:
                raise ValueError(unknown(f"option of {protocol}", key, types))
            values[key] = _convert(key, value, types[key])
    return values


def _convert(key: str, value: Any, kind: Any) -> Any:
    if get_origin(kind) is Literal:
        choices = {str(choice): choice for choice in get_args(kind)}
        if str(value) not in choices:
            raise ValueError(unknown(f"value of {key}", str(value), choices))
        return choices[str(value)]
    if kind in (bool, bool | None):
        value = _TRUTH.get(str(value).lower(), value)
    try:
        return msgspec.convert(value, kind, strict=False)
    except msgspec.ValidationError as error:
        raise ValueError(f"{value!r} is no value for {key}: {error}") from None


def preload() -> None:
    """Import the built-in protocols, and so declare their records, and those that all share."""
    for module in ("multicast", "shared.claims", "shared.introductions"):
        import_module(f"disco_mn.protocols.{module}")
    for name in BUILT_IN:
        find_protocol(name)


def load_all() -> list[str]:
    """The same for every protocol, those of installed packages too. Says which would not load."""
    preload()
    failures = []
    for plugin in entry_points(group=GROUP):
        try:
            plugin.load()
        except Exception as error:
            failures.append(f"the installed protocol {plugin.name} does not load ({error!r})")
    return failures


def load_plugin(path: Path) -> None:
    """Run a Python file that registers a protocol or a measure."""
    if not path.is_file():
        raise InputError(f"there is no file {path}; give a Python file that registers a plugin")
    before = _registrations
    if (folder := str(path.resolve().parent)) not in sys.path:  # As for a script.
        sys.path.append(folder)
    try:
        runpy.run_path(str(path))
    except Exception as error:
        lines = [at.lineno for at in extract_tb(error.__traceback__) if at.filename == str(path)]
        place = f"{path}, line {lines[-1]}" if lines else path
        raise InputError(f"{place}: {type(error).__name__}: {error}") from error
    if _registrations == before:
        raise InputError(
            f"{path} registered no protocol or measure; have it call register_protocol or "
            "register_measure"
        )
