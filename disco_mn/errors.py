"""The errors that users see. Each message names the cause and the remedy."""

import traceback
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from difflib import get_close_matches
from typing import Any


class DiscoError(Exception):
    """Base of every error that disco-mn raises on purpose."""


class InputError(DiscoError, ValueError):
    """A file, an option or the machine is not what the job needs. Commands exit with 2."""

    def __init__(self, message: object, key: str | None = None, value: object = None) -> None:
        """``key`` and ``value`` name the option at fault, so that its line can be found."""
        super().__init__(str(message))
        self.key, self.value = key, value


class RunError(DiscoError, RuntimeError):
    """A run began and could not finish. Commands exit with 1."""


class FunctionError(RunError):
    """A user's own function raised an error, whose traceback this keeps as text."""

    def __init__(self, message: str, traceback: str = "") -> None:
        super().__init__(message)
        self.traceback = traceback


class UnansweredError(RunError):
    """A process did not answer in time. The message names it."""


@contextmanager
def blaming(key: str, value: object = None) -> Iterator[None]:
    """Turn a ValueError in the block into an InputError about the option ``key``."""
    try:
        yield
    except ValueError as error:
        raise InputError(error, key, value) from None


def unknown(what: str, given: object, known: Iterable[str]) -> str:
    """Say that ``given`` is no ``what``, and offer the nearest spelling or the choices."""
    choices = list(known)
    by_lower_case = {choice.lower(): choice for choice in choices}
    if near := get_close_matches(str(given).lower(), by_lower_case, n=1):
        return f"unknown {what} {given!r}; did you mean {by_lower_case[near[0]]!r}?"
    shown = ", ".join(choices[:16]) + (", ..." if len(choices) > 16 else "")
    return f"unknown {what} {given!r}; choose from {shown}"


def first_few(names: Iterable[str], most: int = 3) -> str:
    """List the first of some names, and count the rest."""
    given = list(names)
    return ", ".join(given[:most]) + f" and {len(given) - most:,} more" * (len(given) > most)


def printable(text: object, newlines: bool = True) -> str:
    """``text`` with its control characters spelt out, so that it cannot steer a terminal."""
    kept = "\n" * newlines
    return "".join(c if c.isprintable() or c == kept else ascii(c)[1:-1] for c in str(text))


def print_traceback() -> None:
    """Print the exception that is being handled, if there is room where stderr goes."""
    with suppress(OSError):
        traceback.print_exc()


def listed(value: object) -> list[Any]:
    """The members of an option that takes a list. A single value stands for a list of one."""
    if value is None:
        return []
    if isinstance(value, str | bytes | Mapping) or not isinstance(value, Iterable):
        return [value]
    return list(value)


def flag(key: str, value: object) -> bool:
    """A yes or no. Files and ``mn --switch`` give it as text."""
    word = str(value).lower()
    if word not in ("true", "yes", "on", "1", "false", "no", "off", "0"):
        raise InputError(f"{key} must be true or false, not {value!r}", key, value)
    return word in ("true", "yes", "on", "1")
