"""Writing files: whole or not at all, and owned by the user who called sudo."""

import errno
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from disco_mn.errors import InputError
from disco_mn.privileges import is_root

NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


def cannot_write(place: object, error: OSError) -> InputError:
    """The error for a write that failed, with its cause and the remedy."""
    remedy = "make room, or write elsewhere" if error.errno in NO_ROOM else "choose another place"
    return InputError(f"cannot write {place}: {error.strerror}; {remedy}")


def give_to_caller(path: Path) -> None:
    """Under sudo, hand a file that we made to the user who asked for it."""
    uid, gid = os.environ.get("SUDO_UID", ""), os.environ.get("SUDO_GID", "")
    if is_root() and uid.isdecimal() and gid.isdecimal():
        with suppress(PermissionError):  # A VM's shared folder has one fixed owner.
            os.chown(path, int(uid), int(gid), follow_symlinks=False)


def make_directory(path: Path) -> Path:
    """Create a directory and its parents. Those that exist keep their owner."""
    try:
        for directory in [*reversed(path.parents), path]:
            if not directory.is_dir():
                directory.mkdir(exist_ok=True)
                give_to_caller(directory)
    except OSError as error:
        raise InputError(
            f"cannot create the folder {path}: {error.strerror}; choose another place"
        ) from None
    if not os.access(path, os.W_OK):
        raise InputError(f"cannot write in {path}; choose another folder")
    return path


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a scratch path, which becomes ``path`` if the block succeeds."""
    scratch = make_directory(path.parent) / f".{os.getpid()}.{path.name}"
    try:
        yield scratch
        with scratch.open("r+b") as file:  # Windows syncs only what is open for writing.
            os.fsync(file.fileno())
        give_to_caller(scratch)
        scratch.replace(path)
    except OSError as error:
        raise cannot_write(path, error) from None
    finally:
        with suppress(OSError):
            scratch.unlink()


def write_text(path: Path, text: str) -> None:
    with replacing(path) as scratch:
        scratch.write_text(text, encoding="utf-8")


def create(path: Path, data: bytes) -> None:
    """Write a new file. If that fails, none is left; and one that is there already is kept."""
    try:
        with path.open("xb", buffering=0) as file:
            try:
                append(file.fileno(), data)
            except OSError:
                path.unlink()
                raise
    except OSError as error:
        raise cannot_write(path, error) from None


def append(descriptor: int, data: bytes) -> None:
    """Add all of ``data`` to the end of a file; or raise OSError, with none of it added."""
    written = 0
    try:
        while written < len(data):
            written += os.write(descriptor, data[written:])
    except OSError:
        if written:
            os.ftruncate(descriptor, os.lseek(descriptor, -written, os.SEEK_CUR))
        raise


def require_ours(path: Path, mark: bytes, what: str) -> None:
    """Refuse to replace a file that does not start with the pattern ``mark``, as all of ours do."""
    with suppress(OSError), path.open("rb") as file:
        if not re.match(mark, file.read(4096), re.DOTALL):
            raise InputError(
                f"{path} is not {what} that disco-mn wrote, so it is not replaced; move it away, "
                f"and run 'disco-mn report {path.parent}'"
            )


def unused_path(path: Path) -> Path:
    """``path``, or else the first of name-2, name-3, ... that overwrites nothing."""
    number, candidate = 1, path
    while os.path.lexists(candidate):
        number += 1
        candidate = path.with_stem(f"{path.stem}-{number}")
    return candidate


def slug(text: str) -> str:
    """``text``, cut down to what is safe in a file name."""
    return re.sub(r"[^A-Za-z0-9]+", "-", text)[:48].strip("-")
