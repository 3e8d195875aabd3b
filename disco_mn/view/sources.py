"""Where a page gets its answers: from a lab's owner, or from a simulation in this process."""

from collections.abc import Callable, Mapping
from threading import Thread
from typing import TYPE_CHECKING, Any, NamedTuple

from disco_mn.backends.setup import prepare
from disco_mn.backends.simulate import Simulate, simulation_of
from disco_mn.lab.monitor import NetworkMonitor
from disco_mn.lab.page_api import PageApi
from disco_mn.lab.player import Player
from disco_mn.progress import Progress
from disco_mn.topology.load import TopologyLike
from disco_mn.topology.naming import lab_hosts, switch_names

if TYPE_CHECKING:  # Labs need Linux, and a simulation does not.
    from disco_mn.lab.client import Lab

AT_ONCE = 4
DEFAULT_SPEED = 0.1
Ask = Callable[..., Any]


class Source(NamedTuple):
    """The lab or the simulation that answers a page's requests."""

    what: str
    askers: list[Ask]
    """Each takes one question at a time."""
    lifeline: Any = None
    """A connection that becomes readable when the lab has ended."""


def of_lab(lab: "Lab") -> Source:
    """The connections are opened as the lab's user, and can then do no more than a page may."""
    lifeline, *channels = opened = [lab.open() for _ in range(AT_ONCE + 1)]
    for channel in opened:
        channel.ask("restrict")
    return Source(f"the lab {lab.name}", [channel.ask for channel in channels], lifeline)


def of_simulation(
    topology: TopologyLike, speed: float | None, progress: Progress, options: Mapping[str, Any]
) -> Source:
    setup = prepare(topology, backend=Simulate.name, progress=progress, **options)
    simulation = simulation_of(setup, lab_hosts(setup.topology))
    player = Player(simulation.clock, DEFAULT_SPEED if speed is None else speed)
    switch_name = switch_names(setup.topology).__getitem__
    monitor = NetworkMonitor(simulation, switch_name, setup.costs.scale, player)
    Thread(target=monitor.run, daemon=True).start()
    return Source(f"a simulation of {setup.topology.name}", [PageApi(monitor, setup).ask] * AT_ONCE)
