"""Declaring a measure's parameters, and reading them from files, options and Python alike."""

from collections.abc import Callable, Mapping
from dataclasses import Field, field, fields
from typing import Any, NamedTuple, TypeVar

from disco_mn.errors import blaming
from disco_mn.topology.units import DURATION

_T = TypeVar("_T")
Parser = Callable[[str, Any], _T]
"""Takes a parameter's name and its value, which may be text. It raises ValueError for a bad one."""


class Parameter(NamedTuple):
    """How to read one parameter of a measure, and how to offer it as an option."""

    parse: Parser[Any]
    default: Any
    metavar: str
    """What its value looks like. Two words make an option that takes two."""
    help: str
    many: bool = False
    """Whether a list is one value of it. In an experiment, any other list is swept."""
    each: str = ""
    """The option that gives one member of that list, and may be repeated."""
    load: Callable[..., object] | None = None
    """Reads the file that it names. A sweep does that first, and so follows the file's content."""
    load_with: tuple[str, ...] = ()
    """The other parameters that ``load`` is given."""


def parameter(parse: Parser[_T], default: object, metavar: str, help: str, **more: Any) -> _T:
    """Declare a field of a measure's ``Params``. Its ``default`` is parsed like a user's value."""
    more.setdefault("many", "each" in more)
    made: _T = field(metadata={Parameter: Parameter(parse, default, metavar, help, **more)})
    return made


def declared(params: type[Any]) -> dict[str, Parameter]:
    own: tuple[Field[Any], ...] = fields(params)
    return {each.name: each.metadata[Parameter] for each in own}


def parse(params: type[_T], given: Mapping[str, object]) -> _T:
    """Make a measure's ``Params`` from those of the ``given`` values that are its own."""
    values = {}
    for key, spec in declared(params).items():
        value = given.get(key, spec.default)
        with blaming(key, value):
            values[key] = None if value is spec.default is None else spec.parse(key, value)
    return params(**values)


def count_up_to(most: int) -> Parser[int]:
    def parse_count(key: str, value: object) -> int:
        if not str(value).isdecimal() or not 1 <= int(str(value)) <= most:
            raise ValueError(f"{key} must be a whole number from 1 to {most:,}, not {value!r}")
        return int(str(value))

    return parse_count


def duration(key: str, value: object) -> float:
    """Read a time in seconds. A bare number is one already."""
    return DURATION.parse(str(value), "s")


def interval(key: str, value: object) -> float:
    """Read a short time in seconds. It needs a unit, since a bare number might mean ms."""
    return DURATION.parse(str(value))


def as_given(key: str, value: Any) -> Any:
    """Leave a value for the measure to check, as it depends on the topology or on others."""
    return value
