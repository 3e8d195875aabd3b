"""The earlier home of three functions of ``backends``, for scripts that run on any release."""

from disco_mn.backends.running import converged
from disco_mn.backends.setup import prepare
from disco_mn.backends.simulate import simulation_of

__all__ = ["converged", "prepare", "simulation_of"]
