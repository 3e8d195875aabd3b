"""Finding a measure by its name. Its module is loaded only then, so ``--help`` is quick."""

from importlib import import_module
from typing import Any

from disco_mn.errors import InputError, unknown
from disco_mn.measures import MEASURES
from disco_mn.measures.base import Measure


def find_measure(name: object) -> type[Measure[Any, Any]]:
    if not isinstance(name, str) or name not in MEASURES:
        raise InputError(unknown("measure", name, MEASURES), "measure")
    module = import_module(f"{__package__}.{name}")
    [measure] = (kind for kind in Measure.__subclasses__() if kind.__module__ == module.__name__)
    return measure
