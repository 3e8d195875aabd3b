"""The commands for packet captures."""

import os
import sys
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from disco_mn.cli.options import with_reading_options
from disco_mn.errors import InputError, RunError, printable


@with_reading_options
def decode(
    captures: Annotated[list[Path], Argument(metavar="FILE...", help="Files, or folders of them.")],
    follow: Annotated[
        int | None, Option(metavar="N", help="Show only the packet of frame N, on every link.")
    ] = None,
    data: Annotated[bool, Option("--data", help="Show only hosts' frames and probes.")] = False,
    verbose: Annotated[bool, Option("--verbose", help="Spell out every record.")] = False,
    topo: Annotated[
        str | None, Option(help="Take router names from this topology, for tcpdump's files.")
    ] = None,
) -> None:
    """Print a line for each frame, in time order, with names in place of hashes."""
    from heapq import merge

    from disco_mn.wire.describe import Describer, guessed_names
    from disco_mn.wire.pcap import CaptureFile
    from disco_mn.wire.verdict import verdict

    _declare_all_records()
    paths = [p for c in captures for p in (sorted(c.glob("*.pcap*")) if c.is_dir() else [c])]
    if not paths:
        raise InputError(f"{captures[0]} holds no captures; make some with --capture")
    files = [CaptureFile(path) for path in paths]
    start = min(
        (first.nanoseconds for file in files if (first := next(iter(file), None))), default=0
    )
    routers = {router for file in files for router in file.routers}
    routers.update(_routers_of(topo))
    names, followed = guessed_names(routers), []
    describer, wanted = Describer(names, verbose), None
    if follow is not None:
        frame = next((f for at, f in enumerate(merge(*files), 1) if at == follow), None)
        if not (wanted := frame and describer.carried(frame.data)):
            raise InputError(
                f"frame {follow} holds no packet to follow; --data lists those that do"
            )
    for number, frame in enumerate(merge(*files), 1):
        carried = describer.carried(frame.data) if data or wanted else None
        if carried == wanted if wanted else carried or not data:
            print(describer.line(number, frame, start))
            followed += [frame] if wanted else []
    if followed:
        print(printable(verdict(followed, files, names)))
    if types := ", ".join(map(str, sorted(describer.undeclared))):
        remedy = "to read them, run 'disco-mn --plugin FILE.py decode ...'"
        print(f"note: records of type {types} are a plugin's; {remedy}", file=sys.stderr)
    if damage := [file.damage for file in files if file.damage]:
        raise RunError("; ".join(damage))


@with_reading_options
def dissector(
    folder: Annotated[
        Path | None, Option(metavar="DIR", help="[default: your Wireshark plugin folder]")
    ] = None,
    topo: Annotated[
        str | None,
        Option(help="Add this topology's router names, for tcpdump's and live captures."),
    ] = None,
) -> None:
    """Install the Wireshark dissector."""
    from disco_mn.files import write_text
    from disco_mn.privileges import is_root
    from disco_mn.wire import wireshark

    _declare_all_records()
    user = os.environ.get("SUDO_USER", "") if is_root() else ""
    path = (folder or Path(f"~{user}/.local/lib/wireshark/plugins").expanduser()) / "disco.lua"
    write_text(path, wireshark.dissector(_routers_of(topo)))
    print(path)
    if is_root() and not folder:
        print(
            "note: from 4.2 on, Wireshark run as root ignores this folder, except in our VM; "
            "run it as yourself, or give --folder the Global Lua Plugins of 'tshark -G folders'",
            file=sys.stderr,
        )


def _routers_of(topo: str | None) -> list[str]:
    if not topo:
        return []
    from disco_mn.topology.load import load_topology

    return list(load_topology(topo).nodes)


def _declare_all_records() -> None:
    from disco_mn.protocols.registry import load_all

    for failure in load_all():
        print(f"note: {printable(failure)}, so its records are not known", file=sys.stderr)
