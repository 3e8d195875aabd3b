"""The options that settle how a file is read."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any

from disco_mn.errors import InputError, blaming, flag, unknown
from disco_mn.topology.units import LINK_QUANTITIES

ENDS = ("source", "target")
LINK_KEYS = ("cost", *LINK_QUANTITIES, "relation")
SKIP = "-"


@dataclass(frozen=True)
class Options:
    """A user's choices of how to read a file.

    None leaves a matter to the reader, which decides it only if one reading fits.
    """

    format: str | None = None
    header: bool | None = None
    columns: Mapping[str, str | int] = field(default_factory=dict)
    """For an end or a link attribute: the name of its column, or its place from 0."""
    units: Mapping[str, str] = field(default_factory=dict)
    """For a link attribute: the unit of its bare numbers."""
    encoding: str | None = None
    comments: bool | None = None
    """Whether a line that begins with # or % is one."""
    ignore_costs: bool = False

    @classmethod
    def parse(cls, given: Mapping[str, Any]) -> "Options":
        """From text, as files and commands give it, or from Python's values."""
        parsers = {"format": _word, "columns": _columns, "units": _units, "encoding": _encoding}
        known, values = [option.name for option in fields(cls)], dict[str, Any]()
        for key, value in given.items():
            if key not in known:
                raise InputError(unknown("option for reading", str(key), known), key)
            if value is not None:
                with blaming(key, value):
                    values[key] = parsers[key](value) if key in parsers else flag(key, value)
        if values.get("ignore_costs") and "cost" in values.get("columns", ()):
            raise InputError("costs are both ignored and given a column; drop one", "columns")
        return cls(**values)


def _word(value: Any) -> str:
    return str(value).strip().lower()


def _pairs(value: Any) -> list[tuple[str, str]]:
    """From a mapping, a list of ``key=value``, or those joined by commas."""
    if isinstance(value, Mapping):
        return [(_word(key), str(item).strip()) for key, item in value.items()]
    items = value if isinstance(value, list | tuple) else str(value).split(",")
    return [(_word(key), rest.strip()) for key, _, rest in (str(i).partition("=") for i in items)]


def _columns(value: Any) -> dict[str, str | int]:
    columns: dict[str, str | int] = {}
    for place, (role, name) in enumerate(_pairs(value)):
        if role not in (*ENDS, *LINK_KEYS, SKIP):
            raise ValueError(unknown("kind of column", role, (*ENDS, *LINK_KEYS, SKIP)))
        if role in columns or (name and name in columns.values()):
            raise ValueError(f"the columns give {name if role not in columns else role} twice")
        if role != SKIP:
            columns[role] = name or place
    kinds = {type(column) for column in columns.values()}
    if len(kinds) != 1 or len(columns.keys() & ENDS) not in ((2,) if int in kinds else (0, 2)):
        raise ValueError(
            "list the columns in order, as in source,target,-,cost; "
            "or name them, as in source=u,target=v,cost=ospf. Ends come in pairs"
        )
    return columns


def _units(value: Any) -> dict[str, str]:
    for key, unit in (pairs := _pairs(value)):
        if key not in LINK_QUANTITIES or not unit:
            raise ValueError(
                f"give units as in rate=Mbit/s,delay=ms, for any of {', '.join(LINK_QUANTITIES)}"
            )
        LINK_QUANTITIES[key].scale(unit)
    return dict(pairs)


def _encoding(value: Any) -> str:
    try:
        if re.search("idna|puny|escape", name := _word(value)):
            raise LookupError
        b"    ".decode(name, errors="replace")
    except (LookupError, UnicodeError):
        raise ValueError(f"unknown encoding {value!r}; try utf-8, latin-1 or cp1250") from None
    return name
