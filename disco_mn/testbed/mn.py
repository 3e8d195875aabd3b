"""Mininet's own ``mn``, with the ``disco`` switch built in and no machine-wide clean-up."""

import sys
from importlib.machinery import SourceFileLoader
from importlib.metadata import files
from pathlib import Path
from types import ModuleType
from typing import Any

from mininet.net import Mininet
from mininet.node import NullController

from disco_mn.errors import DiscoError, InputError, RunError
from disco_mn.testbed import debug
from disco_mn.testbed.checks import require_essentials
from disco_mn.testbed.network import tear_down
from disco_mn.testbed.prompt import DiscoCLI
from disco_mn.testbed.switch import DiscoSwitch


def run_mn(arguments: list[str], capture: Path | None = None) -> None:
    networks: list[Mininet] = []

    class Network(Mininet):
        def __init__(self, **options: Any) -> None:
            require_essentials()
            super().__init__(**options | {"waitConnected": True, "build": False})
            networks.append(self)
            self.build()
            if capture:
                debug.capture(self, capture)

    def refuse_to_clean() -> None:
        raise InputError("'mn -c' would wipe out every network here; run 'disco-mn clean'")

    mn: Any = _load_mn()
    mn.SWITCHES["disco"] = mn.SWITCHES["default"] = DiscoSwitch
    mn.CLI = DiscoCLI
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


def _load_mn() -> ModuleType:
    scripts = [file for file in files("mininet") or () if file.name == "mn"]
    if not scripts:
        raise InputError("this Mininet came without its mn script; run 'pip install mininet'")
    loader = SourceFileLoader("mn", str(scripts[0].locate()))
    module = ModuleType("mn")
    exec(loader.source_to_code(loader.get_data(loader.path), loader.path), vars(module))
    return module
