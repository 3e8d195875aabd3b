"""Opening compressed files and one-file archives, in memory and within limits."""

import bz2
import gzip
import io
import lzma
import tarfile
import zipfile
import zlib
from collections.abc import Callable
from pathlib import PurePath
from typing import IO, Any

MAX_BYTES = 1 << 30
MAX_RATIO = 200
FREE_BYTES = 1 << 25
"""Content may unpack to this size, or to MAX_RATIO times the file's, whichever is more."""

MAX_LAYERS = 3
_COMPRESSIONS: dict[bytes, Callable[[IO[bytes]], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"\xfd7zXZ\0": lzma.open,
    **{b"BZh%d1AY&SY" % level: bz2.open for level in range(1, 10)},
}
_WRAPPER_SUFFIXES = (".gz", ".bz2", ".xz", ".tgz")
_DAMAGE = (OSError, EOFError, zlib.error, lzma.LZMAError, tarfile.TarError, zipfile.BadZipFile)


def read_past(file: IO[bytes], limit: int) -> bytes:
    """Read to the end, or to just past ``limit``. One ``read`` would first reserve all of that."""
    content = io.BytesIO()
    while content.tell() <= limit and (chunk := file.read(1 << 20)):
        content.write(chunk)
    return content.getvalue()


def unpack(name: str, data: bytes) -> tuple[str, bytes]:
    """The name and content of what a file holds. Raises ValueError."""
    limit = min(max(FREE_BYTES, MAX_RATIO * len(data)), MAX_BYTES)
    for _ in range(MAX_LAYERS + 1):
        path = PurePath(name)
        name = path.stem if path.suffix.lower() in _WRAPPER_SUFFIXES else path.name
        try:
            if not (opened := _open(name, data)):
                return name, data
            name, data = opened[0], read_past(opened[1], limit)
        except (*_DAMAGE, RuntimeError) as error:
            raise ValueError(f"it cannot be unpacked ({error}); fetch or pack it again") from None
        if len(data) > limit:
            raise ValueError(
                f"it unpacks to more than {limit >> 20} MiB, the limit for a file of its size; "
                "if it is genuine, unpack it yourself"
            )
    raise ValueError(f"it is packed more than {MAX_LAYERS} times over; unpack it yourself")


def _open(name: str, data: bytes) -> tuple[str, Any] | None:
    for magic, opener in _COMPRESSIONS.items():
        if data.startswith(magic):
            return name, opener(io.BytesIO(data))
    if data[257:262] == b"ustar" and b"\0" in data[:100]:
        tar = tarfile.TarFile(fileobj=io.BytesIO(data))
        name = _only([member.name for member in tar if member.isfile()])
        return name, tar.extractfile(name)
    if data.startswith(b"PK\x03\x04"):
        archive = zipfile.ZipFile(io.BytesIO(data))
        if "[Content_Types].xml" in archive.namelist():
            raise ValueError("it is an office document; save it as CSV")
        name = _only([member.filename for member in archive.infolist() if not member.is_dir()])
        return name, archive.open(name)
    return None


def _only(names: list[str]) -> str:
    files = [
        name for name in names if not PurePath(name).name.startswith("._")
    ]  # macOS adds these.
    if len(files) != 1:
        raise ValueError(f"the archive holds {len(files)} files; unpack the one that you want")
    return files[0]
