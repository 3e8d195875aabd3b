"""Finding a measure by its name. Its module is loaded only then, so ``--help`` is quick."""

from collections.abc import Callable, Mapping
from importlib import import_module
from typing import Any

from disco_mn.errors import InputError, unknown
from disco_mn.measures import MEASURES
from disco_mn.measures.base import Measure
from disco_mn.protocols.registry import Options, note_registration
from disco_mn.router.user_code import UserFunction

FUNCTION = "function"
"""The measure that runs a user's function, and its parameter. Results are read without that."""

Function = Callable[[Any], Mapping[str, Any]]
_registered: dict[str, Function] = {}


def register_measure(name: str, function: Function) -> None:
    """Give ``function(lab) -> dict`` a name, by which experiment files can ask for it."""
    if not isinstance(name, str) or not name or not callable(function):
        raise InputError("give a name and a function, as in register_measure('ping', ping)")
    if name in MEASURES:
        raise InputError(f"{name!r} is a built-in measure; choose another name")
    _registered[name] = function
    note_registration()


def choose_measure(given: object) -> tuple[type[Measure[Any, Any]], Options]:
    """Return the measure for a name or a function, with the options that follow from that."""
    if callable(given):
        return find_measure(FUNCTION), {FUNCTION: UserFunction.of(given)}
    if isinstance(given, str) and given in _registered:
        return find_measure(FUNCTION), {FUNCTION: UserFunction.of(_registered[given], given)}
    if not isinstance(given, str) or given not in MEASURES:
        cause = unknown("measure", given, [*MEASURES, *_registered])
        raise InputError(f"{cause} (for one of your own, give --plugin FILE.py first)", "measure")
    return find_measure(given), {}


def find_measure(name: object) -> type[Measure[Any, Any]]:
    """Return the measure of a command, or of a result's ``kind``."""
    if not isinstance(name, str) or name not in (*MEASURES, FUNCTION):
        raise InputError(unknown("measure", name, MEASURES), "measure")
    module = import_module(f"{__package__}.{name}")
    [measure] = (kind for kind in Measure.__subclasses__() if kind.__module__ == module.__name__)
    return measure
