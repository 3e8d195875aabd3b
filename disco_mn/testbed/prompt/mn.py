"""Mininet's own ``mn``, with the ``disco`` switch built in and no machine-wide clean-up."""

import os
import sys
from collections.abc import Iterator
from contextlib import suppress
from importlib.metadata import PackageNotFoundError, files
from optparse import OptionParser, Values
from pathlib import Path
from types import ModuleType
from typing import Any

import mininet
from mininet.net import Mininet
from mininet.node import NullController

from disco_mn.errors import DiscoError, InputError, RunError
from disco_mn.testbed.plugin import debug
from disco_mn.testbed.plugin.switch import DiscoSwitch
from disco_mn.testbed.prompt.commands import DiscoCLI
from disco_mn.testbed.readiness.checks import require_essentials
from disco_mn.testbed.runs.network import tear_down


def run_mn(arguments: list[str], capture: Path | None = None) -> None:
    networks: list[Mininet] = []
    chosen = Values()

    class Parser(OptionParser):
        def parse_args(self, *args: Any, **kwargs: Any) -> Any:
            _add_missing_options(self)
            options, rest = super().parse_args(*args, **kwargs)
            if options.cluster:
                raise InputError("mn's --cluster runs only Open vSwitch; use 'up --server'")
            if options.innamespace:
                raise InputError("our switches have namespaces already; leave out --innamespace")
            vars(chosen).update(vars(options))
            return options, rest

    class Network(Mininet):
        def __init__(self, **options: Any) -> None:
            require_essentials()
            super().__init__(**options | {"waitConnected": False, "build": False})
            networks.append(self)
            self.build()
            if capture:
                debug.capture(self, capture)

        def start(self) -> None:
            for switch in self.switches:
                if isinstance(switch, DiscoSwitch):
                    switch.awaited = True
            super().start()
            self.waitConnected(None if isinstance(chosen.wait, bool) else chosen.wait)

    def refuse_to_clean() -> None:
        raise InputError("'mn -c' would wipe out every network here; run 'disco-mn clean'")

    mn: Any = _load_mn()
    mn.SWITCHES["disco"] = mn.SWITCHES["default"] = DiscoSwitch
    mn.CLI, mn.OptionParser = DiscoCLI, Parser
    mn.findController = lambda: NullController
    mn.Mininet, mn.cleanup = Network, refuse_to_clean
    sys.argv = ["disco-mn mn", *arguments]
    try:
        mn.MininetRunner()
    except DiscoError:
        raise
    except Exception as error:
        # mn raises plain Exception for everything. Before a network exists, it is about options.
        raise (RunError if networks else InputError)(f"mn: {error}") from error
    finally:
        for network in networks:
            tear_down(network)


def _add_missing_options(parser: OptionParser) -> None:
    """PyPI's Mininet, 2.3.0.dev6, lacks two options of 2.3.0."""
    if not parser.has_option("--wait"):
        always = "wait for switches to connect, as is always done here"
        parser.add_option("--wait", "-w", action="store_true", default=False, help=always)
        parser.add_option("--twait", "-t", type="int", dest="wait", help="wait this many seconds")


def _load_mn() -> ModuleType:
    for path in _places():
        with suppress(OSError):
            # Some installers put a wrapper on PATH, and the script elsewhere.
            if b"class MininetRunner" in (source := path.read_bytes()):
                module = ModuleType("mn")
                exec(compile(source, path, "exec"), vars(module))
                return module
    raise InputError(
        "cannot find Mininet's mn script; put it on PATH, or run 'pip install mininet'"
    )


def _places() -> Iterator[Path]:
    """Where ``mn`` may be. One that came with the library in use goes before any other."""
    beside = Path(mininet.__file__).resolve().parent.parent
    yield beside / "bin/mn"  # A checkout.
    yield beside / "EGG-INFO/scripts/mn"  # Its `make install`.
    with suppress(PackageNotFoundError):
        yield from (Path(str(f.locate())) for f in files("mininet") or () if f.name == "mn")
    yield from (Path(folder, "mn") for folder in os.get_exec_path())
