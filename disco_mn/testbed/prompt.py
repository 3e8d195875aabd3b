"""Mininet's prompt."""

from mininet.cli import CLI
from mininet.log import setLogLevel

from disco_mn.testbed.network import Emulation


def interact(emulation: Emulation) -> None:
    setLogLevel("output")
    CLI(emulation.net)
