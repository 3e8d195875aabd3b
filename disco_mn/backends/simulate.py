"""The backend that runs the routers in this process, on a virtual clock."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager

from disco_mn.backends.base import Ability, Boot, Setup
from disco_mn.backends.running import RunningBackend, is_impaired
from disco_mn.errors import InputError
from disco_mn.protocols.registry import find_protocol
from disco_mn.simulator.network import Simulation

MAX_SIMULATED = 8192


class Simulate(RunningBackend):
    """Runs the protocol's own objects on simulated links, with the same result for one seed."""

    name, participle = "simulate", "simulated"
    abilities = frozenset({Ability.TIME, Ability.HOSTS, Ability.NEW_HOSTS, Ability.FAULTS})

    def adapt(self, setup: Setup, given: Mapping[str, object]) -> Setup:
        if (size := len(setup.topology.nodes)) > MAX_SIMULATED:
            raise InputError(
                f"{setup.topology.name} has {size:,} nodes, and simulation takes "
                f"{MAX_SIMULATED:,}; use the backend static",
                "backend",
            )
        return setup

    def impairment_method(self, setup: Setup) -> str | None:
        return "simulated" if is_impaired(setup) else None

    @contextmanager
    def start(self, setup: Setup, boot: Boot) -> Iterator[Simulation]:
        simulation = simulation_of(setup, boot.hosts)
        for ends, state in boot.absent.items():
            simulation.set_link(*ends, state)
        yield simulation


def simulation_of(setup: Setup, hosts: Mapping[str, str]) -> Simulation:
    """Build a simulation, with each host at its router. Its clock has yet to run."""
    protocol = find_protocol(setup.protocol)
    simulation = Simulation(setup.topology, setup.costs, protocol, setup.settings)
    for host, node in hosts.items():
        simulation.add_host(host, node)
    return simulation
