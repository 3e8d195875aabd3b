"""Where labs are found: a folder each, which only root can enter.

A lab's processes hold a lock on its folder. So whoever gets the lock knows that all have gone.
"""

import fcntl
import json
import os
import re
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from disco_mn.errors import InputError, unknown
from disco_mn.testbed.processes import ledger

FORMAT = 1
"""Of a lab's record, and of what is said on its socket."""

_NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9_.-]{0,31}")


class Place:
    def __init__(self, name: str) -> None:
        if not _NAME.fullmatch(name):
            raise InputError(
                f"{name!r} cannot name a lab; use up to 32 letters, digits, '.', '-' and '_', "
                "and begin with a letter or a digit"
            )
        self.name = name
        self.folder = _home() / name
        self.socket = self.folder / "socket"
        self.log = self.folder / "log"
        self._record = self.folder / "lab.json"

    def claim(self, facts: dict[str, Any]) -> int:
        """Make the folder, publish it as this process's, and return what holds its lock."""
        if self.record() and not self.owner():
            self.await_removal()  # It was killed a moment ago.
        _prune()
        with _locked(_home()):
            try:
                self.folder.mkdir(mode=0o700)
            except FileExistsError:
                raise InputError(
                    f"the lab {self.name} is up already; choose another --name, "
                    f"or run 'disco-mn down {self.name}'"
                ) from None
            lock = os.open(self.folder, os.O_RDONLY)
            fcntl.flock(lock, fcntl.LOCK_EX)
            self.publish(facts)
            return lock

    def publish(self, facts: dict[str, Any]) -> None:
        """Write the lab's record, with this process as its owner."""
        owner = ledger.identify(os.getpid(), "owner")
        record = {"format": FORMAT, "name": self.name, **facts, "log": str(self.log)}
        scratch = self._record.with_suffix(".new")
        scratch.write_text(json.dumps(record | {"pid": owner.pid, "pid_started": owner.started}))
        scratch.replace(self._record)

    def record(self) -> dict[str, Any]:
        """Empty if there is no such lab."""
        with suppress(FileNotFoundError):
            return dict(json.loads(self._record.read_text()))
        return {}

    def owner(self) -> ledger.Process | None:
        """None unless it is alive."""
        record = self.record()
        owner = ledger.Process(record["pid"], record["pid_started"], "owner") if record else None
        return owner if owner and owner.alive else None

    def await_removal(self) -> None:
        with suppress(FileNotFoundError), _locked(self.folder):
            pass
        _prune()


def living() -> list[Place]:
    _prune()
    return [place for place in _places() if place.owner()]


def find(name: str | None) -> Place:
    """Without a name, the only lab."""
    labs = {place.name: place for place in living()}
    if not labs:
        raise InputError("no lab is up; start one with 'disco-mn up TOPO --detach'")
    if name is None and len(labs) > 1:
        raise InputError(f"{len(labs)} labs are up; name one of {', '.join(labs)}")
    if name is not None and name not in labs:
        raise InputError(unknown("lab", name, labs))
    return labs[name or min(labs)]


def _home() -> Path:
    if os.geteuid():
        raise InputError("only root can reach a lab; run this with sudo")
    if not (chosen := os.environ.get("DISCO_MN_LABS")):
        ledger.FOLDER.mkdir(mode=0o700, exist_ok=True)
    home = Path(chosen or ledger.FOLDER / "labs").absolute()
    home.mkdir(mode=0o700, exist_ok=True)
    return home


def _places() -> list[Place]:
    """Other folders are not ours, to list or to remove."""
    records = sorted(_home().glob("*/lab.json"))
    return [Place(path.parent.name) for path in records if _NAME.fullmatch(path.parent.name)]


def _prune() -> None:
    """Remove the folders of labs that could not remove their own."""
    with _locked(_home()):
        for place in _places():
            with suppress(BlockingIOError, FileNotFoundError), _locked(place.folder, wait=False):
                shutil.rmtree(place.folder)


@contextmanager
def _locked(folder: Path, wait: bool = True) -> Iterator[None]:
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
        yield
    finally:
        os.close(descriptor)
