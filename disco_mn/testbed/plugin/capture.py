"""Packet captures: one pcapng file for each link, written by the router at one of its ends."""

import os
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from mininet.log import error

from disco_mn.errors import InputError, printable
from disco_mn.files import append, create, give_to_caller, make_directory, unused_path
from disco_mn.router.recorder import Gap, describe_gaps
from disco_mn.testbed.links.link import is_router
from disco_mn.testbed.plugin.ports import ends
from disco_mn.testbed.processes.machine import HERE, machine_of
from disco_mn.wire.pcap import RouterNote, file_header, note_block


class Capture:
    """One switch's share of a folder of captures."""

    def __init__(self, switch: Any, folder: str | os.PathLike[str]) -> None:
        if machine_of(switch) is not HERE:
            raise InputError(f"{switch} is on another machine; capture there, with tcpdump")
        self.folder = make_directory(Path(folder).absolute())
        self._switch = switch
        self._files: dict[tuple[int, str], str] = {}

    def paths(self) -> dict[int, str]:
        """By port. Of two routers that both capture, the end with the first name has their link."""
        paths, routers = {}, None
        for port, near, far in ends(self._switch):
            theirs = is_router(far.node) and far.name < near.name and far.node.capture
            if not (theirs and theirs.folder == self.folder):
                if (port, far.name) not in self._files:
                    routers = routers or list(self._switch.router_set().switches)
                    self._files[port, far.name] = self._begin(near, far, routers)
                paths[port] = self._files[port, far.name]
        return paths

    def add_note(self, note: RouterNote) -> None:
        """Append a router's note to the file of each of its links, whichever end writes that."""
        paths = set(self._files.values())
        for _, near, far in ends(self._switch):
            if (
                is_router(far.node)
                and (theirs := far.node.capture)
                and theirs.folder == self.folder
            ):
                paths |= {path for (_, end), path in theirs._files.items() if end == near.name}
        block = note_block(note)
        for path in paths:
            with suppress(OSError):  # Without it, decode says that the counters are missing.
                descriptor = os.open(path, os.O_WRONLY | os.O_APPEND)
                try:
                    append(descriptor, block)
                finally:
                    os.close(descriptor)

    def cut_off(self, cause: str) -> list[Gap]:
        """The gaps to report if the router that writes these files cannot say what they lack."""
        return [Gap(path, None, cause, False) for path in self._files.values()]

    def _begin(self, near: Any, far: Any, routers: list[str]) -> str:
        """An earlier capture of the link is left alone."""
        path = unused_path(self.folder / f"{near.name}_{far.name}.pcapng")
        create(path, file_header(f"{near.name}<->{far.name}", routers))
        give_to_caller(path)
        return str(path)


def tell_of_gaps(gaps: Sequence[Gap]) -> None:
    if gaps:
        error(f"*** Note that {printable(describe_gaps(gaps))}\n")
