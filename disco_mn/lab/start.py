"""Starting a lab: its owner is forked off, and tells of its progress until it has converged."""

import os
import signal
import socket
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import replace
from datetime import datetime, timezone
from itertools import count
from pathlib import Path
from typing import NoReturn

from disco_mn.backends.base import Setup
from disco_mn.backends.emulate import converged_lab
from disco_mn.errors import DiscoError, InputError, RunError, print_traceback
from disco_mn.lab.channel import Channel, EndedError
from disco_mn.lab.cleaner import Cleaner
from disco_mn.lab.client import Lab
from disco_mn.lab.owner import Owner
from disco_mn.lab.places import Place
from disco_mn.progress import Progress
from disco_mn.router.linux import die_with_parent, set_process_name
from disco_mn.testbed.processes import ledger
from disco_mn.testbed.processes.workers import Launcher
from disco_mn.topology.naming import lab_hosts

LOG_SHOWN = 2000
_numbers = count(1)


def start_lab(setup: Setup, name: str, detach: bool) -> float:
    """Returns the seconds it took to converge. Unless detached, it ends with this process."""
    if setup.servers:
        raise InputError("a lab keeps to one machine; leave out --server, or --detach and --name")
    place, parent = Place(name), os.getpid()
    ours, theirs = socket.socketpair()
    if (owner := os.fork()) == 0:
        ours.close()
        Launcher.current = None  # One of an earlier emulation goes on serving the parent.
        if not detach:
            die_with_parent(parent)
        _own(setup, place, Channel(theirs, name))
    theirs.close()
    with closing(Channel(ours, name)) as channel:
        try:
            return float(channel.listen(lambda told: getattr(setup.progress, told[0])(*told[1:])))
        except BaseException:
            ledger.terminate(ledger.identify(owner, "owner"))
            os.waitpid(owner, os.WNOHANG)
            if not place.owner():  # Or else the name is another lab's.
                place.await_removal()
            raise


@contextmanager
def temporary_lab(setup: Setup) -> Iterator[Lab]:
    """Keep a converged lab up for the length of a block, under a name that no other has."""
    name = f"run-{os.getpid()}-{next(_numbers)}"
    start_lab(setup, name, detach=False)
    lab, owner = Lab(place := Place(name)), place.owner()
    try:
        yield lab
    finally:
        lab.down()
        if owner:
            with suppress(ChildProcessError):
                os.waitpid(owner.pid, 0)


class _Relay(Progress):
    def __init__(self, channel: Channel) -> None:
        self._channel = channel

    def stage(self, what: str, total: float | None = None) -> None:
        self._tell("stage", what, total)

    def reach(self, done: float) -> None:
        self._tell("reach", done)

    def notice(self, text: str) -> None:
        self._tell("notice", text)

    def _tell(self, *words: object) -> None:
        with suppress(EndedError):
            self._channel.tell(words)


def _own(setup: Setup, place: Place, starter: Channel) -> NoReturn:
    try:
        os.setsid()
        # A notebook or a Dask worker may have forked us, and would take our signals for its own.
        signal.set_wakeup_fd(-1)
        signal.signal(signal.SIGTERM, signal.default_int_handler)
        set_process_name("disco-lab")
        _serve(replace(setup, progress=_Relay(starter)), place, starter)
    except Exception as error:
        with suppress(EndedError):
            starter.refuse(error)
    finally:
        os._exit(0)


def _serve(setup: Setup, place: Place, starter: Channel) -> None:
    topology = setup.topology
    facts = {
        "topology": topology.name,
        "protocol": setup.protocol,
        "datapath": setup.datapath,
        "routers": len(topology.nodes),
        "hosts": len(lab_hosts(topology)),
        "since": datetime.now(timezone.utc).isoformat(timespec="seconds"),
    }
    lock = place.claim({"state": "starting"} | facts)
    _let_go(place.log)
    cleaner = Cleaner(place.folder, lock)
    try:
        with converged_lab(setup) as (emulation, seconds):
            owner = Owner(emulation, setup, place, cleaner)
            place.publish({"state": "running"} | facts)
            starter.answer(seconds)  # If nobody waits for the lab any more, it ends here.
            starter.close()
            owner.serve()
    except Exception as error:
        if not isinstance(error, DiscoError):
            print_traceback()
        if log := place.log.read_text(errors="replace")[-LOG_SHOWN:].strip():
            raise (InputError if isinstance(error, InputError) else RunError)(
                f"{error}\nThe lab's log ends with:\n{log}"
            ) from None
        raise


def _let_go(log: Path) -> None:
    """Of the caller's terminal and pipes. Whoever reads those would wait for the lab's end."""
    for descriptor in [int(path.name) for path in Path("/proc/self/fd").iterdir()]:
        with suppress(OSError):
            if descriptor > 2 and os.get_inheritable(descriptor):
                os.close(descriptor)
    with Path(os.devnull).open() as nothing, log.open("a") as file:
        for descriptor, source in enumerate((nothing, file, file)):
            os.dup2(source.fileno(), descriptor)
