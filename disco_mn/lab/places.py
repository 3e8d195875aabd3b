"""Where labs are found: a folder each, which only its user can enter.

A lab's processes hold a lock on its folder. So whoever gets the lock knows that all have gone.
Other folders may lie beside the labs'. A folder is a lab's only if it holds a record that names it.
"""

import fcntl
import json
import os
import re
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from disco_mn.errors import InputError, UnansweredError, unknown
from disco_mn.files import cannot_write
from disco_mn.privileges import runtime_folder
from disco_mn.testbed.processes import ledger

FORMAT = 1
"""Of a lab's record, and of what is said on its socket."""

LOCK_PATIENCE = 60.0
_FILES = ("socket", "log", "lab.new", "lab.json")
"""All that a lab makes in its folder. The record goes last, as it shows whose the others are."""

_NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9_.-]{0,31}")


class Place:
    """The folder that holds one lab's record, socket and log."""

    def __init__(self, name: str) -> None:
        if not _NAME.fullmatch(name):
            raise InputError(
                f"{name!r} cannot name a lab; use up to 32 letters, digits, '.', '-' and '_', "
                "and begin with a letter or a digit"
            )
        self.name = name
        self.folder = _home() / name
        self.log = self.folder / "log"
        self._record = self.folder / "lab.json"

    def claim(self, facts: Mapping[str, object]) -> int:
        """Make the folder, publish it as this process's, and return what holds its lock."""
        if self.record() and not self.owner():
            self.await_removal()  # It was killed a moment ago.
        _prune()
        try:
            _home().mkdir(mode=0o700, parents=True, exist_ok=True)
            with _locked(_home()):
                if os.path.lexists(self.folder):
                    raise self._taken()
                self.folder.mkdir(mode=0o700)
                try:
                    lock = os.open(self.folder, os.O_RDONLY)
                    fcntl.flock(lock, fcntl.LOCK_EX)
                    self.publish(facts)
                except BaseException:
                    remove(self.folder)
                    raise
                return lock
        except OSError as error:
            raise _unusable(error) from None

    def publish(self, facts: Mapping[str, object]) -> None:
        """Write the lab's record, with this process as its owner."""
        owner = ledger.identify(os.getpid(), "owner")
        record = {"format": FORMAT, "name": self.name, **facts, "log": str(self.log)}
        record |= {"pid": owner.pid, "pid_started": owner.started}
        scratch = self._record.with_suffix(".new")
        try:
            scratch.write_text(json.dumps(record))
            scratch.replace(self._record)
        except OSError as error:
            raise cannot_write(self._record, error) from None

    def record(self) -> dict[str, Any]:
        """Empty if there is no such lab."""
        with suppress(OSError, ValueError, RecursionError):
            match record := json.loads(self._record.read_text() if self._record.is_file() else ""):
                case {"format": int(), "name": self.name, "pid": int(), "pid_started": int()}:
                    return {} if self.folder.is_symlink() else dict(record)
        return {}

    @contextmanager
    def socket_address(self) -> Iterator[str]:
        """Yield a path to the lab's socket that is short enough to bind, wherever the folder is."""
        descriptor = os.open(self.folder, os.O_RDONLY)
        try:
            yield f"/proc/self/fd/{descriptor}/socket"
        finally:
            os.close(descriptor)

    def owner(self) -> ledger.Process | None:
        """None unless it is alive."""
        record = self.record()
        owner = ledger.Process(record["pid"], record["pid_started"], "owner") if record else None
        return owner if owner and owner.alive else None

    def await_removal(self) -> None:
        if self.record():
            with suppress(FileNotFoundError), _locked(self.folder):
                pass
        _prune()

    def _taken(self) -> InputError:
        if self.record():
            return InputError(
                f"the lab {self.name} is up already; choose another --name, "
                f"or run 'disco-mn down {self.name}'"
            )
        return InputError(
            f"{self.folder} is in the way, and is no lab; move it, or choose another --name"
        )


def remove(folder: Path) -> None:
    """Remove what a lab made. Any other file stays, and so does the folder with it."""
    with suppress(OSError):
        for name in _FILES:
            (folder / name).unlink(missing_ok=True)
        folder.rmdir()


def living() -> list[Place]:
    _prune()
    return [place for place in _places() if place.owner()]


def find(name: str | None) -> Place:
    """Without a name, the only lab."""
    labs = {place.name: place for place in living()}
    if not labs:
        whose = (
            "one that was started with sudo needs sudo"
            if os.geteuid()
            else "each user has their own"
        )
        raise InputError(f"no lab is up ({whose}); start one with 'disco-mn up TOPO --detach'")
    if name is None and len(labs) > 1:
        raise InputError(f"{len(labs)} labs are up; name one of {', '.join(labs)}")
    if name is not None and name not in labs:
        raise InputError(unknown("lab", name, labs))
    return labs[name or min(labs)]


def _home() -> Path:
    return Path(os.environ.get("DISCO_MN_LABS") or runtime_folder() / "labs").absolute()


def _unusable(error: OSError) -> InputError:
    return InputError(
        f"cannot keep labs in {_home()}: {error.strerror}; set DISCO_MN_LABS to another folder"
    )


def _places() -> list[Place]:
    try:
        names = sorted(path.name for path in _home().iterdir())
    except FileNotFoundError:
        return []
    except OSError as error:
        raise _unusable(error) from None
    return [place for place in map(Place, filter(_NAME.fullmatch, names)) if place.record()]


def _prune() -> None:
    """Remove the folders of labs that could not remove their own."""
    if places := _places():
        with _locked(_home()):
            for place in places:
                with suppress(UnansweredError, FileNotFoundError), _locked(place.folder, 0):
                    remove(place.folder)


@contextmanager
def _locked(folder: Path, patience: float = LOCK_PATIENCE) -> Iterator[None]:
    descriptor, deadline = os.open(folder, os.O_RDONLY), time.monotonic() + patience
    try:
        while not _try_lock(descriptor):
            if time.monotonic() >= deadline:
                raise UnansweredError(
                    f"a lab's process has held {folder} for {patience:g} s, and may be "
                    f"suspended; 'lslocks' shows which"
                )
            time.sleep(0.01)
        yield
    finally:
        os.close(descriptor)


def _try_lock(descriptor: int) -> bool:
    with suppress(BlockingIOError):
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        return True
    return False
