"""Reading a user's file, however it was saved."""

import codecs
import re
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from itertools import islice
from pathlib import Path, PurePath
from typing import Any, TypeVar

from disco_mn.errors import InputError
from disco_mn.topology.comments import Comments
from disco_mn.topology.options import Options
from disco_mn.topology.unpack import MAX_BYTES, read_past, unpack

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_T = TypeVar("_T")
_SNIFFED, _SHOWN = 1 << 18, 300
_STRAY = "disco-mn-stray-bytes"


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", errors="replace"), error.end


codecs.register_error(_STRAY, _as_windows_1252)


@dataclass
class Source:
    """A file's content, and the means to blame a line of it."""

    path: Path
    inner_name: str
    """The file's name once unpacked."""
    data: bytes
    options: Options
    has_options: bool = True
    """Whether the user can give it options such as --encoding, as they can a topology."""
    notices: list[str] = field(default_factory=list)
    _parsed: dict[object, Any] = field(default_factory=dict)

    @classmethod
    def read(cls, path: Path, options: Options | None = None, has_options: bool = True) -> "Source":
        try:
            with path.open("rb") as file:
                data = read_past(file, MAX_BYTES)
        except OSError as error:
            raise InputError(f"cannot read {path}: {error.strerror}") from None
        if len(data) > MAX_BYTES:
            raise InputError(f"{path} holds more than {MAX_BYTES >> 20} MiB, which is the limit")
        try:
            return cls(path, *unpack(path.name, data), options or Options(), has_options)
        except ValueError as error:
            raise InputError(f"{path}: {error}") from None

    @property
    def name(self) -> str:
        return PurePath(self.inner_name).stem

    @property
    def suffix(self) -> str:
        return PurePath(self.inner_name).suffix.lower()

    @cached_property
    def text(self) -> str:
        """The content, decoded, with every line ending in a plain newline."""
        remedy = "give --encoding" if self.has_options else "save it as UTF-8"
        try:
            text = self.data.decode(self.encoding).removeprefix("\ufeff")
        except (ValueError, LookupError) as error:
            if self.encoding != "utf-8" or self.options.encoding:
                raise self.error(f"it is not valid {self.encoding}; {remedy}") from None
            text = self.data.decode(errors=_STRAY)
            line = len(self.data[: getattr(error, "start", 0) + 1].splitlines())
            self.notices.append(
                f"bytes that are not UTF-8, first on line {line}, were read as Windows-1252; "
                f"if names look wrong, {remedy}"
            )
        if "\0" in text:
            raise self.error("it is not a text file")
        return text.replace("\r\n", "\n").replace("\r", "\n").removesuffix("\x1a")

    @property
    def start(self) -> str:
        """As much of the text as is looked at to tell its format."""
        return self.text[:_SNIFFED]

    @property
    def is_long(self) -> bool:
        return len(self.text) > _SNIFFED

    def count_lines(self) -> int:
        return self.text.count("\n") + (self.text[-1:] not in ("\n", ""))

    def has(self, pattern: str) -> bool:
        """Whether a pattern is found near the start. Its ^ and $ go by lines."""
        return bool(re.search(pattern, self.start, re.MULTILINE))

    def parsed(self, parser: Callable[["Source"], _T]) -> _T:
        """Several formats may look at one document, which is parsed only once."""
        if parser not in self._parsed:
            self._parsed[parser] = parser(self)
        found: _T = self._parsed[parser]
        return found

    def raw_lines(self) -> Iterator[str]:
        return (match[0] for match in re.finditer(r".*\n|.+", self.text))

    @cached_property
    def comments(self) -> Comments:
        return Comments(self.options.comments)

    def check_comments(self, nodes: Collection[str]) -> None:
        for line, word in self.comments.like_nodes(nodes).items():
            cause = f"{word!r} may begin a comment or be a node"
            remedy = "give --comments or --no-comments"
            if not self.has_options:
                remedy = "put a space after the # of a comment, or quotes around a name"
            raise self.error(f"{cause}; {remedy}", line)
        if lines := self.comments.like_links(nodes):
            self.notices.append(
                f"took line {lines[0]} for a comment, though it looks like a link "
                f"({len(lines)} in all)" + "; --no-comments reads such lines" * self.has_options
            )

    @contextmanager
    def lines(self, marks: tuple[str, ...] = ("#",)) -> Iterator[Iterator[str]]:
        """The lines that are not blank or comments. A ValueError is blamed on the latest."""
        number = 0

        def content() -> Iterator[str]:
            nonlocal number
            for number, line in enumerate(self.raw_lines(), 1):
                if (line := line.strip()) and not self.comments.is_one(line, number, marks):
                    yield line

        try:
            yield content()
        except InputError:
            raise
        except ValueError as error:
            raise self.error(error, number) from None

    @contextmanager
    def blamed(self) -> Iterator[None]:
        """Turn a reader's ValueError in the block into an error that names the file."""
        try:
            yield
        except InputError:
            raise
        except (ValueError, OverflowError) as error:
            raise self.error(error) from None

    def first_lines(self, count: int) -> list[str]:
        """As :meth:`lines` would give them."""
        lines = (line.strip() for line in self.raw_lines())
        return list(islice((line for line in lines if line and line[0] != "#"), count))

    def error(self, cause: object, line: int | None = None) -> InputError:
        text = str(cause)  # It may quote a value of any length.
        text = text if len(text) < 2 * _SHOWN else f"{text[:_SHOWN]}...{text[-_SHOWN:]}"
        return InputError(f"{self.path}{f', line {line}' if line else ''}: {text}")

    @cached_property
    def encoding(self) -> str:
        if self.options.encoding:
            return self.options.encoding
        for mark, encoding in _MARKS:
            if self.data.startswith(mark):
                return encoding
        head = self.data[:200]
        for start, encoding in ((1, "utf-16-le"), (0, "utf-16-be")):
            if head[start::2].count(0) > len(head) // 4 and not head[1 - start :: 2].count(0):
                return encoding
        declared = re.match(rb"""\s*<\?xml[^>]*encoding=["']([\w-]+)""", head)
        return (
            declared[1].decode().lower()
            if declared and b"utf" not in declared[1].lower()
            else "utf-8"
        )
