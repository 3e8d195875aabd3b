"""Packet captures: one pcapng file for each link, written by the router at one of its ends."""

import os
from pathlib import Path
from typing import Any

from disco_mn.files import give_to_caller, make_directory, unused_path
from disco_mn.wire.pcap import file_header


def capture_folder(folder: str | os.PathLike[str]) -> Path:
    return make_directory(Path(folder).absolute())


def create_file(folder: Path, near: Any, far: Any, routers: list[str]) -> str:
    """Begin the file of a link. An earlier capture of it is left alone."""
    path = unused_path(folder / f"{near.name}_{far.name}.pcapng")
    path.write_bytes(file_header(f"{near.name}<->{far.name}", routers))
    give_to_caller(path)
    return str(path)
