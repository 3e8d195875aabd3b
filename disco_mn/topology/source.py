"""Reading a user's file, however it was saved."""

import codecs
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path, PurePath

from disco_mn.errors import InputError
from disco_mn.topology.unpack import MAX_BYTES, unpack

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]


@dataclass
class Source:
    """A file's content, and the means to blame a line of it."""

    path: Path
    inner_name: str
    """The file's name once unpacked."""
    data: bytes
    notices: list[str] = field(default_factory=list)

    @classmethod
    def read(cls, path: Path) -> "Source":
        try:
            with path.open("rb") as file:
                data = file.read(MAX_BYTES + 1)
        except OSError as error:
            raise InputError(f"cannot read {path}: {error.strerror}") from None
        if len(data) > MAX_BYTES:
            raise InputError(f"{path} holds more than {MAX_BYTES >> 20} MiB, which is the limit")
        try:
            return cls(path, *unpack(path.name, data))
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
        encoding = self._encoding()
        try:
            text = self.data.decode(encoding)
        except (ValueError, LookupError):
            if encoding != "utf-8":
                raise self.error(f"it is not valid {encoding}; save it as UTF-8") from None
            text = self.data.decode("cp1252", errors="replace")
            self.notices.append("it is not UTF-8, and was read as Windows-1252")
        if "\0" in text:
            raise self.error("it is not a text file")
        return text.replace("\r\n", "\n").replace("\r", "\n").removesuffix("\x1a")

    def raw_lines(self) -> Iterator[str]:
        return (match[0] for match in re.finditer(r".*\n|.+", self.text))

    @contextmanager
    def lines(self) -> Iterator[Iterator[str]]:
        """The lines that are not blank or comments. A ValueError is blamed on the latest."""
        number = 0

        def content() -> Iterator[str]:
            nonlocal number
            for number, line in enumerate(self.raw_lines(), 1):  # noqa: B007
                if (line := line.strip()) and not line.startswith("#"):
                    yield line

        try:
            yield content()
        except ValueError as error:
            raise self.error(error, number) from None

    def first_line(self) -> str:
        with self.lines() as lines:
            return next(lines, "")

    def error(self, cause: object, line: int | None = None) -> InputError:
        return InputError(f"{self.path}{f', line {line}' if line else ''}: {cause}")

    def _encoding(self) -> str:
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
